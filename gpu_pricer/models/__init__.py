"""How the state moves, and the European values that serve as controls."""
