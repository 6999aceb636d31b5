"""Priors, the posterior density, and a folder for each method of fitting it."""
