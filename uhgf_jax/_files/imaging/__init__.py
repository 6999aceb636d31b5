"""Beliefs as regressors for imaging analyses."""
