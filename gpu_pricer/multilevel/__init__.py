"""The paper's estimators: the standard one, and the telescoping sum over policies of rising quality."""
