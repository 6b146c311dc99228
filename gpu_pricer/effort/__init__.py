"""What a run takes: the model of work, the limits on it, and the progress line."""
