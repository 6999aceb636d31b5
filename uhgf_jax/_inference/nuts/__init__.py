"""Posterior draws by NumPyro's NUTS."""
