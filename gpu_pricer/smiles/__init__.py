"""Quoted vols and option prices, and the local vol that gives them back."""
