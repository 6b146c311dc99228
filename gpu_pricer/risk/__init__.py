"""What is built on several pricings: comparisons on common paths, ladders, and the term that gives a price."""
