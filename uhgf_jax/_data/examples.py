"""Simulated series for trying the library out."""

import numpy as np

from uhgf_jax._data.trials import Trials

# (trials, mean, standard deviation) of each regime in the series of Mathys et al. (2026).
_REGIMES = (
    (90, 0, 30),
    (20, -20, 20),
    (20, -50, 50),
    (20, -20, 40),
    (20, 20, 5),
    (20, 80, 50),
    (20, 20, 20),
    (20, -40, 5),
    (90, 70, 30),
)


def example_series(seed: int = 0) -> Trials:
    """Inputs, `(320,)`, drawn from the paper's nine regimes, with covariates `true_mean` and `true_sd`."""
    lengths, means, deviations = np.transpose(_REGIMES)
    mean, sd = np.repeat(means, lengths), np.repeat(deviations, lengths)
    return Trials(np.random.default_rng(seed).normal(mean, sd), covariates={"true_mean": mean, "true_sd": sd})
