"""Exercise rules in, a price out."""
