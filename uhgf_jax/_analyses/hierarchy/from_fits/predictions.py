"""Where the population puts each series, which is where its stand-in has to be right."""

from typing import NamedTuple

import numpy as np

from uhgf_jax._analyses.hierarchy.from_fits.centred import Group, State
from uhgf_jax._inference.importance.mixture import Mixture

# A prediction is a little wide, with heavy tails, so that a stand-in holds beyond where the draws have been.
_HEAVY, _WIDENING = 6.0, 1.2


def _one_part(mean: np.ndarray, covariance: np.ndarray, freedom: float) -> Mixture:
    return Mixture(np.ones(1), mean[None], covariance[None], np.full(1, freedom))


class Prediction(NamedTuple):
    """Of one series' position, from all but its own data. `proposal` also covers where the chains have put it."""

    weights: Mixture
    proposal: Mixture


def first_prediction(first: np.ndarray, pooled: np.ndarray) -> Prediction:
    """One for all, from the first fits' draws, `(series, draws, free)`."""
    first = np.where(np.isfinite(first), first, np.nan)
    mean = np.where(pooled, np.nanmean(first, axis=(0, 1)), 0.0)
    variance = np.where(pooled, np.nanvar(first, axis=(0, 1)), 1.0)
    return Prediction(*[_one_part(mean, _WIDENING * np.diag(variance), _HEAVY)] * 2)


def _prediction(mean: np.ndarray, covariance: np.ndarray, visited: np.ndarray) -> Prediction:
    place = visited.mean(axis=0)
    excess = max((place - mean) @ np.linalg.solve(covariance, place - mean) - len(mean) - 3.0, 0.0)
    # Heavy tails would let an outlier go where it likes, and the population's normal does not.
    weights = _one_part(mean, _WIDENING ** (1.0 / (1.0 + 0.1 * excess)) * covariance, _HEAVY + excess**2)
    near = _one_part(place, 2.0 * np.atleast_2d(np.cov(visited.T)) + 1e-12 * covariance, _HEAVY)
    return Prediction(weights, Mixture.of([_one_part(mean, _WIDENING * covariance, _HEAVY), near], [0.75, 0.25]))


def prediction(group: Group, drawn: State, row: int) -> Prediction:
    """From the group's draws, with one axis of them, and from the person's other sessions."""
    person = group.layout.person[row]
    count, session = group.counts[person], group.layout.people[person].index(row)
    centres = group.regressors[person, :count] @ (drawn.weights[..., None] * group.placing)
    positions, means, between = drawn.positions[:, person, :count], centres[:, session], drawn.covariance
    within = drawn.within[..., None] ** 2 * np.eye(len(group.pooled))
    if count > 1:
        gain = between @ np.linalg.inv(between + within / (count - 1))
        means = means + (gain @ np.delete(positions - centres, session, axis=1).mean(axis=1)[..., None])[..., 0]
        between = between - gain @ between
    covariance = (between + within).mean(axis=0) + np.cov(means.T)
    return _prediction(means.mean(axis=0), 0.5 * (covariance + covariance.T), positions[:, session])
