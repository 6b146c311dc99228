"""What is paid and when, and the features that describe where exercise pays."""
