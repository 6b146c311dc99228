"""Exercise policies as users hold them, and what they show of a contract's life and cash flows."""
