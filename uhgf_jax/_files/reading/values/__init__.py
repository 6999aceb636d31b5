"""Step 3: from cells to the numbers that a model sees."""
