"""Contracts that users write as text, in a small subset of Python. It is read, and never executed."""
