"""From the formulas of what one path does to the code that each backend runs. docs/architecture.md has the outline."""
