"""Arithmetic that the update rules share: fast to vectorise, and with derivatives that do not overflow."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from uhgf_jax._runtime.primitives import elementwise, once_in_reverse

LOG_2 = math.log(2.0)
# log 2 in two parts, the first short enough to multiply an exponent exactly.
_LOG_2_HEAD, _LOG_2_TAIL = 6.93147180369123816490e-01, 1.90821492927058770002e-10
LOG_2PI = math.log(2.0 * math.pi)


def as_floats(*values: ArrayLike) -> list[Array]:
    """The values in their common floating type, float32 at the least."""
    dtype = jnp.promote_types(jnp.result_type(*values, float), jnp.float32)
    return [jnp.asarray(value, dtype) for value in values]


def is_double(x: ArrayLike) -> bool:
    return jnp.result_type(x) == jnp.float64


def ceiling(x: ArrayLike) -> float:
    """Where variances saturate, leaving room for the products that updates and derivatives form."""
    return 1e100 if is_double(x) else 1e22


def total(terms: Sequence[Any]) -> Any:
    return reduce(add, terms) if terms else 0.0


def at_most(x: ArrayLike, limit: ArrayLike) -> Array:
    """`minimum`, but an overflowed tangent is discarded where JAX's would be multiplied by zero."""
    return jnp.where(jnp.greater(x, limit), limit, x)


def at_least(x: ArrayLike, limit: ArrayLike) -> Array:
    return jnp.where(jnp.less(x, limit), limit, x)


def clip(x: ArrayLike, limit: float) -> Array:
    return at_most(at_least(x, -limit), limit)


def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """Lowest power first. Estrin's scheme: its chain of dependent operations is shorter than Horner's."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _vector_exp(x: Array) -> Array:
    """exp(x) where the result is a normal float64, without the special cases that slow XLA's own."""
    power = jnp.rint(x * (1.0 / LOG_2))
    r = (x - power * _LOG_2_HEAD) - power * _LOG_2_TAIL
    two_to_power = lax.bitcast_convert_type(
        lax.bitcast_convert_type(power + (2.0**52 + 1023), jnp.uint64) << 52, x.dtype
    )
    # The [6/6] Pade approximant. Ending on a division also keeps XLA from copying this into each consumer.
    even = polynomial(r * r, (1.0, 5 / 44, 1 / 792, 1 / 665280))
    odd = r * polynomial(r * r, (0.5, 1 / 66, 1 / 15840))
    return ((even + odd) * two_to_power) / (even - odd)


def _split_exponent(x: Array) -> tuple[Array, Array]:
    """(m, e) with x = m 2^e and m in [sqrt(1/2), sqrt(2)), for a positive normal float64."""
    one, root_half, whole = np.array([1.0, math.sqrt(0.5), 2.0**52]).view(np.uint64)
    bits = lax.bitcast_convert_type(x, jnp.uint64) + (one - root_half)
    mantissa = lax.bitcast_convert_type((bits & (2**52 - 1)) + root_half, x.dtype)
    # Written into the mantissa of 2^52, since AVX2 cannot convert 64-bit integers to floats.
    return mantissa, lax.bitcast_convert_type((bits >> 52) | whole, x.dtype) - (2.0**52 + 1023)


def _rough_log(x: Array) -> Array:
    mantissa, exponent = _split_exponent(x)
    excess = mantissa - 1.0
    return exponent * LOG_2 + excess * (1.0215 - 0.466 * excess)


def _vector_log(x: Array) -> Array:
    """XLA's float64 log is a scalar library call, which keeps a whole batch loop from vectorising."""
    mantissa, exponent = _split_exponent(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * LOG_2 + s * polynomial(s * s, [2.0 / (2 * power + 1) for power in range(10)])


def _above_underflow(x: Array) -> Array:
    return at_least(x, math.log(jnp.finfo(x.dtype).tiny) + 0.5)


def _within_ceiling(x: Array) -> Array:
    return clip(x, math.log(ceiling(x)))


# 1 / x. JAX's own derivative forms x ** 2, which leaves float32's range far sooner than the result.
reciprocal = elementwise(
    "reciprocal", lambda x: 1.0 / x, lambda dx, inverse, x: once_in_reverse((dx * inverse) * -inverse)
)

# log(x) for positive, finite x.
log = elementwise("log", jnp.log, lambda dx, _, x: dx * reciprocal(x), on_cpu=_vector_log)

# log(x) within 0.004, for starting an iteration.
rough_log = elementwise("rough_log", jnp.log, lambda dx, _, x: dx * reciprocal(x), on_cpu=_rough_log)

# exp(x) for x that cannot overflow; it stops just above the smallest normal float.
decaying_exp = elementwise(
    "decaying_exp",
    lambda x: jnp.exp(_above_underflow(x)),
    lambda dx, value, _: dx * value,
    on_cpu=lambda x: _vector_exp(_above_underflow(x)),
)

# exp(x), held between 1 / ceiling and ceiling.
saturating_exp = elementwise(
    "saturating_exp",
    lambda x: jnp.exp(_within_ceiling(x)),
    lambda dx, value, x: dx * jnp.where(jnp.abs(x) > math.log(ceiling(x)), 0.0, value),
    on_cpu=lambda x: _vector_exp(_within_ceiling(x)),
)


@jax.custom_jvp
def sigmoids(x: Array) -> tuple[Array, Array]:
    """(sigmoid(x), sigmoid(-x)), each to full relative precision."""
    odds = decaying_exp(-jnp.abs(x))
    larger = 1.0 / (1.0 + odds)
    smaller = odds * larger
    return jnp.where(x < 0, smaller, larger), jnp.where(x < 0, larger, smaller)


@sigmoids.defjvp
def _sigmoids_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    p, q = sigmoids(primals[0])
    change = (p * q) * tangents[0]
    return (p, q), (change, -change)


@jax.custom_jvp
def log_sigmoid(x: Array) -> Array:
    """log(sigmoid(x)), to the absolute precision that a sum of log-probabilities needs."""
    return at_most(x, 0.0) - log(1.0 + decaying_exp(-jnp.abs(x)))


@log_sigmoid.defjvp
def _log_sigmoid_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log_sigmoid(primals[0]), sigmoids(primals[0])[1] * tangents[0]


def normal_log_density(error: Array, variance: Array) -> Array:
    return -0.5 * (LOG_2PI + log(variance) + error * (error * reciprocal(variance)))
