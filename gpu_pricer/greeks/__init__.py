"""Sensitivities of the price."""
