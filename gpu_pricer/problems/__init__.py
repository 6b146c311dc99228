"""A contract, a model and a backend, bound together; and the routes that its paths take."""
