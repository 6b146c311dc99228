"""Many contracts at once: from a table or a CSV file, to a row of results for each."""
