"""A control for any payoff and any model: a small network for each date, whose mean over a step is known exactly."""
