"""Step 1: from a path's bytes to tables."""
