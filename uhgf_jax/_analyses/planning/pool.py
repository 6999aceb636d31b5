"""A pool of simulated people, each fitted with the population as their prior."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from uhgf_jax._analyses.planning.scenario import Scenario
from uhgf_jax._inference.importance.fit_posterior import fit_roughly

_DRAWS = 256


def fitted_people(scenario: Scenario, count: int, seed: int) -> dict[str, np.ndarray]:
    """The fields of a `Pool`."""
    truth, cohort = scenario.people(count, seed)
    fit = fit_roughly(scenario.agent, cohort, scenario.known | scenario.population, seed, progress=False, draws=_DRAWS)
    draws = scenario.unconstrained(fit.draws).reshape(count, -1, len(truth))
    offsets = draws - (means := draws.mean(axis=1))[:, None]
    return Pool(scenario.unconstrained(truth), means, offsets.mT @ offsets / draws.shape[1])._asdict()


class Pool(NamedTuple):
    """Unconstrained, with a leading axis of people: the true values, and the posteriors' means and covariances."""

    truth: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[dict[str, np.ndarray]]) -> Pool:
        """Without those who could not be fitted, of whom the fits have warned."""
        pool = cls(*(np.concatenate([part[name] for part in parts]) for name in cls._fields))
        if (fitted := np.isfinite(pool.covariances).all(axis=(1, 2))).mean() < 0.5:
            raise ValueError("Most of the simulated people could not be fitted. Use a less extreme population.")
        return pool.of(fitted)

    def of(self, rows: Any) -> Pool:
        return Pool(*(values[rows] for values in self))

    def slopes(self) -> np.ndarray:
        """Of the estimates on the truth, `(free, free)`.

        The truth's variance is the estimates' plus the posteriors'. A regression would find the same, with more noise.
        """
        between = np.atleast_2d(np.cov(self.means.T))
        return between @ np.linalg.inv(between + self.covariances.mean(axis=0))

    def errors(self) -> np.ndarray:
        """What those slopes leave of each person's estimates."""
        errors = self.means - self.truth @ self.slopes().T
        return errors - errors.mean(axis=0)

    def recovery(self) -> np.ndarray:
        """Each parameter's correlation of estimate with truth, by the same identity."""
        between = self.means.var(axis=0, ddof=1)
        return np.sqrt(between / (between + np.diag(self.covariances.mean(axis=0))))

    def error_correlations(self) -> np.ndarray:
        sds = np.sqrt(np.diag(covariance := self.covariances.mean(axis=0)))
        return covariance / np.outer(sds, sds)
