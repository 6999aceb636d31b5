"""When a Wiener process with unit noise first meets a bound: densities, chances and exact draws."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from uhgf_jax.kernels._elementary import LOG_2PI, at_least, at_most, decaying_exp, log, polynomial, reciprocal, total

# In units of the squared separation. On either side of it, the first term left out is under 1e-11 of the sum.
_SERIES_SWITCH = 0.4
# cos(pi z) and sin(pi z) / z in powers of z^2, for |z| <= 1/2: XLA's own would keep a batch from vectorising.
_COS, _SIN = ([(-1) ** k * math.pi ** (2 * k + odd) / math.factorial(2 * k + odd) for k in range(10)] for odd in (0, 1))
_RACE_NODES = 48


def _series(u: Array, w: Array) -> tuple[Array, Array]:
    """(exponent, factor) of the density at the time u, without drift, at 0 of the bounds 0 and 1, starting from w.

    These are the two series of Navarro and Fuss (2009), with every term a product of two exponentials.
    """
    short, inverse = u < _SERIES_SWITCH, reciprocal(u)
    a = decaying_exp(jnp.where(short, -2.0 * w * inverse, -0.5 * math.pi**2 * u))
    b = decaying_exp(-2.0 * (1.0 - w) * inverse)
    c = a * b
    c2 = c * c
    images = (
        w
        + (w - 2.0) * b
        + (w + 2.0) * c * a
        + c2 * ((w - 4.0) * b * b + c2 * ((w + 4.0) * a * a + (w - 6.0) * c2 * b**3))
    )
    z, a3 = 0.5 - w, a * a * a
    sine, cosine = polynomial(z * z, _COS), z * polynomial(z * z, _SIN)
    waves = sine * (1.0 + a3 * (4.0 * cosine + 3.0 * (4.0 * cosine * cosine - 1.0) * a3 * a * a))
    factor = jnp.where(short, images * inverse * jnp.sqrt(inverse * (0.5 / math.pi)), math.pi * waves)
    return jnp.where(short, -0.5 * w * w * inverse, -0.5 * math.pi**2 * u), at_least(factor, jnp.finfo(u.dtype).tiny)


def _forwards(function: Callable[[Array, Array], Array]) -> Any:
    """Two forward passes cost less than one in reverse, in which XLA computes a long formula again for each use."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = primals
        value, by_a = jax.jvp(lambda a: function(a, b), (a,), (jnp.ones_like(a),))
        by_b = jax.jvp(lambda b: function(a, b), (b,), (jnp.ones_like(b),))[1]
        return value, by_a * tangents[0] + by_b * tangents[1]

    return wrapped


@_forwards
def _driftless(u: Array, w: Array) -> Array:
    exponent, factor = _series(u, w)
    return exponent + log(factor)


def wiener_log_density(time: Array, rate: Array, separation: Array, share: Array) -> Array:
    """Of ending at a positive `time` on the bound that is `share` of the separation away, and that `rate` heads for."""
    scale = reciprocal(separation * separation)
    return rate * (separation * share - 0.5 * rate * time) + _driftless(time * scale, share) + log(scale)


def wiener_log_chance(rate: Array, separation: Array, share: Array) -> Array:
    """Of ending on that bound at all."""
    return _log_chance(2.0 * rate * separation, share)


@_forwards
def _log_chance(pull: Array, share: Array) -> Array:
    def mean_decay(x: Array) -> Array:  # (1 - exp(-x)) / x
        near = x < 0.05
        x_far = jnp.where(near, 1.0, x)
        series = polynomial(-at_most(x, 0.05), [1.0 / math.factorial(k + 1) for k in range(7)])
        return jnp.where(near, series, (1.0 - decaying_exp(-x_far)) * reciprocal(x_far))

    # Both sides of 0 are one smooth function, so the gradient is right there too.
    size, rest = jnp.where(pull < 0, -pull, pull), 1.0 - share
    return jnp.where(pull < 0, pull * share, 0.0) + log(rest * mean_decay(size * rest) * reciprocal(mean_decay(size)))


def wald_time(key: Array, speed: Array, distance: Array) -> Array:
    """A time to one bound, at a speed of 0 or more: the root of a squared normal, or its mirror about the mean."""
    first, second = jax.random.split(key)
    square = at_least(jax.random.normal(first, speed.shape, speed.dtype) ** 2, 1e-24)
    pull = 2.0 * distance * speed
    early = 2.0 * distance**2 / (square + pull + jnp.sqrt(square * (square + 2.0 * pull)))
    keep = jax.random.uniform(second, speed.shape, speed.dtype) * (distance + speed * early) <= distance
    return jnp.where(keep, early, distance**2 / (speed**2 * early))


def wiener_time(key: Array, rate: Array, separation: Array, share: Array) -> Array:
    """Given the bound: a time to it alone, kept with the chance that the path did not touch the other.

    A bound that needs many tries is as seldom chosen, so a trial takes two on average at the most.
    """

    def attempt(state: Any) -> tuple[Array, Array, Array]:
        key, timing, judging = jax.random.split(state[0], 3)
        time = wald_time(timing, jnp.abs(rate), separation * share)
        exponent, factor = _series(u := time / separation**2, share)
        alone = log(share) - 0.5 * (LOG_2PI + 3.0 * log(u) + share * share / u)
        return key, time, jax.random.uniform(judging, (), time.dtype) > jnp.exp(exponent - alone) * factor

    return lax.while_loop(lambda state: state[2], attempt, attempt((key,)))[1]


@cache
def _erfcx_coefficients() -> list[float]:
    from scipy.special import erfcx

    def smooth(q: Any) -> Any:
        x = 3.0 * (1.0 + q) / (1.0 - q)
        return erfcx(x) * (x + 3.0)

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(smooth, 17)).tolist()


def _erfcx(x: Array) -> Array:
    """exp(x^2) erfc(x) for x >= 0, to 1e-12."""
    inverse = reciprocal(x + 3.0)
    return polynomial((x - 3.0) * inverse, _erfcx_coefficients()) * inverse


def _survival(time: Array, rate: Array, bound: Array) -> tuple[Array, Array, Array, Array]:
    """That a walk has not yet met its bound: an exponent and a factor. Then two terms of the factor's derivatives.

    Twice the survival is erfc(x) - exp(y^2 - x^2) erfc(y). Once x > 0, exp(-x^2) stays out as the exponent.
    """
    scale = jnp.sqrt(0.5 * reciprocal(time))
    x, y = (rate * time - bound) * scale, (rate * time + bound) * scale
    near, far = _erfcx(jnp.where(x < 0, -x, x)), _erfcx(jnp.where(y < 0, -y, y))
    bell = decaying_exp(jnp.where(x < 0, -x * x, 0.0))
    mirrored = jnp.where(y < 0, decaying_exp(at_most(2.0 * rate * bound, 0.0)) - 0.5 * bell * far, 0.5 * bell * far)
    factor = at_least(jnp.where(x < 0, 1.0 - 0.5 * bell * near, 0.5 * near) - mirrored, jnp.finfo(x.dtype).tiny ** 0.5)
    return jnp.where(x < 0, 0.0, -x * x), factor, bell * scale / math.sqrt(math.pi), mirrored


@jax.custom_jvp
def _log_survival(time: Array, rate: Array, bound: Array) -> Array:
    exponent, factor, _, _ = _survival(time, rate, bound)
    return exponent + log(factor)


@_log_survival.defjvp
def _log_survival_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """In closed form, which costs a fraction of differentiating the polynomials."""
    (time, rate, bound), (exponent, factor, bell, mirrored) = primals, _survival(*primals)
    bell, mirrored = bell * reciprocal(factor), mirrored * reciprocal(factor)
    slopes = -bound * bell * reciprocal(time), -2.0 * bound * mirrored, 2.0 * (bell - rate * mirrored)
    return exponent + log(factor), total([slope * x for slope, x in zip(slopes, tangents, strict=True)])


def race_log_density(time: Array, winner: Array, rates: Sequence[Array], bound: Array, offered: Sequence[Any]) -> Array:
    """That the accumulator `winner` meets the bound at a positive `time`, and no other on offer has yet."""
    own, losers = rates[-1], []
    for at in range(len(rates) - 1):
        own, later = jnp.where(winner == at, rates[at], own), winner <= at
        survival = _log_survival(time, jnp.where(later, rates[at + 1], rates[at]), bound)
        losers.append(jnp.where(jnp.where(later, offered[at + 1], offered[at]), survival, 0.0))
    inverse, short = reciprocal(time), bound - own * time
    return 0.5 * (log(bound * bound * inverse**3) - LOG_2PI - short * short * inverse) + total(losers)


def race_log_chances(rates: Sequence[Array], bound: Array, offered: Sequence[Any]) -> list[Array]:
    """Of each winning, up to a constant: by the trapezoid rule in log time, over the span in which the race ends."""
    fastest = jnp.max(jnp.where(jnp.array(offered), jnp.stack(rates), 0.0))
    reach = 14.0 + bound * fastest + jnp.sqrt(14.0 * (14.0 + 2.0 * bound * fastest))
    first, last = log(bound**2 / reach), log(reach / at_least(fastest, 1e-3) ** 2)
    logs = first + (last - first) * jnp.linspace(0.0, 1.0, _RACE_NODES, dtype=first.dtype)
    densities = [race_log_density(jnp.exp(logs), jnp.array(at), rates, bound, offered) for at in range(len(rates))]
    return [jax.nn.logsumexp(density + logs) for density in densities]
