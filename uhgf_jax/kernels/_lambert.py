"""The principal branch of Lambert's W, by a fixed count of Halley steps and with implicit derivatives."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from uhgf_jax._runtime.primitives import once_in_reverse
from uhgf_jax.kernels._elementary import (
    as_floats,
    at_least,
    at_most,
    clip,
    decaying_exp,
    is_double,
    polynomial,
    reciprocal,
    rough_log,
)

# Least-squares fit to W0(exp(y)) on [-4, 4], within 0.01.
_MIDDLE_FIT = (0.569568, 0.358203, 0.0702321, 0.000278165, -0.000887246)
# W0 about the branch point, in powers of sqrt(2 (e z + 1)).
_BRANCH_SERIES = (-1.0, 1.0, -1 / 3, 11 / 72, -43 / 540, 769 / 17280, -221 / 8505, 680863 / 43545600)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(9))


def largest_scale(x: Array) -> float:
    """Above this, log(x) vanishes beside x; its square still fits the type."""
    return float(jnp.finfo(x.dtype).eps) ** -2


def guess_root(scale: Array, target: Array) -> Array:
    """z within 0.05 of the root of z + scale exp(z) = target."""
    log_scale = rough_log(scale)
    y = target + log_scale
    large = at_least(y, 4.0)
    return jnp.where(
        y > 4.0,
        rough_log(large - 0.8 * rough_log(large)) - log_scale,
        target - polynomial(clip(y, 4.0), _MIDDLE_FIT),
    )


@jax.custom_jvp
def solve_exponential(scale: Array, target: Array) -> tuple[Array, Array]:
    """(z, exp(z)) with z + scale exp(z) = target, for positive scale and target below `largest_scale`.

    That is, scale exp(z) = W0(scale exp(target)). Solving for z keeps the result accurate both where
    scale vanishes and where exp(target) overflows.
    """
    z = guess_root(scale, target)
    exp_z = decaying_exp(z)
    gap = z - target
    # Each step is small, so a short series carries exp(z) along in place of a new exponential.
    for terms in (9, 4) if is_double(z) else (5, 2):
        w = scale * exp_z
        residual, slope = gap + w, 1.0 + w
        step = residual * slope / (0.5 * residual * w - slope * slope)
        z, gap, exp_z = z + step, gap + step, exp_z * polynomial(step, _EXP_SERIES[:terms])
    return z, exp_z


@solve_exponential.defjvp
def _solve_exponential_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Any, Any]:
    z, exp_z = solve_exponential(*primals)
    d_scale, d_target = tangents
    inverse_slope = reciprocal(1.0 + primals[0] * exp_z)
    d_z = once_in_reverse(inverse_slope * d_target - (inverse_slope * exp_z) * d_scale)
    return (z, exp_z), (d_z, exp_z * d_z)


@jax.custom_jvp
def _w0_exp(y: Array) -> Array:
    limit = largest_scale(y)
    _, w = solve_exponential(jnp.ones_like(y), clip(y, limit))
    return jnp.where(y > limit, y, jnp.where(y < -40.0, jnp.exp(y), w))


@_w0_exp.defjvp
def _w0_exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    w = _w0_exp(primals[0])
    finite = at_most(w, largest_scale(w))
    return w, jnp.where(w > 1.0, 1.0 - reciprocal(1.0 + finite), finite / (1.0 + finite)) * tangents[0]


def _w0_near_zero(z: Array) -> Array:
    """W0 on [-1/e, 3], where log(z) either does not exist or would cost digits."""
    p = jnp.sqrt(at_least(2.0 * math.e * (z + 1.0 / math.e), 0.0))
    series = polynomial(p, _BRANCH_SERIES)
    log_1p = jnp.log1p(z)
    w = jnp.where(z < -0.25, series, log_1p * (1.0 - jnp.log1p(log_1p) / (2.0 + log_1p)))
    for _ in range(3):
        residual = w - z * jnp.exp(-w)
        w = w - residual / (w + 1.0 - 0.5 * residual * (w + 2.0) / (w + 1.0))
    # Halley's step divides by w + 1, so next to the branch point the series is the better of the two.
    return jnp.where(p < (0.02 if is_double(z) else 0.2), series, w)


@jax.custom_jvp
def _w0(z: Array) -> Array:
    w = jnp.where(z > 3.0, _w0_exp(jnp.log(at_least(z, 3.0))), _w0_near_zero(at_most(z, 3.0)))
    return jnp.where(z < -1.0 / math.e, jnp.nan, w)


@_w0.defjvp
def _w0_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    w = _w0(primals[0])
    # w / (z (1 + w)), with w / z written so that it holds at 0 and at infinity.
    return w, jnp.exp(-w) * reciprocal(1.0 + w) * tangents[0]


@jax.jit
def lambert_w0(z: ArrayLike) -> Array:
    """The w >= -1 with w exp(w) = z, elementwise for any shape; NaN below z = -1/e.

    >>> round(float(lambert_w0(1.0)), 5)
    0.56714
    """
    return _w0(*as_floats(z))


@jax.jit
def lambert_w0_exp(y: ArrayLike) -> Array:
    """W0(exp(y)) without forming exp(y): the w with w + log(w) = y, elementwise for any shape.

    >>> round(float(lambert_w0_exp(1000.0)), 2)
    993.1
    """
    return _w0_exp(*as_floats(y))
