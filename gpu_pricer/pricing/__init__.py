"""`price` and its result: the layer above the estimators, the schedules, the bounds and the Greeks."""
