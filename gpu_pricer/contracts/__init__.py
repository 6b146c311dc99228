"""What is paid, and when."""
