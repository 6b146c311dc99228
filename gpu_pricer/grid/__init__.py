"""Backward induction on a grid, for contracts with one or two log-normal factors."""

from .factors import applies, takes

__all__ = ["applies", "takes"]
