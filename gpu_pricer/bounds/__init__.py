"""Upper bounds by duality, and the bracket around the true price."""
