"""Testing paths: where their random numbers come from, where policies stop them, and means over them."""
