"""Fits a mixture of Student-t distributions to weighted points, by EM in one compiled call."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from uhgf_jax._inference.importance.density import PIECE
from uhgf_jax._inference.importance.mixture import Mixture
from uhgf_jax._inference.importance.weights import normalised, shared_out
from uhgf_jax._runtime.teams import Piecewise
from uhgf_jax.kernels._elementary import log

_FREEDOM, _MOST_PARTS, _STEPS = 6.0, 16, 6
_product = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


def _nearest_seeds(points: Array, weights: Array, luck: Array, parts: Array) -> Array:
    """Which of several far-apart points each point is nearest to, as in k-means++."""

    def add_seed(part: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        nearest, distances = so_far
        new = jnp.sum((points - points[:, jnp.argmax(weights * luck * distances), None]) ** 2, axis=0)
        return jnp.where(new < distances, part, nearest), jnp.minimum(new, distances)

    return lax.fori_loop(0, parts, add_seed, (jnp.zeros_like(weights, parts.dtype), jnp.full_like(weights, 1e12)))[0]


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log determinants, by Gauss-Jordan. A call to LAPACK could not be kept in the cache."""
    places = jnp.arange(matrices.shape[-1])

    def eliminate(at: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        own, log_determinants = so_far
        pivot = own[:, at, at, None]
        row = jnp.where(places == at, 1.0, own[:, at]) / pivot
        others = jnp.where(places == at, 0.0, own) - own[:, :, at, None] * row[:, None]
        return jnp.where(places[:, None] == at, row[:, None], others), log_determinants + jnp.log(pivot)

    return lax.fori_loop(0, len(places), eliminate, (matrices, jnp.zeros_like(matrices[:, 0, :1])))


@partial(Piecewise, effort=1)
def _by_em(settings: Array, piece: Array) -> tuple[Array, Array, Array]:
    """Shares, means and scales. The piece has rows of weights, of luck, of ones, and of standardised points."""
    (parts, leaning), weights, lifted, size = settings, piece[0], piece[2:], len(piece) - 3
    # With the row of ones, one product with these gives each part's moments, and another its distances.
    pairs, index = (lifted[:, None] * lifted).reshape(-1, len(weights)), jnp.arange(_MOST_PARTS)[:, None]
    diagonal = jnp.diag(jnp.arange(size + 1) > 0)

    def estimated(pull: Array, shares: Array) -> tuple[Array, Array, Array]:
        moments = _product(pull, pairs.T).reshape(-1, size + 1, size + 1)
        means = moments[:, 0] / (moments[:, 0, :1] + 1e-30)
        # A part with few points leans on the shape of them all. The other term outweighs rounding.
        ridge = leaning / parts + 100.0 * jnp.finfo(pull.dtype).eps * moments
        scales = (moments - means[:, :, None] * moments[:, None, 0] + ridge * diagonal) / (shares + leaning)[..., None]
        return shares + 0.02 / parts, jnp.where(jnp.arange(size + 1) > 0, means, 1.0), scales

    def step(_: Array, mixture: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shares, means, scales = mixture
        inverses, log_determinants = _inverted(_FREEDOM * scales + means[:, :, None] * means[:, None])
        stretches = jnp.maximum(_product(inverses.reshape(_MOST_PARTS, -1), pairs), 1.0)
        logs = jnp.log(shares) - 0.5 * log_determinants - 0.5 * (_FREEDOM + size) * log(stretches)
        belonging = weights * jax.nn.softmax(jnp.where(index < parts, logs, -jnp.inf).astype(jnp.float32), axis=0)
        return estimated(belonging * (1.0 + size / _FREEDOM) / stretches, belonging.sum(axis=1, keepdims=True))

    belonging = weights * (_nearest_seeds(lifted[1:], weights, piece[1], parts.astype(jnp.int32)) == index)
    first = estimated(belonging, belonging.sum(axis=1, keepdims=True))
    shares, means, scales = lax.fori_loop(1, _STEPS, step, first)
    return shares[:, 0], means[:, 1:], scales[:, 1:, 1:]


def fitted(points: np.ndarray, log_weights: np.ndarray, most_parts: int, rng: np.random.Generator) -> Mixture:
    """With as many parts as the points can support."""
    counts = shared_out(normalised(log_weights), PIECE, rng)
    kept, size = np.flatnonzero(counts), len(points)
    points, weights = points[:, kept], counts[kept] / PIECE
    effective, centre = 1.0 / (weights @ weights), points @ weights
    centred = points - centre[:, None]
    overall = (centred * weights) @ centred.T
    # A handful of points says nothing of the width in some directions.
    overall += np.diag(0.1 * np.diag(overall) * size / (size + effective) + (1e-14 if len(kept) > size else 1e-3))
    root, parts = np.linalg.cholesky(overall), max(1, min(int(effective / (3 * size + 12)), most_parts, _MOST_PARTS))
    piece = np.zeros((3 + size, PIECE), jnp.result_type(float))
    piece[0, : len(kept)], piece[1, : len(kept)], piece[2] = weights, 1.0 / (rng.random(len(kept)) + 1e-9), 1.0
    piece[3:, : len(kept)] = np.linalg.inv(root) @ centred
    (found,) = _by_em(np.array([parts, 0.3 * size / effective], piece.dtype), [piece])
    shares, means, scales = (x[:parts].astype(float) for x in found)
    return Mixture(shares, centre + means @ root.T, root @ scales @ root.T, np.full(parts, _FREEDOM))
