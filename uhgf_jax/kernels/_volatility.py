"""Updates of a volatility parent: the unbounded HGF's (Mathys et al. 2026), the classic one and the eHGF's.

A child's step variance is Omega(x) = exp(kappa x + offset). With S = s0 + Omega, the parent's variational
energy is I(x) = -1/2 sum(log S + beta / S) - pi/2 (x - mu)^2, and w = Omega / S, delta = beta / S - 1.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from uhgf_jax._runtime.primitives import computed_once, once_in_reverse
from uhgf_jax._runtime.versions import inlined
from uhgf_jax.kernels._children import Children, Stack
from uhgf_jax.kernels._elementary import (
    at_least,
    at_most,
    ceiling,
    clip,
    decaying_exp,
    log,
    reciprocal,
    saturating_exp,
)
from uhgf_jax.kernels._gaussian import Gaussian
from uhgf_jax.kernels._lambert import largest_scale, solve_exponential
from uhgf_jax.kernels._shapes import require_broadcastable


class VolatilityChild(NamedTuple):
    """What a volatility child tells its parent. Fields are scalars, or have the parent's shape.

    Attributes:
        kappa: The coupling strength.
        offset: log(dt) + the child's omega + its other volatility parents' kappa times previous mean.
        previous_variance: The child's variance before the step; 0 for an input's noise.
        beta: The child's posterior variance plus its squared prediction error. Positive.
        observed: False where the child has learnt nothing and is to be left out. None means always True.
    """

    kappa: Any
    offset: Any
    previous_variance: Any
    beta: Any
    observed: Any = None


class _Terms(NamedTuple):
    """Derivatives of the children's part of the energy at one point; the curvatures have their sign turned."""

    slope: Array
    curvature: Array
    concave_curvature: Array


class _Expansion(NamedTuple):
    """A Gaussian, as a step from the prior mean, whose weight in the mixture is height exp(energy)."""

    step: Array
    variance: Array
    height: Any
    energy: Array


def _if_observed(child: VolatilityChild, value: Array, otherwise: Any = 0.0) -> Array:
    return value if child.observed is None else jnp.where(child.observed, value, otherwise)


def _step_variance(child: VolatilityChild, x: Array) -> Array:
    return saturating_exp(child.kappa * x + child.offset)


def _scaled_beta(child: VolatilityChild, precision: Array) -> Array:
    return at_most(child.beta * precision, ceiling(precision))


def _child_terms(child: VolatilityChild, step_variance: Array) -> _Terms:
    precision = reciprocal(child.previous_variance + step_variance)
    # 1 - w is formed directly: by subtraction it would round to 0 long before it stops mattering.
    w, rest = step_variance * precision, child.previous_variance * precision
    ratio = _scaled_beta(child, precision)
    half_square = 0.5 * child.kappa * child.kappa
    terms = _Terms(
        slope=0.5 * child.kappa * w * (ratio - 1.0),
        curvature=half_square * w * (rest + (w - rest) * ratio),  # w + (2w - 1) delta, rearranged
        concave_curvature=half_square * w * rest,
    )
    return _Terms(*(_if_observed(child, term) for term in terms))


def _terms(children: Children, x: Array) -> _Terms:
    return children.sum(lambda _, child: _child_terms(child, _step_variance(child, x)))


def _lambert_mode(prior: Gaussian, child: VolatilityChild) -> tuple[Array, Array]:
    """(x* - mu, Omega(x*)), where x* is the energy's mode for this child alone as s0 goes to 0.

    With c = kappa^2 / (2 pi) the paper's distance is (W - c) / kappa, which is 0/0 at kappa = 0 and cancels
    for large c. Put z = log(W / c) and L = log(beta / Omega(mu)); then z + c exp(z) = L + c, and the distance
    is both h (exp(z) - 1) and h (L - z) / c, with h = kappa / (2 pi). The first is exact for small c and the
    second for large c, so they are averaged with weights 1 and c. Omega(x*) is beta / exp(z).
    """
    half_gain = 0.5 * child.kappa * prior.variance
    c = half_gain * child.kappa
    limit = ceiling(c)
    log_surprise = log(jnp.asarray(child.beta, c.dtype)) - (child.kappa * prior.mean + child.offset)
    # Outside these bounds c no longer changes z.
    scale = at_most(at_least(c, 1.0 / limit), largest_scale(c))
    z, exp_z = solve_exponential(scale, log_surprise + scale)
    distance = half_gain * reciprocal(1.0 + c) * ((exp_z - 1.0) + (log_surprise - z))
    step_variance = child.beta * reciprocal(at_least(exp_z, 1.0 / limit))
    return once_in_reverse(distance), at_most(at_least(step_variance, 1.0 / limit), limit)


def _weigh(prior: Gaussian, children: Children, step: Array, variance: Array) -> _Expansion:
    """The expansion with this step and variance, weighted by exp(I) at its mean."""
    step = computed_once(clip(step, math.sqrt(ceiling(step))))
    x = prior.mean + step

    def cost_and_height(_: Any, child: VolatilityChild) -> tuple[Array, Array | None]:
        child_variance = child.previous_variance + _step_variance(child, x)
        precision = reciprocal(child_variance)
        log_beyond_ceiling = at_least(child.kappa * x + child.offset - math.log(ceiling(x)), 0.0)
        cost = _scaled_beta(child, precision) + log_beyond_ceiling
        if len(children) == 1:
            # S^(-1/2) is cheaper than log S, but a product of several could underflow.
            return _if_observed(child, cost), jnp.sqrt(precision)
        return _if_observed(child, cost + log(child_variance)), None

    cost, height = children.sum(cost_and_height)
    energy = -0.5 * (step * (step * reciprocal(prior.variance)) + cost)
    return _Expansion(step, variance, jnp.ones_like(energy) if height is None else height, energy)


def _merge(first: _Expansion, second: _Expansion) -> _Expansion:
    """The Gaussian with the mean, variance and total weight of a mixture of two."""
    second_leads = second.energy > first.energy
    lead = _Expansion(*(jnp.where(second_leads, b, a) for a, b in zip(first, second, strict=True)))
    other = _Expansion(*(jnp.where(second_leads, a, b) for a, b in zip(first, second, strict=True)))
    # Selecting, rather than letting exp underflow, keeps a hopeless expansion's tangents out of the result.
    gap = once_in_reverse(other.energy - lead.energy)
    counts = gap > -1.75 * math.log(ceiling(gap))
    other_weight = jnp.where(counts, other.height * decaying_exp(gap), 0.0)
    apart = jnp.where(counts, other.step - lead.step, 0.0)
    other_variance = jnp.where(counts, other.variance, 0.0)

    height = lead.height + other_weight
    share, lead_share = other_weight * reciprocal(height), lead.height * reciprocal(height)
    share, apart = once_in_reverse((share, apart))
    variance = lead_share * (lead.variance + share * apart * apart) + share * other_variance
    return _Expansion(lead.step + share * apart, variance, height, lead.energy)


def _with_beta_stored(child: Any) -> Any:
    if isinstance(child, Stack):
        return Stack(_with_beta_stored(child.child))
    return child._replace(beta=computed_once(child.beta * 1.0))  # a caller may give an integer


def _blend(prior: Gaussian, children: Sequence[VolatilityChild], *, refined: bool) -> Gaussian:
    precision = reciprocal(prior.variance)
    group = Children(list(map(_with_beta_stored, children)), like=prior)

    def expand_at_mode(own_index: Any, own: VolatilityChild) -> _Expansion:
        distance, own_variance = _lambert_mode(prior, own)
        if refined:
            # Or all up to its extra step is one loop over a batch, too long for the processor to overlap elements.
            distance = computed_once(distance)

        def terms(index: Any, child: VolatilityChild) -> _Terms:
            step_variance = _step_variance(child, prior.mean + distance)
            return _child_terms(child, group.select(index == own_index, own_variance, step_variance))

        at_mode = group.sum(terms)
        full = precision + at_mode.curvature
        variance = reciprocal(jnp.where(full > 0.0, full, precision + at_mode.concave_curvature))
        step = distance + variance * (at_mode.slope - precision * distance)
        if refined:
            step = computed_once(clip(step, math.sqrt(ceiling(step))))
            there = _terms(group, prior.mean + step)
            variance = reciprocal(precision + at_least(there.curvature, 0.0))
            step += variance * (there.slope - precision * step)
        expansion = _weigh(prior, group, step, variance)
        return expansion._replace(energy=_if_observed(own, expansion.energy, -jnp.inf))

    at_prior = _terms(group, prior.mean)
    variance = reciprocal(precision + at_prior.concave_curvature)
    mixture = group.fold(_merge, _weigh(prior, group, variance * at_prior.slope, variance), expand_at_mode)
    return computed_once(Gaussian(prior.mean + mixture.step, mixture.variance))


@jax.jit  # not inlined, so that like nodes are traced and differentiated once
def uhgf_update(prior: Gaussian, children: Sequence[VolatilityChild]) -> Gaussian:
    """The unbounded update, elementwise. Its variance is positive for every argument.

    The energy is expanded at the prior mean, with its concave part's curvature, and at each child's Lambert
    mode. The n + 1 Gaussians are weighted by the energy at their means and merged by matching moments.

    Args:
        prior: The parent's prediction, with any value children folded in by `value_update`.
        children: One or more volatility children.

    >>> child = VolatilityChild(kappa=1.0, offset=0.0, previous_variance=0.005, beta=1.0)
    >>> round(float(uhgf_update(Gaussian(-6.0, 2.0), [child]).mean), 2)
    -1.72
    """
    require_broadcastable("uhgf_update", prior=prior, children=children)
    return _blend(prior, children, refined=False)


@jax.jit
def refined_update(prior: Gaussian, children: Sequence[VolatilityChild]) -> Gaussian:
    """`uhgf_update`, with one more Newton step on each Lambert expansion. This library's extension.

    Where a child says little, the paper's one step stops short of the mode at almost its height, takes half
    the weight, and so lifts the mean without evidence. The arguments are those of `uhgf_update`.

    >>> child = VolatilityChild(kappa=1.0, offset=-12.0, previous_variance=0.1, beta=0.1)
    >>> [round(float(update(Gaussian(1.0, 4.0), [child]).mean), 2) for update in (uhgf_update, refined_update)]
    [1.3, 1.0]
    """
    require_broadcastable("refined_update", prior=prior, children=children)
    return _blend(prior, children, refined=True)


@inlined
def classic_update(
    prior: Gaussian, children: Sequence[VolatilityChild], previous_mean: Array, predicted_mean: Array
) -> Gaussian:
    """The original update (Mathys et al. 2011), elementwise. A variance that is not positive is a breakdown.

    Args:
        prior: The parent's prediction, with any value children folded in by `value_update`.
        children: One or more volatility children.
        previous_mean: The parent's mean before the step, where the energy is expanded.
        predicted_mean: The parent's predicted mean, before value children moved it.
    """
    require_broadcastable(
        "classic_update", prior=prior, children=children, previous_mean=previous_mean, predicted_mean=predicted_mean
    )
    terms = _terms(Children(children, like=(prior, previous_mean)), previous_mean)
    precision = reciprocal(prior.variance)
    variance = reciprocal(precision + terms.curvature)
    value_pull = precision * (prior.mean - predicted_mean)
    return Gaussian(predicted_mean + variance * (value_pull + terms.slope), variance)


@inlined
def ehgf_update(prior: Gaussian, children: Sequence[VolatilityChild], previous_mean: Array) -> Gaussian:
    """The enhanced HGF's update, elementwise: the mean first, then the non-negative curvature there.

    The arguments are those of `classic_update`.
    """
    require_broadcastable("ehgf_update", prior=prior, children=children, previous_mean=previous_mean)
    group = Children(children, like=(prior, previous_mean))
    mean = prior.mean + prior.variance * _terms(group, previous_mean).slope
    gain = group.sum(lambda _, child: at_least(_child_terms(child, _step_variance(child, mean)).curvature, 0.0))
    return Gaussian(mean, reciprocal(reciprocal(prior.variance) + gain))
