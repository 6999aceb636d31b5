"""Posterior draws and evidences without gradients: adaptive importance sampling, then tempered SMC."""
