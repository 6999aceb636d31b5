"""Draws model frequencies by tempered sequential Monte Carlo (Del Moral et al. 2006), which suits many people.

The Dirichlet prior is written as independent beta splits down a tree that joins the most alike models first, and each
split as a standard normal. A tie is then one coordinate that keeps its prior, where Gibbs sampling would crawl.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.cluster.hierarchy import linkage

from uhgf_jax._analyses.comparison.urn import resampled

_LOGITS = np.sinh(np.linspace(-4.4, 4.4, 2001))
_KNOTS = np.r_[-50.0, np.linspace(-2.5, 2.5, 15), 50.0]
_DEGREES, _MOVES = 8.0, 5


class _Student(NamedTuple):
    mean: np.ndarray
    factor: np.ndarray

    @classmethod
    def about(cls, points: np.ndarray) -> "_Student":
        covariance = np.atleast_2d(np.cov(points.T))
        return cls(points.mean(axis=0), np.linalg.cholesky(covariance + np.diag(1e-3 * np.diag(covariance) + 1e-12)))

    def _spread(self, points: np.ndarray) -> np.ndarray:
        return _DEGREES + np.sum(((points - self.mean) @ np.linalg.inv(self.factor).T) ** 2, axis=1)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size, power = len(self.mean), 0.5 * (_DEGREES + len(self.mean))
        scale = special.gammaln(power) - special.gammaln(0.5 * _DEGREES) - 0.5 * size * np.log(np.pi * _DEGREES)
        return scale - np.log(np.diag(self.factor)).sum() - power * np.log(self._spread(points) / _DEGREES)

    def _noise(self, variances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.sqrt(variances)[:, None] * rng.standard_normal((len(variances), len(self.mean))) @ self.factor.T

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.mean + self._noise(_DEGREES / rng.chisquare(_DEGREES, count), rng)

    def near(self, points: np.ndarray, step: float, rng: np.random.Generator) -> np.ndarray:
        """A move that is reversible under this distribution. A step of 1 forgets the direction that it came from."""
        variances = self._spread(points) / rng.chisquare(_DEGREES + len(self.mean), len(points))
        return self.mean + np.sqrt(1.0 - step**2) * (points - self.mean) + step * self._noise(variances, rng)


def _next_rise(gains: np.ndarray, rise: float) -> float:
    """As much of `rise` as leaves half the particles effective."""
    while np.sum(special.softmax(rise * gains) ** 2) * len(gains) > 2.0:
        rise *= 0.8
    return rise


class Tempering:
    """Each call is a run, with the result of `by_urn`. Pilots find a start near the posterior, so runs are short."""

    def __init__(self, odds: np.ndarray, prior: np.ndarray, rng: np.random.Generator) -> None:
        self.odds, self.models = odds.T.astype(np.float32), len(prior)
        self.children = linkage((odds / (odds @ prior)[:, None]).T, "average")[:, :2].astype(int)
        counts, self.normals = list(prior), []
        for left, right in self.children:
            a, b = counts[left], counts[right]
            low, high = special.betainc(a, b, special.expit(_LOGITS)), special.betainc(b, a, special.expit(-_LOGITS))
            self.normals.append(np.sign(high - low) * special.ndtri(np.minimum(low, high).clip(1e-300)))
            counts.append(a + b)
        self.evaluations = 0
        self.start = _Student(np.zeros(self.models - 1), np.eye(self.models - 1))
        self.warps = np.tile(_KNOTS, (self.models - 1, 1))
        self.particles = max(2000, 200 * self.models)
        for _ in range(2):
            self._start_from(self._unwarped(self._run(self.particles // 2, rng)[1])[0])

    def _start_from(self, normals: np.ndarray) -> None:
        """Small counts make a posterior spiked and skewed, so each coordinate is first warped to look normal."""
        inner = np.quantile(normals, special.ndtr(_KNOTS[1:-1]), axis=0).T
        steps = np.maximum(np.diff(inner), 0.02 * np.ptp(inner, axis=1, keepdims=True) / len(_KNOTS) + 1e-9)
        tails = steps[:, [0, 1, -2, -1]].reshape(-1, 2, 2).mean(axis=2) * np.diff(_KNOTS)[0] / np.diff(_KNOTS)[1]
        self.warps = np.cumsum(np.c_[inner[:, 0] - tails[:, 0], tails[:, 0], steps, tails[:, 1]], axis=1)
        warped = [np.interp(x, warp, _KNOTS) for x, warp in zip(normals.T, self.warps, strict=True)]
        self.start = _Student.about(np.transpose(warped))

    def _unwarped(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The splits as standard normals, and the log Jacobian."""
        piece = 1 + np.floor((points - _KNOTS[1]) / (_KNOTS[2] - _KNOTS[1])).clip(-1, len(_KNOTS) - 3).astype(int)
        splits = np.arange(self.models - 1)
        slopes = (np.diff(self.warps) / np.diff(_KNOTS))[splits, piece]
        return self.warps[splits, piece] + slopes * (points - _KNOTS[piece]), np.log(slopes).sum(axis=1)

    def _frequencies(self, normals: np.ndarray) -> np.ndarray:
        shares = np.ones((2 * self.models - 1, len(normals)))
        for split in reversed(range(self.models - 1)):
            logit = np.interp(normals[:, split], self.normals[split], _LOGITS)
            shares[self.children[split]] = shares[self.models + split] / (1.0 + np.exp([-logit, logit]))
        return shares[: self.models].T

    def _gains(self, points: np.ndarray) -> np.ndarray:
        """The log of the joint density over that of the start."""
        self.evaluations += len(points)
        normals, jacobian = self._unwarped(points)
        shares = self._frequencies(normals).clip(1e-20).astype(np.float32)
        # Small blocks stay in the cache, and on one thread: BLAS's threads wait long for a busy machine.
        blocks = np.array_split(shares, 1 + len(shares) * self.odds.size // 200_000)
        likelihood = np.concatenate([np.log(block @ self.odds).sum(axis=1) for block in blocks])
        prior = jacobian - 0.5 * np.sum(normals**2 + np.log(2.0 * np.pi), axis=1)
        return likelihood + prior - self.start.log_density(points)

    def _moved(
        self, points: np.ndarray, gains: np.ndarray, heat: float, guide: _Student, rng: np.random.Generator
    ) -> None:
        step = 1.0
        for _ in range(_MOVES):
            proposed = guide.near(points, step, rng)
            proposed_gains = self._gains(proposed)
            new, old = (self.start.log_density(x) - guide.log_density(x) for x in (proposed, points))
            taken = -rng.standard_exponential(len(points)) < heat * (proposed_gains - gains) + new - old
            points[taken], gains[taken] = proposed[taken], proposed_gains[taken]
            step = min(1.0, step * np.exp(3.0 * (taken.mean() - 0.3)))

    def _run(self, particles: int, rng: np.random.Generator) -> tuple[float, np.ndarray]:
        points = self.start.sample(particles, rng)
        gains, left, log_evidence = self._gains(points), 1.0, 0.0
        while left:
            rise = _next_rise(gains, left)
            log_evidence += special.logsumexp(rise * gains) - np.log(particles)
            rows, left = resampled(rise * gains, rng), left - rise
            points, gains = points[rows], gains[rows]
            if left:
                # Each half is guided by the other: a guide fitted to the points that it moves would bias the evidence.
                halves = slice(particles // 2), slice(particles // 2, None)
                for own, other in (halves, halves[::-1]):
                    self._moved(points[own], gains[own], 1.0 - left, _Student.about(points[other]), rng)
        return log_evidence, points

    def __call__(self, rng: np.random.Generator) -> tuple[float, np.ndarray]:
        log_evidence, points = self._run(self.particles, rng)
        return log_evidence, self._frequencies(self._unwarped(points)[0])
