"""Partial pooling: one posterior over a cohort's subjects and the population that they come from."""
