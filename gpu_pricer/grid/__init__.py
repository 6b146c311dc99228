"""Backward induction on a grid, for contracts with one or two log-normal factors and a state of few values."""
