"""What is known of one series' likelihood: points drawn where the population puts that series, and a stand-in."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import ndtri

from uhgf_jax._analyses.hierarchy.from_fits.jumps import PARTS, Proposal
from uhgf_jax._analyses.hierarchy.from_fits.predictions import Prediction
from uhgf_jax._analyses.hierarchy.from_fits.stand_ins import StandIn, fitted_stand_in, log_likelihood
from uhgf_jax._inference.importance.density import BLOCK, Density
from uhgf_jax._inference.importance.fitting import fitted
from uhgf_jax._inference.importance.mixture import Mixture
from uhgf_jax._inference.importance.weights import effective_size, largest_power, log_sum, normalised, resample
from uhgf_jax._inference.priors import unconstrained_log_density
from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.teams import Piecewise

_STARTS = 16


@partial(Piecewise, effort=0)
def log_priors(target: Target, positions: Any) -> Any:
    """Of each parameter, at one series' own positions `(free, points)`, and so integrating to 1 over them."""
    rows = zip(target.priors, target.location, target.scale, positions, strict=True)
    return jax.numpy.stack(
        [unconstrained_log_density(prior, at + by * x) + jax.numpy.log(by) for prior, at, by, x in rows]
    )


class Likelihood:
    """Of the group's positions `(free, points)`. An unpooled parameter keeps its own prior, over a standard normal."""

    def __init__(self, target: Target, location: np.ndarray, scale: np.ndarray, pooled: np.ndarray) -> None:
        self._density, self._priors, self._pooled = Density(target), target.priors_only(), pooled
        self._start, self._stretch = (location - target.location) / target.scale, scale / target.scale

    def own_positions(self, positions: np.ndarray) -> np.ndarray:
        return self._start[:, None] + self._stretch[:, None] * positions

    def replaced_prior(self, positions: np.ndarray) -> np.ndarray:
        """What the first fit's density has beside this function."""
        blocks = np.split(self.own_positions(positions), positions.shape[1] // BLOCK, axis=1)
        own = np.hstack(log_priors(self._priors, blocks))
        return np.where(self._pooled[:, None], own, -0.5 * (positions**2 + np.log(2 * np.pi))).sum(axis=0)

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            logs = self._density(self.own_positions(positions)) - self.replaced_prior(positions)
        return np.where(np.isfinite(logs), logs, -np.inf)


class Shape(NamedTuple):
    """Under the population: some posterior draws `(draws, free)`, a mixture like them, and a normal likelihood."""

    draws: np.ndarray
    proposal: Proposal
    precision: np.ndarray
    pull: np.ndarray


class Series:
    """Attributes: `stand_in`, `shape`, and the `effective` number of its points under the population."""

    stand_in: StandIn
    shape: Shape

    def __init__(self, likelihood: Likelihood, first_draws: np.ndarray, rng: np.random.Generator) -> None:
        self._likelihood, self._rng, self.effective = likelihood, rng, 0.0
        self._first = first_draws[:, rng.integers(first_draws.shape[1], size=BLOCK)]
        self._points, self._logs = np.empty((len(first_draws), 0)), np.empty(0)
        self._proposals: list[tuple[int, Mixture]] = []

    def _log_weights(self, population: Mixture) -> np.ndarray:
        """Every round's points count as drawn from all rounds' proposals together, which bounds their weights."""
        shares = [np.log(count / len(self._logs)) + one.log_density(self._points) for count, one in self._proposals]
        return population.log_density(self._points) - log_sum(np.array(shares))

    def _draw(self, prediction: Prediction, count: int) -> None:
        if self._proposals:
            points, logs = self._points, self._logs + self._log_weights(prediction.weights)
        else:
            points = self._first
            logs = prediction.weights.log_density(points) - self._likelihood.replaced_prior(points)
        core = fitted(points, largest_power(logs, 0.05) * logs, 3, self._rng)
        around = Mixture(core.shares, core.means, 4.0 * core.scales, core.freedom)
        proposal = Mixture.of([core, around, prediction.proposal], [0.45, 0.25, 0.3])
        self._proposals.append((count, proposal))
        drawn = proposal.draw(count, self._rng)
        self._points, self._logs = np.hstack([self._points, drawn]), np.r_[self._logs, self._likelihood(drawn)]

    def draw_again(self, prediction: Prediction) -> None:
        """Until enough points count; then fits the stand-in. The first one is only a sketch."""
        earlier = self.stand_in if self._proposals else None
        count = BLOCK * (1 + len(self._points) // 3)
        for _ in range(4):
            self._draw(prediction, count)
            logs = self._logs + (log_weights := self._log_weights(prediction.weights))
            if (effective := effective_size(logs)) >= 0.2 * count:
                break
        self.effective = effective
        self.stand_in = fitted_stand_in(self._points, self._logs, log_weights, earlier, self._rng)
        logs = largest_power(logs, 0.02) * logs
        proposal = Proposal.like(fitted(self._points, logs, PARTS, self._rng))
        draws = self._points.T[resample(logs, _STARTS, self._rng)]
        self.shape = Shape(draws, proposal, *self._as_normal(prediction.weights))

    def _as_normal(self, population: Mixture) -> tuple[np.ndarray, np.ndarray]:
        logs, back = self._logs + self._log_weights(population), population.inverse_roots[0]
        weights = normalised(largest_power(logs, 0.02) * logs)
        standard = back @ (self._points - population.means[0][:, None])
        widths, axes = np.linalg.eigh(np.atleast_2d(np.cov(standard, aweights=weights, bias=True)))
        gains = np.maximum(1.0 / np.maximum(widths, 1e-12) - 1.0, 0.0)
        precision = back.T @ (axes * gains) @ axes.T @ back
        pull = back.T @ (axes * (gains + np.minimum(gains, 1.0))) @ axes.T @ (standard @ weights)
        return precision, pull + precision @ population.means[0]

    def misfit(self, draws: np.ndarray) -> float:
        """How far the true likelihood would move these draws `(free, BLOCK)`, in their SDs. They come lane by lane."""
        ratios = (logs := self._likelihood(draws)) - log_likelihood(self.stand_in, draws)
        if not np.isfinite(ratios).any():
            return np.inf
        # The next fit is shown where this one is far off.
        wrong = np.flatnonzero(np.abs(ratios) > 3.0)
        kept = wrong[:: 1 + len(wrong) // 32]
        self._points, self._logs = np.hstack([self._points, draws[:, kept]]), np.r_[self._logs, logs[kept]]
        # Where a stand-in rises and the likelihood does not, a lane can stick.
        if (ratios < -3.0).reshape(-1, 32).mean(axis=1).max() > 0.25:
            return np.inf
        weights = normalised(ratios) - 1.0 / len(ratios)
        scores = ndtri((draws.argsort(axis=1).argsort(axis=1) + 0.5) / len(ratios))
        return float(np.abs(scores @ weights).max())
