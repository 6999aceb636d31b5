"""Each person's evidence under the population that is fitted to everyone else (Vehtari et al. 2024)."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from uhgf_jax._analyses.hierarchy.from_fits.centred import Group, State
from uhgf_jax._analyses.hierarchy.from_fits.series import Series
from uhgf_jax._analyses.hierarchy.from_fits.stand_ins import log_likelihood
from uhgf_jax._inference.importance.weights import effective_size, log_mean, log_sum, pareto_smoothed

_GROUP_DRAWS, _POINTS, _FROM_POPULATION = 600, 16, 0.25


def thinned(drawn: State, count: int = _GROUP_DRAWS) -> State:
    """With one axis of evenly spaced draws."""
    rows = np.unravel_index(np.linspace(0, drawn.between[..., 0].size - 1, count).astype(int), drawn.between.shape[:2])
    return State(**{name: values[rows] for name, values in vars(drawn).items()})


def _given_group(
    group: Group, drawn: State, person: int, series: Sequence[Series], rng: np.random.Generator
) -> np.ndarray:
    """The person's log evidence under each draw of the group, by importance sampling of their positions.

    One of the points is the chain's own, which makes the reciprocal of the estimate unbiased, however few the rest.
    """
    count, size = len(series), len(group.pooled)
    centres = (group.regressors[person, :count] @ (drawn.weights[..., None] * group.placing)).reshape(
        len(drawn.weights), -1
    )
    identity = np.eye(count * size)
    root = np.linalg.cholesky(
        np.tile(drawn.covariance, (count, count)) + (np.tile(drawn.within**2, count)[..., None] + 1e-14) * identity
    )
    # In units where the population is standard normal, beside a guide that is its product with a normal likelihood.
    precision = 0.7 * block_diag(*(one.shape.precision for one in series))
    pull = 0.7 * np.concatenate([one.shape.pull for one in series]) - centres @ precision
    factor = np.linalg.cholesky(identity + root.mT @ precision @ root)
    back = np.linalg.inv(factor)
    mean = back.mT @ (back @ (root.mT @ pull[..., None]))
    points = rng.standard_normal((len(root), count * size, _POINTS))
    points = np.where(rng.random((len(root), 1, _POINTS)) < _FROM_POPULATION, points, mean + back.mT @ points)
    points[..., :1] = np.linalg.solve(
        root, (drawn.positions[:, person, :count].reshape(centres.shape) - centres)[..., None]
    )
    guided = 0.5 * np.sum(points**2 - (factor.mT @ (points - mean)) ** 2, axis=1)
    guided += np.log(np.einsum("dii->di", factor)).sum(axis=1, keepdims=True)
    positions = np.moveaxis(centres[..., None] + root @ points, 1, 0).reshape(count, size, len(root), _POINTS)
    logs = sum(log_likelihood(one.stand_in, own) for one, own in zip(series, positions, strict=True))
    logs -= np.logaddexp(np.log(_FROM_POPULATION), np.log1p(-_FROM_POPULATION) + guided)
    return log_sum(logs, axis=1) - np.log(_POINTS)


def left_out(
    group: Group, drawn: State, person: int, series: Sequence[Series], rng: np.random.Generator
) -> tuple[float, float, float]:
    """The log evidence, its Monte Carlo error, and the Pareto k of the weights that leave the person out."""
    logs = _given_group(group, drawn, person, series, rng)
    weights, k = pareto_smoothed(-logs)
    error = np.sqrt(max(1.0 / effective_size(weights) - 1.0 / len(weights), 0.0))
    return log_mean(weights + logs) - log_mean(weights), error, k
