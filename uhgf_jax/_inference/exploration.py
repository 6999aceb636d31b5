"""Looks over a posterior with cheap batches of likelihoods, to find where searches and chains should start."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from uhgf_jax._inference.importance.weights import normalised
from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.batches import map_batch

_ROUNDS = 6
_POINTS = 1024
_DEGREES_OF_FREEDOM = 5


def _energy(targets: Target, element: tuple[Array, Array]) -> Array:
    subject, position = element
    return targets[subject].energy(position)


def energies(targets: Target, positions: np.ndarray) -> np.ndarray:
    """The energy at positions `(subjects, points, free)`, as `(subjects, points)`; never NaN."""
    subjects, points, _ = positions.shape
    flat = (
        np.repeat(np.arange(subjects), points),
        positions.reshape(subjects * points, -1).astype(targets.scale.dtype),
    )
    values = np.asarray(map_batch(_energy, targets, flat), float).reshape(subjects, points)
    return np.where(np.isnan(values), np.inf, values)


class Mass(NamedTuple):
    """Rough posterior draws for one subject, with their energies, and the posterior's rough shape."""

    positions: np.ndarray
    energies: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


@dataclass
class _Proposal:
    """A Student-t, refitted each round to the importance-weighted points of the last."""

    mean: np.ndarray
    covariance: np.ndarray

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.mean)
        t = rng.standard_normal((_POINTS, size)) / np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (_POINTS, 1)))
        log_density = -0.5 * (_DEGREES_OF_FREEDOM + size) * np.log1p(np.sum(t**2, axis=1))
        return self.mean + np.sqrt(_DEGREES_OF_FREEDOM) * t @ np.linalg.cholesky(self.covariance).T, log_density

    def refit(self, positions: np.ndarray, log_weights: np.ndarray) -> None:
        if not np.isfinite(log_weights).any():
            return
        # Tempered until enough points count, so that the proposal narrows step by step.
        for temperature in 2.0 ** np.arange(40):
            weights = normalised(log_weights / temperature)
            if 1.0 / np.sum(weights**2) > 0.05 * _POINTS:
                break
        self.mean = weights @ positions
        centred = positions - self.mean
        self.covariance = (weights * centred.T) @ centred + 0.01 * self.covariance


def find_mass(targets: Target, count: int, seed: int) -> list[Mass]:
    """`count` distinct draws for each subject, by adaptive importance sampling from the prior inwards.

    Unlike a mode, they avoid the narrow spikes of a rough likelihood, which hold no probability.
    """
    size = len(targets.names)
    rngs = [np.random.default_rng(seed) for _ in range(len(targets))]
    proposals = [_Proposal(np.zeros(size), np.eye(size)) for _ in rngs]
    for _ in range(_ROUNDS):
        drawn: Any = [proposal.draw(rng) for proposal, rng in zip(proposals, rngs, strict=True)]
        positions, log_density = map(np.array, zip(*drawn, strict=True))
        values = energies(targets, positions)
        log_weights = -values - log_density
        for subject, proposal in enumerate(proposals):
            proposal.refit(positions[subject], log_weights[subject])
    found = []
    for subject, (proposal, rng) in enumerate(zip(proposals, rngs, strict=True)):
        # The largest Gumbel-perturbed weights are a sample without replacement.
        order = np.argsort(-(log_weights[subject] + rng.gumbel(size=_POINTS)))
        chosen = np.resize(order[: max(1, np.isfinite(values[subject]).sum())], count)
        found.append(Mass(positions[subject, chosen], values[subject, chosen], proposal.mean, proposal.covariance))
    return found
