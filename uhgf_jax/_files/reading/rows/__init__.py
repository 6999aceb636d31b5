"""Step 2: which rows are trials, and whose."""
