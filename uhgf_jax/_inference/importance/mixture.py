"""Mixtures of Student-t distributions, the proposals of both samplers. Points are columns: `(free, points)`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from uhgf_jax._inference.importance.weights import log_sum, normalised, resample

_FREEDOM = 6.0
# A part that is wider than the prior, with heavier tails, bounds the weights wherever the others miss.
_WIDE_SCALE, _WIDE_FREEDOM, _WIDE_SHARE = 1.3, 3.0, 0.06
_EM_STEPS = 6


class Mixture:
    """Of parts with shares `(parts,)`, means `(parts, free)`, scale matrices and degrees of freedom."""

    def __init__(self, shares: np.ndarray, means: np.ndarray, scales: np.ndarray, freedom: np.ndarray) -> None:
        self.shares, self.means, self.scales, self.freedom = shares / shares.sum(), means, scales, freedom
        size, self._roots = means.shape[1], np.linalg.cholesky(scales)
        self.inverse_roots = np.linalg.inv(self._roots)
        gammas = [math.lgamma(0.5 * (nu + size)) - math.lgamma(0.5 * nu) for nu in freedom]
        log_volumes = np.log(np.einsum("kii->ki", self._roots)).sum(axis=1) + 0.5 * size * np.log(np.pi * freedom)
        self.log_heights = np.log(self.shares) + gammas - log_volumes

    @classmethod
    def wide(cls, size: int) -> Mixture:
        return cls(np.ones(1), np.zeros((1, size)), _WIDE_SCALE**2 * np.eye(size)[None], np.full(1, _WIDE_FREEDOM))

    @classmethod
    def of(cls, mixtures: Sequence[Mixture], shares: Sequence[float] | None = None) -> Mixture:
        scaled = [share * one.shares for share, one in zip(shares or [1.0] * len(mixtures), mixtures, strict=True)]
        rest = (np.concatenate([getattr(one, name) for one in mixtures]) for name in ("means", "scales", "freedom"))
        return cls(np.concatenate(scaled), *rest)

    def defended(self) -> Mixture:
        return Mixture.of([self, Mixture.wide(self.means.shape[1])], [1.0 - _WIDE_SHARE, _WIDE_SHARE])

    def thinned(self) -> Mixture:
        """Without the parts that later ones have all but replaced, and which would only cost time."""
        kept = self.shares >= min(0.002, np.median(self.shares))
        return Mixture(self.shares[kept], self.means[kept], self.scales[kept], self.freedom[kept])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        blocks = []
        for part, size in enumerate(rng.multinomial(count, self.shares)):
            stretch = np.sqrt(self.freedom[part] / rng.chisquare(self.freedom[part], size))
            blocks.append(
                self.means[part, :, None]
                + self._roots[part] @ (stretch * rng.standard_normal((len(self._roots[part]), size)))
            )
        return np.concatenate(blocks, axis=1)[:, rng.permutation(count)]

    def _by_part(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each part's log share of the density, and squared distance over its degrees of freedom."""
        standard = self.inverse_roots @ (points - self.means[:, :, None])
        distances = np.einsum("kin,kin->kn", standard, standard) / self.freedom[:, None]
        return self.log_heights[:, None] - 0.5 * (self.freedom + len(points))[:, None] * np.log1p(distances), distances

    def log_density(self, points: np.ndarray) -> np.ndarray:
        # In pieces that stay in the cache, and that BLAS does not spread over the other subjects' cores.
        return np.concatenate(
            [log_sum(self._by_part(points[:, at : at + 1024])[0]) for at in range(0, points.shape[1], 1024)]
        )


def _seeds(standard: np.ndarray, weights: np.ndarray, parts: int, rng: np.random.Generator) -> np.ndarray:
    """Which of several far-apart points each point is nearest to, as in k-means++."""
    distances = np.empty((parts, standard.shape[1]))
    chances = weights
    for part in range(parts):
        seed = standard[:, [rng.choice(len(weights), p=chances / chances.sum())]]
        distances[part] = np.sum((standard - seed) ** 2, axis=0)
        chances = weights * (distances[: part + 1].min(axis=0) + 1e-12)
    return distances.argmin(axis=0) == np.arange(parts)[:, None]


def fitted(points: np.ndarray, log_weights: np.ndarray, most_parts: int, rng: np.random.Generator) -> Mixture:
    """By weighted EM, with as many parts as the points can support."""
    size = len(points)
    kept, counts = np.unique(resample(log_weights, 256 * most_parts, rng), return_counts=True)
    points, weights = points[:, kept], normalised(np.log(counts))
    effective = 1.0 / np.sum(weights**2)
    centred = points - (points @ weights)[:, None]
    overall = (centred * weights) @ centred.T
    # A handful of points says nothing of the width in some directions.
    overall += np.diag(0.1 * np.diag(overall) * size / (size + effective) + (1e-14 if len(kept) > size else 1e-3))
    parts = int(np.clip(effective / (3.0 * size + 12.0), 1, most_parts))
    belonging = weights * _seeds(np.linalg.solve(np.linalg.cholesky(overall), centred), weights, parts, rng)
    pull = belonging
    for _ in range(_EM_STEPS if parts > 1 else 2):
        shares = belonging.sum(axis=1) + 1e-12
        means = pull @ points.T / (pull.sum(axis=1)[:, None] + 1e-300)
        offsets = points - means[:, :, None]
        scatter = (offsets * pull[:, None]) @ offsets.transpose(0, 2, 1)
        # A part with few points leans on the shape of them all.
        leaning = 0.3 * size / effective
        scales = (scatter + leaning * overall / parts) / (shares + leaning)[:, None, None]
        mixture = Mixture(shares + 0.02 / parts, means, scales, np.full(parts, _FREEDOM))
        logs, distances = mixture._by_part(points)
        belonging = weights * np.exp(logs - log_sum(logs))
        pull = belonging * (1.0 + size / _FREEDOM) / (1.0 + distances)
    return mixture
