"""Updates of a state that sets the log-odds of binary observations."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._runtime.versions import inlined
from uhgf_jax.kernels._children import Stack
from uhgf_jax.kernels._elementary import at_least, ceiling, reciprocal, sigmoids, total
from uhgf_jax.kernels._gaussian import Gaussian
from uhgf_jax.kernels._lambert import guess_root
from uhgf_jax.kernels._shapes import require_broadcastable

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


class SoftChild(NamedTuple):
    """A `BinaryChild` whose outcome is a probability, and whose curvature is less by `doubt`, down to 0."""

    alpha: Any
    logit: Any
    outcome: Any
    doubt: Any


@jax.custom_jvp
def logit_at_mode(logit: Array, variance: Array) -> Array:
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


@logit_at_mode.defjvp
def _logit_at_mode_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    x = logit_at_mode(*primals)
    p, q = sigmoids(x)
    inverse_slope = reciprocal(1.0 + primals[1] * p * q)
    return x, inverse_slope * tangents[0] + (inverse_slope * q) * tangents[1]


def _summed(children: Sequence[Any], term: Callable[[Any], Array]) -> Array:
    return total([term(child.child).sum() if isinstance(child, Stack) else term(child) for child in children])


def _slope(step: Array, child: BinaryChild | SoftChild) -> Array:
    p, q = sigmoids(child.logit + child.alpha * step)
    return child.alpha * (child.outcome * q - (1.0 - child.outcome) * p)


def _curvature(step: Array, child: BinaryChild | SoftChild) -> Array:
    p, q = sigmoids(child.logit + child.alpha * step)
    return child.alpha * child.alpha * (at_least(p * q - child.doubt, 0.0) if isinstance(child, SoftChild) else p * q)


def _soft_step_and_curvature(prior: Gaussian, child: SoftChild) -> tuple[Array, Array]:
    # Turned so that the outcome is nearer 1, where the shift below is the smaller.
    sign, against = (
        jnp.where(child.outcome < 0.5, -1.0, 1.0),
        jnp.where(child.outcome < 0.5, child.outcome, 1.0 - child.outcome),
    )
    logit, variance = sign * child.logit, child.alpha * child.alpha * prior.variance
    mode = logit_at_mode(logit - variance * against, variance)
    hit, miss = sigmoids(mode)
    # A Newton step from the mode: the plain variance (miss - against) would magnify rounding.
    pull = ((miss - against) + hit * miss * (mode - logit)) * reciprocal(1.0 + variance * hit * miss)
    return prior.variance * child.alpha * sign * pull, child.alpha * child.alpha * at_least(
        hit * miss - child.doubt, 0.0
    )


def _residual(step: Array, variance: Array, children: Sequence[BinaryChild]) -> Array:
    return step - variance * _summed(children, partial(_slope, step))


@jax.custom_jvp  # not lax.custom_root, which newer JAX cannot lower inside a whole loop
def _step_to_joint_mode(variance: Array, children: Sequence[BinaryChild]) -> Array:
    """Several observations have no closed-form start, so their joint mode is bracketed and bisected."""
    scale = at_least(_summed(children, lambda child: jnp.abs(child.alpha)), 1.0)

    # Halving in asinh(step) gives the same relative precision at every magnitude.
    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle, reach = bracket
        return middle - jnp.sign(_residual(jnp.sinh(middle) / scale, variance, children)) * 0.5 * reach, 0.5 * reach

    start = jnp.zeros_like(_residual(jnp.zeros_like(variance), variance, children))
    reach = jnp.arcsinh(scale * scale * variance)
    middle, _ = lax.fori_loop(0, jnp.finfo(start.dtype).nmant + 16, halve, (start, reach))
    return jnp.sinh(middle) / scale


@_step_to_joint_mode.defjvp
def _step_to_joint_mode_jvp(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    step = _step_to_joint_mode(*primals)
    slope = jax.jvp(lambda step: _residual(step, *primals), (step,), (jnp.ones_like(step),))[1]
    return step, -jax.jvp(partial(_residual, step), primals, tangents)[1] * reciprocal(slope)


@inlined
def binary_mode_update(prior: Gaussian, children: Sequence[BinaryChild]) -> Gaussian:
    """The mode of the Bernoulli-logistic likelihood times `prior`, and the curvature there, elementwise."""
    require_broadcastable("binary_mode_update", prior=prior, children=children)
    child: Any = children[0] if len(children) == 1 else None
    if isinstance(child, SoftChild):
        step, curvature = _soft_step_and_curvature(prior, child)
    elif isinstance(child, BinaryChild):
        sign = 2.0 * child.outcome - 1.0
        hit, miss = sigmoids(logit_at_mode(sign * child.logit, child.alpha * child.alpha * prior.variance))
        step, curvature = prior.variance * child.alpha * sign * miss, child.alpha * child.alpha * hit * miss
    else:
        step = _step_to_joint_mode(prior.variance, children)
        curvature = _summed(children, partial(_curvature, step))
    return Gaussian(prior.mean + step, reciprocal(reciprocal(prior.variance) + curvature))
