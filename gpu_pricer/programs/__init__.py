"""The one form that every contract takes: dated events over typed state, whose formulas the engine can read."""
