"""Models that score and simulate data: a learner alone, or with a response model."""
