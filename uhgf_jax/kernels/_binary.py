"""Updates of a state that sets the log-odds of binary observations."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax.kernels._elementary import at_least, ceiling, reciprocal, sigmoids, total
from uhgf_jax.kernels._gaussian import Gaussian
from uhgf_jax.kernels._lambert import guess_root

# The published model keeps predicted probabilities within [0.001, 0.999].
STANDARD_LOGIT_LIMIT = math.log(999.0)


class BinaryChild(NamedTuple):
    """A binary observation of a state. Fields are scalars, or have the parent's shape.

    Attributes:
        alpha: How the log-odds change with the parent's value; 0 leaves the observation out.
        logit: The log-odds of a 1 at the parent's prior mean.
        outcome: 0 or 1.
    """

    alpha: Any
    logit: Any
    outcome: Any


@jax.custom_jvp
def _logit_at_mode(logit: Array, variance: Array) -> Array:
    """The x with x = logit + variance sigmoid(-x): the mode of sigmoid(x) Normal(x; logit, variance)."""
    # The equation is symmetric about x = 0, so it is solved for z = -|x|: z + variance sigmoid(z) = target.
    # There sigmoid(z) is within a factor 2 of exp(z), which puts the Lambert root within log 2 of this one.
    negative = logit + 0.5 * variance < 0.0
    target = jnp.where(negative, logit + variance, -logit)
    z = guess_root(at_least(variance, 1.0 / ceiling(variance)), target)
    for _ in range(3):
        p, q = sigmoids(z)
        bend = variance * p * q
        inverse_slope = 1.0 / (1.0 + bend)
        newton = (z - target + variance * p) * inverse_slope
        z = z - newton / (1.0 - 0.5 * newton * (q - p) * (bend * inverse_slope))
    return jnp.where(negative, z, -z)


@_logit_at_mode.defjvp
def _logit_at_mode_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    x = _logit_at_mode(*primals)
    p, q = sigmoids(x)
    inverse_slope = reciprocal(1.0 + primals[1] * p * q)
    return x, inverse_slope * tangents[0] + (inverse_slope * q) * tangents[1]


def _slope_and_curvature(children: Sequence[BinaryChild], step: Array) -> tuple[Array, Array]:
    slopes, curvatures = [], []
    for child in children:
        p, q = sigmoids(child.logit + child.alpha * step)
        slopes.append(child.alpha * jnp.where(child.outcome == 1, q, -p))
        curvatures.append(child.alpha * child.alpha * p * q)
    return total(slopes), total(curvatures)


def _step_to_joint_mode(prior: Gaussian, children: Sequence[BinaryChild]) -> Array:
    """Several observations have no closed-form start, so their joint mode is bracketed and bisected."""
    scale = at_least(total([jnp.abs(child.alpha) for child in children]), 1.0)

    def residual(step: Array) -> Array:
        return step - prior.variance * _slope_and_curvature(children, step)[0]

    def bisect(function: Callable[[Array], Array], start: Array) -> Array:
        # Halving in asinh(step) gives the same relative precision at every magnitude.
        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle, reach = bracket
            return middle - jnp.sign(function(jnp.sinh(middle) / scale)) * 0.5 * reach, 0.5 * reach

        reach = jnp.arcsinh(scale * scale * prior.variance)
        middle, _ = lax.fori_loop(0, jnp.finfo(start.dtype).nmant + 16, halve, (start, reach))
        return jnp.sinh(middle) / scale

    start = jnp.zeros_like(residual(jnp.zeros_like(prior.variance)))
    return lax.custom_root(residual, start, bisect, lambda linear, y: y / linear(jnp.ones_like(y)))


@jax.jit(inline=True)
def binary_mode_update(prior: Gaussian, children: Sequence[BinaryChild]) -> Gaussian:
    """The mode of the Bernoulli-logistic likelihood times `prior`, and the curvature there, elementwise."""
    if len(children) == 1:
        (child,) = children
        sign = 2.0 * child.outcome - 1.0
        hit, miss = sigmoids(_logit_at_mode(sign * child.logit, child.alpha * child.alpha * prior.variance))
        step, curvature = prior.variance * child.alpha * sign * miss, child.alpha * child.alpha * hit * miss
    else:
        step = _step_to_joint_mode(prior, children)
        curvature = _slope_and_curvature(children, step)[1]
    return Gaussian(prior.mean + step, reciprocal(reciprocal(prior.variance) + curvature))
