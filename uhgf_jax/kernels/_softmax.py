"""The joint mode of the levels of categories, given which one occurred.

Levels x with independent priors Normal(l, v) have their mode where x = l + v (y - p), with p = softmax(x) and y the
outcome, one-hot. Let q be the chance at the mode of all but the observed category o, and c = v_o q - log(1 - q).
Each other category then has log p + v p = l - l_o - c, which Lambert's W solves, and those p must sum to q.
That leaves one decreasing equation in the log-odds of q, whose root can be bracketed.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._runtime.versions import inlined
from uhgf_jax.kernels._binary import logit_at_mode
from uhgf_jax.kernels._elementary import (
    at_least,
    at_most,
    ceiling,
    clip,
    decaying_exp,
    is_double,
    log,
    log_sigmoid,
    reciprocal,
    sigmoids,
    total,
)
from uhgf_jax.kernels._lambert import largest_scale, solve_exponential

# Three or four are usual. Halving alone would cross the widest bracket in fewer.
_MOST_STEPS = 400


class _Search(NamedTuple):
    logit: Array
    low: Array
    high: Array
    step: Array
    chances: Array  # of the other categories
    count: Any
    unsettled: Any


def _tolerance(like: Array) -> float:
    """Of a last Newton step, whose square is the error that it leaves."""
    return 1e-7 if is_double(like) else 5e-4


def _observed(outcome: Array, values: Array) -> Array:
    return jnp.where(outcome, values, 0.0).sum()


@jax.custom_jvp  # not lax.custom_root, which newer JAX cannot lower inside a whole loop
def _chances_at_mode(levels: Array, variances: Array, outcome: Array) -> Array:
    variances, eps = at_least(variances, 1.0 / ceiling(levels)), float(jnp.finfo(levels.dtype).eps)
    gaps, own_variance = levels - _observed(outcome, levels), _observed(outcome, variances)
    tolerance = _tolerance(levels)

    def advance(at: _Search) -> _Search:
        (q, p), log_q = sigmoids(at.logit), log_sigmoid(at.logit)
        shift = own_variance * q + (at.logit - log_q)
        chances = jnp.where(outcome, 0.0, solve_exponential(variances, clip(gaps - shift, largest_scale(q)))[1])
        falls = chances / (1.0 + variances * chances) * (q + own_variance * p * q)
        whole = chances.sum()
        excess = log(whole) - log_q
        low, high = jnp.where(excess > 0, at.logit, at.low), jnp.where(excess > 0, at.high, at.logit)
        newton = excess / (falls.sum() / whole + p)
        rounding = 4.0 * eps * (1.0 + jnp.abs(at.logit))
        close = (jnp.abs(newton) + jnp.abs(excess) <= tolerance) | (jnp.abs(newton) <= rounding)
        # A step that leaves the bracket, or fails to shrink, gives way to halving.
        trusted = close | (jnp.abs(newton) <= at_most(high - low, 0.5 * jnp.abs(at.step)))
        step = jnp.where(trusted, newton, 0.5 * (low + high) - at.logit)
        chances = at_least(chances - falls * step, 0.5 * chances)
        unsettled = ~close & (high - low > rounding) & (at.count < _MOST_STEPS)
        return _Search(at.logit + step, low, high, step, chances, at.count + 1, unsettled)

    # The start takes the others as one category, within which their shares stay as predicted.
    top = jnp.where(outcome, -jnp.inf, gaps).max()
    weights = jnp.where(outcome, 0.0, decaying_exp(at_most(gaps - top, 0.0)))
    predicted, shares = top + log(weights.sum()), weights / weights.sum()
    start = -logit_at_mode(-predicted, own_variance + (shares * shares * variances).sum())
    low = at_most(predicted - 1.0, -log(variances.sum()))
    first = _Search(start, low, predicted + 1.0, start + jnp.inf, shares, 0, True)
    found = lax.while_loop(lambda at: at.unsettled, advance, first)
    q, p = sigmoids(found.logit)
    return jnp.where(outcome, p, q * (found.chances / found.chances.sum()))


def _errors(outcome: Array, chances: Array) -> Array:
    """y - p, without the cancellation of 1 - p."""
    return jnp.where(outcome, jnp.where(outcome, 0.0, chances).sum(), -chances)


@_chances_at_mode.defjvp
def _chances_at_mode_jvp(primals: tuple[Array, Array, Array], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """The Hessian is diagonal less rank one, so no matrix is formed."""
    (_, variances, outcome), chances = primals, _chances_at_mode(*primals)
    push = tangents[0] + tangents[1] * _errors(outcome, chances)
    push -= _observed(outcome, push)
    gains = chances * reciprocal(1.0 + variances * chances)
    return chances, gains * (push - (gains * reciprocal(gains.sum()) * push).sum())


def _solved(matrix: list[list[Array]], vector: list[Array]) -> list[Array]:
    """Gauss-Jordan for a small positive definite matrix, since a whole loop cannot call LAPACK."""
    rows = [[*row, entry] for row, entry in zip(matrix, vector, strict=True)]
    for at in range(len(rows)):
        pivot = [entry * reciprocal(rows[at][at]) for entry in rows[at]]
        rows = [[entry - row[at] * unit for entry, unit in zip(row, pivot, strict=True)] for row in rows]
        rows[at] = pivot
    return [row[-1] for row in rows]


def _moved(levels: Any, shared: Sequence[Array], scores: Array) -> Array:
    return levels + total([loading * score for loading, score in zip(shared, scores, strict=True)])


def _newton(scores: Array, levels: Array, variances: Array, shared: Sequence[Array], outcome: Array) -> Any:
    """The step in the shared terms' standard scores, and the size of their gradient, with the rest at its mode."""
    chances = _chances_at_mode(_moved(levels, shared, scores), variances, outcome)
    gains = chances * reciprocal(1.0 + variances * chances)
    centred = [loading - (gains * reciprocal(gains.sum()) * loading).sum() for loading in shared]
    hessian = [[(gains * a * b).sum() + float(a is b) for b in centred] for a in centred]
    slopes = [(loading * _errors(outcome, chances)).sum() - x for loading, x in zip(shared, scores, strict=True)]
    return jnp.stack(_solved(hessian, slopes)), total([jnp.abs(slope) for slope in slopes])


@jax.custom_jvp
def _shared_scores(levels: Array, variances: Array, shared: Sequence[Array], outcome: Array) -> Array:
    """By Newton steps, each halved until it shrinks the gradient. NaN, and so a breakdown, if they do not settle."""

    def unsettled(at: tuple[Any, ...]) -> Array:
        _, step, _, share, count = at
        reach = jnp.abs(_moved(0.0, shared, step)).max() + jnp.abs(step).max()
        return (count == 0) | ((share * reach > _tolerance(levels)) & (count < _MOST_STEPS))

    def advance(at: tuple[Any, ...]) -> tuple[Any, ...]:
        scores, step, size, share, count = at
        tried = scores + share * step
        new_step, new_size = _newton(tried, levels, variances, shared, outcome)
        better = new_size <= (1.0 - 0.25 * share) * size
        kept = jnp.where(better, tried, scores), jnp.where(better, new_step, step), jnp.where(better, new_size, size)
        return *kept, jnp.where(better, at_most(4.0 * share, 1.0), 0.5 * share), count + 1

    zeros, one = jnp.zeros(len(shared), levels.dtype), jnp.ones((), levels.dtype)
    scores, step, *_, count = lax.while_loop(unsettled, advance, (zeros, zeros, one * jnp.inf, one, 0))
    return jnp.where(count < _MOST_STEPS, scores + step, jnp.nan)


@_shared_scores.defjvp
def _shared_scores_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """A root moves as the Newton step from it does."""
    scores = _shared_scores(*primals)
    step = partial(_newton, scores, outcome=primals[3])
    return scores, jax.jvp(step, primals[:3], tangents[:3])[1][0]


@inlined
def softmax_mode(levels: Array, variances: Array, shared: Sequence[Array], outcome: Array) -> tuple[Array, Array]:
    """(y - p, p) at the mode. Every vector has an entry for each category.

    Args:
        levels: The predicted levels.
        variances: Of what each level shares with no other.
        shared: For each term that several levels share, how far one SD of it moves each.
        outcome: True at exactly one.
    """
    if shared:
        levels = _moved(levels, shared, _shared_scores(levels, variances, shared, outcome))
    chances = _chances_at_mode(levels, variances, outcome)
    return _errors(outcome, chances), chances
