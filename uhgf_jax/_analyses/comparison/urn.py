"""Draws model frequencies by assigning people to models one after another, with the frequencies integrated out.

This is a particle filter on Polya's urn. It has no chain to mix, so small prior counts do not slow it, and it is exact
when evidence is decisive or tied. Its particles wear out over many people with weak evidence.
"""

import numpy as np
from scipy.special import softmax


def resampled(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows by systematic resampling, in rising order."""
    count = len(log_weights)
    return np.searchsorted(np.cumsum(softmax(log_weights))[:-1], (np.arange(count) + rng.random()) / count)


def by_urn(odds: np.ndarray, prior: np.ndarray, particles: int, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    """The log evidence and `(particles, models)` frequencies, from evidences `(people, models)` that are not logs."""
    # The most certain go first: they tell the rest what to expect, and cost little diversity.
    doubt = np.log(odds.sum(axis=1) / odds.max(axis=1))
    people = odds[np.argsort(doubt + 0.2 * rng.random(len(odds)))].astype(np.float32)
    counts = np.repeat(prior[:, None].astype(np.float32), particles, axis=1)
    weights, log_evidence, below, columns = np.ones(particles), 0.0, np.empty_like(counts), np.arange(particles)
    for seen, own in enumerate(people):
        np.multiply(counts, own[:, None], out=below)
        for model in range(1, len(prior)):  # several times as fast as cumsum along this axis
            below[model] += below[model - 1]
        weights *= below[-1] / (prior.sum() + seen)
        log_evidence += np.log(weights.mean())
        weights /= weights.mean()
        if weights @ weights > 1.5 * particles:
            rows = resampled(np.log(weights), rng)
            counts, below, weights = counts.take(rows, axis=1), below.take(rows, axis=1), np.ones(particles)
        drawn = (1 - rng.random(particles, np.float32)) * below[-1]
        counts[np.sum(below[:-1] < drawn, axis=0, dtype=np.int32), columns] += 1
    gammas = rng.standard_gamma(counts.T[resampled(np.log(weights), rng)].astype(float))
    return log_evidence, gammas / gammas.sum(axis=1, keepdims=True)
