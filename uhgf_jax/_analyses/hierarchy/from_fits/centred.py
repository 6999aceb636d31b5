"""The group's moves given the series' positions: exact or nearly exact draws, for all chains at once.

These mix well where the data say much about each series. `hamiltonian` has the moves for where they say little.
Series lie in a table `(people, sessions)`, whose spare places are masked.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uhgf_jax._analyses.hierarchy.layout import Layout

# The positions at which the priors of the means are tabulated.
PRIOR_GRID = np.linspace(-16.0, 16.0, 2048)


@dataclass
class State:
    """Each has a leading chain axis. An SD may be negative: with a normal prior, its size is half-normal."""

    weights: np.ndarray  # (means + effects,)
    between: np.ndarray  # (free,)
    within: np.ndarray  # (free,)
    root: np.ndarray  # (free, free), of the correlations
    deviations: np.ndarray  # (people, free)
    positions: np.ndarray  # (people, sessions, free)

    @property
    def covariance(self) -> np.ndarray:
        """Between people."""
        root = self.between[..., None] * self.root
        return root @ root.mT


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


class Group:
    """`log_priors` has, for each mean, its prior's log density on `PRIOR_GRID`."""

    def __init__(self, layout: Layout, log_priors: np.ndarray) -> None:
        self.layout, self.counts = layout, np.array(list(map(len, layout.people)))
        self.present = np.arange(self.counts.max()) < self.counts[:, None]
        self.rows = np.zeros(self.present.shape, int)
        self.rows[self.present] = np.concatenate(layout.people)
        self.pooled, self.correlated = (
            np.isin(range(len(layout.names)), x) for x in (layout.pooled, layout.correlated)
        )
        self.owners = np.array([*layout.pooled, *layout.affected])
        self.placing = np.eye(len(layout.names))[self.owners]
        regressors = np.c_[np.ones((len(layout.person), len(layout.pooled))), layout.design.matrix]
        self.regressors = self.as_table(regressors)
        self.precisions = np.r_[np.ones(len(layout.pooled)), np.full(len(layout.affected), layout.spread**-2.0)]
        beyond = np.nan_to_num(log_priors + 0.5 * PRIOR_GRID**2, nan=-1e30, neginf=-1e30)
        self._beyond_normal = {at: logs for at, logs in enumerate(beyond) if np.ptp(logs) > 1e-6}

        self._sizes, self._size_of = np.unique(self.counts, return_inverse=True)
        self._averages = self.regressors.sum(axis=1) / self.counts[:, None]
        self._changes = ((self.regressors - self._averages[:, None]) * self.present[..., None]).reshape(
            -1, len(self.owners)
        )
        self._grams = np.array([(x := self._averages[self.counts == size]).T @ x for size in self._sizes])

    def as_table(self, values: np.ndarray) -> np.ndarray:
        """From `(series, ...)` to `(people, sessions, ...)`, with zeros in the spare places."""
        return values[self.rows] * self.present.reshape(*self.present.shape, *[1] * (values.ndim - 1))

    def as_series(self, table: np.ndarray) -> np.ndarray:
        """From `(..., people, sessions, free)` to `(..., series, free)`."""
        return table[..., self.present, :][..., np.argsort(self.rows[self.present]), :]

    def centres(self, weights: np.ndarray) -> np.ndarray:
        flat = self.regressors.reshape(-1, len(self.owners)) @ (weights[..., None] * self.placing)
        return flat.reshape(*weights.shape[:-1], *self.present.shape, -1)

    def beyond_normal(self, weights: np.ndarray) -> Any:
        """What the means' priors have beside the standard normal that the moves assume."""
        return sum(np.interp(weights[:, at], PRIOR_GRID, logs) for at, logs in self._beyond_normal.items())

    def first_state(self, positions: np.ndarray) -> State:
        """From `(chains, series, free)`."""
        chains, _, size = positions.shape
        weights = np.c_[positions.mean(axis=1)[:, self.pooled], np.zeros((chains, len(self.layout.affected)))]
        sd, sessions = np.clip(positions.std(axis=1), 0.02, None), self.layout.has_sessions
        between = np.where(self.pooled, sd * 0.5 ** (0.5 * sessions), 1.0 - sessions)
        within = np.where(self.pooled, between, 1.0) * sessions
        table = np.array([self.as_table(one) for one in positions])
        return State(weights, between, within, np.tile(np.eye(size), (chains, 1, 1)), table[:, :, 0], table)

    def _move_weights(self, state: State, inverses: np.ndarray, rng: np.random.Generator) -> None:
        """With the people's deviations integrated out, which would otherwise hold the means in place."""
        averages = (state.positions * self.present[..., None]).sum(axis=2) / self.counts[:, None]
        precision = (self._grams * inverses[:, :, self.owners[:, None], self.owners]).sum(axis=1) + np.diag(
            self.precisions
        )
        pull = (_times(inverses[:, self._size_of], averages)[..., self.owners] * self._averages).sum(axis=1)
        if self.layout.has_sessions:
            scales, flat = (
                state.within[:, self.owners] ** -2.0,
                state.positions.reshape(len(averages), -1, len(self.pooled)),
            )
            precision += (self._changes.T @ self._changes) * (self.placing @ self.placing.T) * scales[:, None]
            pull += (flat[..., self.owners] * self._changes).sum(axis=1) * scales
        noisy = pull + _times(np.linalg.cholesky(precision), rng.standard_normal(pull.shape))
        tried = np.linalg.solve(precision, noisy[..., None])[..., 0]
        taken = self.beyond_normal(tried) - self.beyond_normal(state.weights) > -rng.exponential(size=len(tried))
        state.weights = np.where(taken[:, None], tried, state.weights)

    def _next_sds(self, sds: np.ndarray, squares: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Proposed as under a flat prior, and accepted by the half-normal one."""
        tried = np.sqrt(squares / rng.chisquare(count - 1, squares.shape))
        taken = 0.5 * (sds**2 - tried**2) / self.layout.spread**2 > -rng.exponential(size=sds.shape)
        return np.where(taken & self.pooled, np.copysign(tried, sds), sds)

    def _move_correlated(self, state: State, rng: np.random.Generator) -> None:
        """The same for a covariance matrix, with an inverse-Wishart proposal."""
        columns = list(self.layout.correlated)
        own, size = state.deviations[..., columns], len(columns)
        block: Any = slice(None), *np.ix_(columns, columns)
        bartlett = np.tril(rng.standard_normal((len(own), size, size)), -1)
        bartlett[:, range(size), range(size)] = np.sqrt(
            rng.chisquare(len(self.counts) - 1 - np.arange(size), (len(own), size))
        )
        half = np.linalg.solve(bartlett, np.linalg.cholesky(own.mT @ own).mT)
        root = np.linalg.cholesky(half.mT @ half)
        sds = np.linalg.norm(root, axis=2)
        root /= sds[..., None]

        def prior(sds: np.ndarray, root: np.ndarray) -> np.ndarray:
            return np.sum(size * np.log(np.einsum("cii->ci", root)) - 0.5 * (sds / self.layout.spread) ** 2, axis=1)

        taken = prior(sds, root) - prior(state.between[:, columns], state.root[block]) > -rng.exponential(size=len(own))
        state.between[:, columns] = np.where(taken[:, None], sds, state.between[:, columns])
        state.root[block] = np.where(taken[:, None, None], root, state.root[block])

    def _move_people(self, state: State, residuals: np.ndarray, inverses: np.ndarray, rng: np.random.Generator) -> None:
        averages, shape = residuals.sum(axis=2) / self.counts[:, None], state.deviations.shape
        # A draw from the prior, moved as its own made-up data would move it, is a draw from the posterior.
        drawn = rng.standard_normal(shape) @ state.root.mT * state.between[:, None]
        surprise = averages - drawn - state.within[:, None] / np.sqrt(self.counts)[:, None] * rng.standard_normal(shape)
        state.deviations = drawn + _times((state.covariance[:, None] @ inverses)[:, self._size_of], surprise)
        # Given the deviations in units of their SD, that SD is a slope. This frees it where it is near 0.
        units = state.deviations / np.where(self.pooled, state.between, 1.0)[:, None]
        weighted = units * self.counts[:, None] / state.within[:, None] ** 2
        precision = (weighted * units).sum(axis=1) + self.layout.spread**-2.0
        slopes = (
            (weighted * averages).sum(axis=1) + np.sqrt(precision) * rng.standard_normal(precision.shape)
        ) / precision
        state.between = slopes * self.pooled
        state.deviations = units * state.between[:, None]
        squares = np.sum(((residuals - state.deviations[:, :, None]) * self.present[..., None]) ** 2, axis=(1, 2))
        state.within = self._next_sds(state.within, squares, self.counts.sum(), rng)

    def move(self, state: State, rng: np.random.Generator) -> None:
        within = state.within[:, None, :, None] ** 2 * np.eye(len(self.pooled)) / self._sizes[:, None, None]
        inverses = np.linalg.inv(
            state.covariance[:, None] + within
        )  # of a person's average, by their number of sessions
        self._move_weights(state, inverses, rng)
        residuals = (state.positions - self.centres(state.weights)) * self.present[..., None]
        if self.layout.has_sessions:
            self._move_people(state, residuals, inverses, rng)
        else:
            state.deviations = residuals[:, :, 0]
        alone = self._next_sds(state.between, np.sum(state.deviations**2, axis=1), len(self.counts), rng)
        state.between = np.where(self.correlated, state.between, alone)
        if self.layout.correlated:
            self._move_correlated(state, rng)
