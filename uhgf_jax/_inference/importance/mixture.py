"""Mixtures of Student-t distributions, the proposals of both samplers. Points are columns: `(free, points)`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from uhgf_jax._inference.importance.density import in_pieces
from uhgf_jax._inference.importance.weights import shared_out
from uhgf_jax._runtime.teams import Piecewise
from uhgf_jax.kernels._elementary import decaying_exp, log, total

# A part that is wider than the prior, with heavier tails, bounds the weights wherever the others miss.
_WIDE_SCALE, _WIDE_FREEDOM, _WIDE_SHARE = 1.3, 3.0, 0.06
# At another mode the other parameters are a little different too, so their variances are widened.
_ROAMING_SHARE, _ROAMING_WIDTHS = 0.25, np.array([4.0, 2.0, 4.0, 2.0])
_MOST_PARTS = 63


@partial(Piecewise, effort=1)
def _placed(mixture: tuple[Array, Array], piece: Array) -> Array:
    """From rows of noise and a last row of parts, to rows of points and a last row of their log densities.

    The first of the table's rows leaves its points where they are, and has no density.
    """
    (table, count), size = mixture, len(piece) - 1
    own = jnp.take(table.T[: size + size**2], piece[-1].astype(jnp.int32), axis=1, mode="clip")
    points = own[:size] + total([own[size + at :: size] * piece[at] for at in range(size)])

    def add_part(part: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        entries, (top, scaled_sum) = table[part], so_far
        apart, back = [points[at] - entries[at] for at in range(size)], entries[size + size**2 :]
        # The inverse root is lower triangular.
        standard = [total([back[row * size + at] * apart[at] for at in range(row + 1)]) for row in range(size)]
        own = entries[-2] - entries[-1] * log(1.0 + total([row * row for row in standard]))
        lesser = decaying_exp(-jnp.abs(own - top))
        return jnp.maximum(own, top), jnp.where(own > top, scaled_sum * lesser + 1.0, scaled_sum + lesser)

    top, scaled_sum = lax.fori_loop(1, count + 1, add_part, (jnp.full_like(piece[0], -1e30), jnp.zeros_like(piece[0])))
    return jnp.concatenate([points, (top + log(scaled_sum))[None]])


class Mixture:
    """Of parts with shares `(parts,)`, means `(parts, free)`, scale matrices and degrees of freedom."""

    def __init__(self, shares: np.ndarray, means: np.ndarray, scales: np.ndarray, freedom: np.ndarray) -> None:
        self.shares, self.means, self.scales, self.freedom = shares / shares.sum(), means, scales, freedom

    @classmethod
    def wide(cls, size: int) -> Mixture:
        return cls(np.ones(1), np.zeros((1, size)), _WIDE_SCALE**2 * np.eye(size)[None], np.full(1, _WIDE_FREEDOM))

    @classmethod
    def of(cls, mixtures: Sequence[Mixture], shares: Sequence[float] | None = None) -> Mixture:
        scaled = [share * one.shares for share, one in zip(shares or [1.0] * len(mixtures), mixtures, strict=True)]
        rest = (np.concatenate([getattr(one, name) for one in mixtures]) for name in ("means", "scales", "freedom"))
        return cls(np.concatenate(scaled), *rest)

    def thinned(self) -> Mixture:
        """Without the parts that later ones have all but replaced, and which would only cost time."""
        kept = np.argsort(-self.shares)[: _MOST_PARTS - 1 - len(_ROAMING_WIDTHS)]
        return Mixture(self.shares[kept], self.means[kept], self.scales[kept], self.freedom[kept])

    def defended(self, rough: np.ndarray | None = None) -> Mixture:
        """With a wide part, and with copies of the largest that are wide in the `rough` parameters alone.

        Those find a narrow second mode, which a point that is wide in several more parameters would hardly ever hit.
        """
        wide = Mixture.wide(self.means.shape[1])
        if rough is None or not 0 < rough.sum() < len(rough) - 1:
            return Mixture.of([self, wide], [1.0 - _WIDE_SHARE, _WIDE_SHARE])
        top = np.resize(np.argsort(-self.shares), len(_ROAMING_WIDTHS))
        scales = np.where(rough | rough[:, None], np.eye(len(rough)), _ROAMING_WIDTHS[:, None, None] * self.scales[top])
        roaming = Mixture(np.ones(len(top)), np.where(rough, 0.0, self.means[top]), scales, self.freedom[top])
        return Mixture.of([self, wide, roaming], [1.0 - _ROAMING_SHARE, 0.2 * _ROAMING_SHARE, 0.8 * _ROAMING_SHARE])

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.linalg.cholesky(self.scales)

    @cached_property
    def inverse_roots(self) -> np.ndarray:
        return np.linalg.inv(self._roots)

    @cached_property
    def log_heights(self) -> np.ndarray:
        size = self.means.shape[1]
        gammas = [math.lgamma(0.5 * (nu + size)) - math.lgamma(0.5 * nu) for nu in self.freedom.tolist()]
        log_volumes = np.log(self._roots.diagonal(0, 1, 2)).sum(axis=1) + 0.5 * size * np.log(np.pi * self.freedom)
        return np.log(self.shares) + gammas - log_volumes

    @cached_property
    def _table(self) -> np.ndarray:
        count, size = self.means.shape
        backs = self.inverse_roots.reshape(count, -1) / np.sqrt(self.freedom)[:, None]
        table = np.zeros((1 + _MOST_PARTS, size + 2 * size**2 + 2), jnp.result_type(float))
        table[0, size : size + size**2] = np.eye(size).ravel()
        table[1 : 1 + count] = np.column_stack(
            [self.means, self._roots.reshape(count, -1), backs, self.log_heights, 0.5 * (self.freedom + size)]
        )
        return table

    def _placed(self, noise: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pieces = in_pieces(np.vstack([noise, rows]), self._table.dtype)
        both = np.hstack(_placed((self._table, np.int32(len(self.shares))), pieces), dtype=float)[:, : len(rows)]
        return both[:-1], both[-1]

    def draw_with_density(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each part has its share of the points, to within one. They come part by part."""
        parts = np.repeat(np.arange(len(self.shares)), shared_out(self.shares, count, rng))
        half = 0.5 * self.freedom[parts]
        stretch = np.sqrt(half / rng.standard_gamma(half))
        return self._placed(stretch * rng.standard_normal((self.means.shape[1], count)), 1 + parts)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent points, without a compiled call: for a few at a time."""
        parts = rng.choice(len(self.shares), count, p=self.shares)
        noise = rng.standard_normal((count, self.means.shape[1]))
        noise *= np.sqrt(self.freedom[parts] / rng.chisquare(self.freedom[parts]))[:, None]
        return (self.means[parts] + np.einsum("nij,nj->ni", self._roots[parts], noise)).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self._placed(points, np.zeros(points.shape[1]))[1]
