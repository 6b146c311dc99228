"""The schedule that reaches a given accuracy: it picks the control, the policy, the levels and the paths."""
