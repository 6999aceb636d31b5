"""A series' log-likelihood as a cheap, smooth function: a quadratic plus a few soft ramps.

Ramps follow what a quadratic cannot: skew, plateaus, cliffs and second modes. The function is fitted to likelihoods and
not to the density of draws, so a direction that the data say nothing about stays flat. Noise there would add up over a
cohort, and pass for knowledge.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from uhgf_jax._inference.importance.weights import effective_size, largest_power, normalised

_STEPS_OF_A_SKETCH, _MOST_STEPS, _LEAST_GAIN = 20, 50, 4e-5
# The weight of a rough fit to the logs, which keeps the tails low, beside that of the fit where the probability is.
_TAILS = 0.003
_RIDGE = 2e-6


class StandIn(NamedTuple):
    """Of positions. In a stack of many, their axes come last, where they vectorise."""

    ceiling: Any
    centre: Any  # (free,)
    whitening: Any  # (free, free)
    reach: Any  # a squared distance from the centre, after whitening
    constant: Any
    linear: Any  # (free,)
    quadratic: Any  # (free, free)
    heights: Any  # (ramps,)
    offsets: Any  # (ramps,)
    slopes: Any  # (ramps, free)


def softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0.0) + np.log(1.0 + np.exp(-np.minimum(np.abs(x), 30.0)))


def uncapped(stand_in: StandIn, positions: Any, ramp: Callable[[Any], Any] = softplus) -> Any:
    """At positions `(free, ...)`, whose other axes broadcast against those of the stack."""
    size = range(len(positions))
    ramps = stand_in.offsets + sum(stand_in.slopes[:, at] * positions[at] for at in size)
    pulls = stand_in.linear + sum(stand_in.quadratic[:, at] * positions[at] for at in size)
    return stand_in.constant + (pulls * positions).sum(axis=0) + (stand_in.heights * ramp(ramps)).sum(axis=0)


def log_likelihood(stand_in: StandIn, positions: np.ndarray) -> np.ndarray:
    """At positions `(free, ..., *stack)`.

    Away from its points a stand-in could rise without end. So it lies under a roof, which slopes down out there.
    """
    stack, room = np.ndim(stand_in.constant), [None] * (positions.ndim - stand_in.linear.ndim)
    one = StandIn(*(np.asarray(field)[..., *room, *[slice(None)] * stack] for field in stand_in))
    standard = np.einsum("ij...,j...->i...", one.whitening, positions - one.centre)
    roof = one.ceiling - 0.5 * np.maximum(np.einsum("i...,i...->...", standard, standard) - one.reach, 0.0)
    return np.minimum(uncapped(one, positions), roof)


class _Fit:
    """Levenberg-Marquardt on a Poisson deviance, whose best fit keeps the mean of a likelihood too rough to follow."""

    def __init__(self, points: np.ndarray, logs: np.ndarray, log_weights: np.ndarray) -> None:
        masses = normalised(largest_power(logs + log_weights, 0.05) * (logs + log_weights))
        self.centre = points @ masses
        apart = points - self.centre[:, None]
        covariance = (apart * masses) @ apart.T
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-18)))
        standard = np.clip(self.whitening @ apart, -1e3, 1e3)
        self.pairs = np.triu_indices(len(points))
        self.inputs = np.vstack([np.ones(len(logs)), standard]).astype(np.float32)
        self.terms = np.vstack([self.inputs, standard[self.pairs[0]] * standard[self.pairs[1]]]).astype(np.float32)

        masses, self.highest = normalised(logs + log_weights), logs.max()
        # The population may hold a series on a steep slope. That is taken out, so that its likelihoods are of one size.
        held = masses > 0
        self.tilt = standard[:, held] @ (masses[held] * (logs[held] - masses[held] @ logs[held]))
        self.tilt *= max(0.0, 1.0 - 1.0 / (np.linalg.norm(self.tilt) + 1e-300)) * (
            effective_size(logs + log_weights) > 50
        )
        logs, log_weights = logs - self.tilt @ standard, log_weights + self.tilt @ standard
        self.level = float(masses[masses > 0] @ logs[masses > 0])
        self.floor = -5.0 - len(points)
        distances = np.sum(standard**2, axis=0)
        self.reach = 1.5 * np.quantile(distances, 0.999, weights=masses, method="inverted_cdf") + 2.0 * len(points)
        self.logs = np.maximum(logs - self.level, self.floor)
        self.likelihoods = np.exp(np.minimum(logs - self.level, 30.0))
        # A few points that the proposals all but missed must not own the fit.
        weights = np.minimum(normalised(log_weights), 1e6 * np.min(normalised(log_weights)[masses >= masses.mean()]))
        weights = np.minimum(weights, 30.0 * (weights @ self.likelihoods) / len(logs) / (self.likelihoods + 1e-3))
        self.weights = weights / (weights @ self.likelihoods)
        self.tails = _TAILS / len(logs) / (1.0 + 0.02 * distances)

    def _parts(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ramps = (len(vector) - len(self.terms)) // (len(self.inputs) + 1)
        weights, heights, slopes = np.split(vector.astype(np.float32), [len(self.terms), len(self.terms) + ramps])
        return weights, heights, slopes.reshape(ramps, len(self.inputs))

    def _loss(self, vector: np.ndarray) -> tuple[float, tuple[np.ndarray, ...]]:
        weights, heights, slopes = self._parts(vector)
        ramps = softplus(arguments := slopes @ self.inputs)
        values = (weights @ self.terms + heights @ ramps).astype(float)
        # Past 3 the exponential goes on as a line, so that one wild point does not stall the search.
        rates = np.exp(np.minimum(values, 3.0 + np.maximum(self.logs, 0.0)))
        deviance = (
            rates * (1.0 + np.maximum(values - 3.0 - np.maximum(self.logs, 0.0), 0.0)) - self.likelihoods * values
        )
        errors = np.where(self.logs > self.floor, values - self.logs, np.maximum(values - self.floor, 0.0))
        sizes = np.sqrt(1.0 + errors**2)
        loss = self.weights @ deviance + self.tails @ sizes + 0.5 * _RIDGE * vector @ vector
        pulls = self.weights * (rates - self.likelihoods) + self.tails * errors / sizes
        bends = self.weights * 0.5 * (rates + self.likelihoods) + self.tails * (errors != 0) / sizes
        return loss, (pulls, bends, ramps, np.exp(np.maximum(arguments - ramps, -20.0)) * heights[:, None])

    def improved(self, vector: np.ndarray, most_steps: int) -> np.ndarray:
        (loss, state), damping, losses = self._loss(vector), 1e-3, []
        for _ in range(most_steps):
            pulls, bends, ramps, rises = state
            rows = np.vstack([self.terms, ramps, (rises[:, None] * self.inputs).reshape(-1, len(pulls))])
            gradient = rows @ pulls.astype(np.float32) + _RIDGE * vector
            rows *= np.sqrt(bends + 1e-20).astype(np.float32)
            curvature = (rows @ rows.T).astype(float)
            while damping < 1e4:
                ridge = np.diag(_RIDGE + damping + 1e-5 * np.diag(curvature))
                tried = vector - cho_solve(
                    cho_factor(curvature + ridge, check_finite=False), gradient, check_finite=False
                )
                if (found := self._loss(tried))[0] < loss:
                    vector, (loss, state), damping = tried, found, damping / 4.0
                    break
                damping = 5.0 * damping + 1e-6
            losses.append(loss)
            if damping >= 1e4 or (len(losses) > 3 and losses[-4] - loss < 3 * _LEAST_GAIN):
                break
        return vector

    def first_guess(self, rng: np.random.Generator) -> np.ndarray:
        """The best quadratic, and ramps without height that point every way."""
        roots = np.sqrt(self.weights * self.likelihoods + self.tails * (self.logs > self.floor))
        quadratic = self.improved(np.linalg.lstsq((self.terms * roots).T, self.logs * roots, 1e-6)[0], 3)
        size = len(self.centre)
        ramps = 4 + 2 * size
        directions = np.vstack([np.eye(size), -np.eye(size), rng.standard_normal((4, size)) / np.sqrt(size)])
        slopes = np.c_[rng.uniform(-2.5, -0.5, ramps), 1.5 * directions + 0.2 * rng.standard_normal((ramps, size))]
        return np.concatenate([quadratic, np.zeros(ramps), slopes.ravel()])

    def as_stand_in(self, vector: np.ndarray) -> StandIn:
        weights, heights, slopes = (part.astype(float) for part in self._parts(vector))
        size, start = len(self.centre), -self.whitening @ self.centre
        linear, square = weights[1 : 1 + size] + self.tilt, np.zeros((size, size))
        square[self.pairs] = weights[1 + size :]
        square = 0.5 * (square + square.T)
        return StandIn(
            self.highest + 0.5 * size,
            self.centre,
            self.whitening,
            self.reach,
            self.level + weights[0] + (linear + square @ start) @ start,
            (linear + 2.0 * square @ start) @ self.whitening,
            self.whitening.T @ square @ self.whitening,
            heights,
            slopes[:, 0] + slopes[:, 1:] @ start,
            slopes[:, 1:] @ self.whitening,
        )

    def as_vector(self, stand_in: StandIn) -> np.ndarray:
        back, pull = np.linalg.inv(self.whitening), stand_in.quadratic @ self.centre
        square = back.T @ stand_in.quadratic @ back
        constant = stand_in.constant - self.level + (stand_in.linear + pull) @ self.centre
        slopes = np.c_[stand_in.offsets + stand_in.slopes @ self.centre, stand_in.slopes @ back]
        pairs = (2.0 * square - np.diag(np.diag(square)))[self.pairs]
        return np.concatenate(
            [[constant], (stand_in.linear + 2.0 * pull) @ back - self.tilt, pairs, stand_in.heights, slopes.ravel()]
        )


def fitted_stand_in(
    points: np.ndarray, logs: np.ndarray, log_weights: np.ndarray, earlier: StandIn | None, rng: np.random.Generator
) -> StandIn:
    """To log-likelihoods at points `(free, points)`. It is closest where the likelihood times the weights is large."""
    fit = _Fit(points, logs, log_weights)
    starts = [fit.first_guess(rng), *([] if earlier is None else [fit.as_vector(earlier)])]
    start = min(starts, key=lambda vector: fit._loss(vector)[0])
    return fit.as_stand_in(fit.improved(start, _STEPS_OF_A_SKETCH if earlier is None else _MOST_STEPS))
