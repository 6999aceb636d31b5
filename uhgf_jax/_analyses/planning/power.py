"""Draws studies from a pool, and tests each as a group fit would.

A posterior mean under the population's prior is, but for a linear map, the person's exact score for the population's
mean. So the difference in those means holds what the data say of a small effect, whatever the likelihoods' shapes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from uhgf_jax._analyses.hierarchy.layout import SPREAD
from uhgf_jax._analyses.planning.pool import Pool
from uhgf_jax._analyses.planning.scenario import Scenario
from uhgf_jax._inference.priors import location_and_scale
from uhgf_jax._runtime.threads import thread_map

_BATCHES, _STUDIES, _SIZES_ON_CURVE = 20, 250, 96


class _Design(NamedTuple):
    """With a value a parameter: the population's `sds`, and those of the effects' priors."""

    sds: np.ndarray
    prior_sds: np.ndarray
    icc: float | None
    sizes: np.ndarray


def _differences(design: _Design, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From people `(studies, people, free)`: at each size, the mean difference, its covariance and the t quantile."""
    samples, sizes = [-first, second] if design.icc is None else [second - first], design.sizes[:, None, None]
    mean = covariance = np.zeros(())
    for sample in samples:
        parts = np.split(sample, design.sizes[:-1], axis=1)
        own = np.cumsum([part.sum(axis=1) for part in parts], axis=0) / sizes
        squares = np.cumsum([part.mT @ part for part in parts], axis=0) / sizes[..., None]
        mean = mean + own
        covariance = covariance + (squares - own[..., None] * own[..., None, :]) / (sizes[..., None] - 1)
    return mean, covariance, stdtrit(len(samples) * (sizes - 1), 0.975)


class _Studies:
    """People have new true values, and the errors of random members of the pool, at the scale of those of `like`."""

    def __init__(self, design: _Design, pool: Pool, like: Pool, seed: Sequence[int]) -> None:
        self._design, self._slopes, rng = design, like.slopes(), np.random.default_rng(seed)
        own, root = (np.linalg.cholesky(np.atleast_2d(np.cov(one.errors().T))) for one in (pool, like))
        errors, icc = (root @ np.linalg.solve(own, pool.errors().T)).T, design.icc or 0.0
        shape = 2, _STUDIES, design.sizes[-1], len(design.sds)
        person, session = rng.standard_normal(shape[1:]), rng.standard_normal(shape)
        self._truth = design.sds * (icc**0.5 * person + (1.0 - icc) ** 0.5 * session)
        estimates = self._truth @ self._slopes.T + errors[rng.integers(len(errors), size=shape[:3])]
        self._null = _differences(design, *estimates)
        self._noise = 2.0 * (root @ root.T + (1.0 - icc) * (self._slopes * design.sds**2) @ self._slopes.T)

    def found(self, effect: np.ndarray, estimated: np.ndarray) -> np.ndarray:
        """The share whose interval excludes 0, `(sizes, free)`, if the fit gives the `estimated` ones an effect."""
        (mean, covariance, quantile), prior = self._null, self._design.prior_sds**-2.0
        pull = self._design.sizes[:, None, None] * np.linalg.solve(self._noise, self._slopes * estimated).T
        posterior = np.linalg.inv(pull @ (self._slopes * estimated) + np.diag(prior))
        weights = posterior @ pull
        # The posterior's variance: what comes of the study's own scatter, and what is left of the prior's.
        variance = np.sum(weights[:, None] @ covariance * weights[:, None], axis=3) + (posterior**2 @ prior)[:, None]
        return np.mean(np.abs((mean + self._slopes @ effect) @ weights.mT) > quantile * np.sqrt(variance), axis=1)

    def found_in_the_truth(self, effect: np.ndarray) -> np.ndarray:
        mean, covariance, quantile = _differences(self._design, *self._truth)
        return np.mean(np.abs(mean + effect) > quantile * np.sqrt(np.einsum("nsii->nsi", covariance)), axis=1)


def power_curves(
    scenario: Scenario, pool: Pool, effect: Mapping[str, float], icc: float | None, sizes: Sequence[int], seed: int
) -> pd.DataFrame:
    """A row an affected parameter and a size, for `sizes` and others below the largest."""
    names = list(scenario.population)
    every = np.union1d(sizes, np.geomspace(min(*sizes, 5), max(sizes), _SIZES_ON_CURVE).round()).astype(int)
    prior_sds = SPREAD * np.array([location_and_scale(scenario.priors[name])[1] for name in names])
    design = _Design(scenario.moments()[1], prior_sds, icc, every)
    shift, named = np.array([effect.get(name, 0.0) for name in names]), np.isin(names, list(effect))

    def batch(number: int) -> dict[str, np.ndarray]:
        # The same studies from a resampled pool show how far another pool would have moved the answer.
        rows = np.random.default_rng([seed, number, 1]).integers(len(pool.truth), size=len(pool.truth))
        studies, others = (_Studies(design, pool, like, [seed, number]) for like in (pool, pool.of(rows)))
        return {
            "power": (power := studies.found(shift, named)),
            "se": (others.found(shift, named) - power) ** 2,
            "false_positives": studies.found(np.zeros_like(shift), named),
            "with_every_effect": studies.found(shift, np.ones_like(named)),
            "on_true_values": studies.found_in_the_truth(shift),
        }

    batches = thread_map(batch, range(_BATCHES))
    found = {key: np.mean([one[key] for one in batches], axis=0) for key in batches[0]}
    found["se"] = np.sqrt(found["se"] + found["power"] * (1.0 - found["power"]) / (_BATCHES * _STUDIES))
    tables = {x: pd.DataFrame({key: y[:, names.index(x)] for key, y in found.items()}, every) for x in effect}
    return pd.concat(tables, names=["parameter", "size"])
