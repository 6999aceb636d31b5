"""Tempered sequential Monte Carlo (Del Moral et al. 2006), from a fitted proposal to the posterior."""

from typing import NamedTuple

import numpy as np

from uhgf_jax._inference.importance.density import Density
from uhgf_jax._inference.importance.fitting import fitted
from uhgf_jax._inference.importance.mixture import Mixture
from uhgf_jax._inference.importance.weights import largest_power, log_mean, resample

_EFFECTIVE_SHARE = 0.7
_MOST_STAGES, _MOST_MOVES = 200, 12


class Run(NamedTuple):
    """Equally weighted points, and the evidence; NaN if the run did not reach the posterior."""

    points: np.ndarray
    log_evidence: float


def _differences(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Symmetric steps of the population's own shape (ter Braak 2006), over a range of sizes.

    Half move only some parameters: a rough likelihood is often smooth in the others.
    """
    size, count = points.shape
    steps = points[:, rng.permutation(count)] - points[:, rng.permutation(count)]
    moving = (
        (rng.random((size, count)) < 0.35)
        | (rng.random(count) < 0.5)
        | (np.arange(size)[:, None] == rng.integers(size, size=count))
    )
    return steps * moving * np.exp(rng.uniform(-2.0, 0.3, count)) * 1.7 / np.sqrt(moving.sum(axis=0))


def temper(density: Density, start: Mixture, count: int, rng: np.random.Generator) -> Run:
    """The stages have densities start^(1 - power) posterior^power, with Metropolis moves at each."""
    points, base = start.draw_with_density(count, rng)
    ratio, power, log_evidence = density(points) - base, 0.0, 0.0
    for _ in range(_MOST_STAGES):
        if not np.isfinite(ratio).any():
            break
        gain = largest_power(ratio, _EFFECTIVE_SHARE, 1.0 - power)
        power, log_evidence = 1.0 if gain == 1.0 - power else power + gain, log_evidence + log_mean(gain * ratio)
        jumps = fitted(points, gain * ratio, 6, rng)
        kept = resample(gain * ratio, count, rng)
        points, base, ratio = points[:, kept], base[kept], ratio[kept]
        unmoved = np.ones(count, bool)
        for move in range(_MOST_MOVES):
            if move % 2:
                tried, correction = points + _differences(points, rng), 0.0
            else:
                # The points are in random order, so it does no harm that these are not.
                tried, proposed = jumps.draw_with_density(count, rng)
                correction = jumps.log_density(points) - proposed
            new_base = start.log_density(tried)
            new_ratio = density(tried) - new_base
            taken = -rng.exponential(size=count) < new_base - base + power * (new_ratio - ratio) + correction
            points = np.where(taken, tried, points)
            base, ratio = np.where(taken, new_base, base), np.where(taken, new_ratio, ratio)
            unmoved &= ~taken
            if unmoved.mean() < 0.2:
                break
        if power == 1.0:
            return Run(points, log_evidence)
    return Run(points, np.nan)
