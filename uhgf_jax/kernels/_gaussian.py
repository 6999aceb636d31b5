"""Gaussian beliefs: how they are carried forward in time and how value children move them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jax import Array

from uhgf_jax._runtime.versions import inlined
from uhgf_jax.kernels._elementary import reciprocal, saturating_exp, total
from uhgf_jax.kernels._shapes import require_broadcastable


class Gaussian(NamedTuple):
    """A belief. Both fields are scalars, or arrays of one shape."""

    mean: Array
    variance: Array


class ValueChild(NamedTuple):
    """What a value child tells its parent. Both fields have the shape of the parent's belief.

    Attributes:
        precision: Minus the curvature of the child's log-likelihood in the parent's value.
        pull: Its slope, at the parent's predicted mean.
    """

    precision: Array
    pull: Array


@inlined
def predict(belief: Gaussian, log_step_variance: Array, drift: Any = 0.0, autoconnection: Any = 1.0) -> Gaussian:
    """The belief one step on, elementwise: N(autoconnection mean + drift, variance + exp(log_step_variance)).

    Args:
        belief: The previous posterior.
        log_step_variance: log(dt) + omega + sum of kappa times each volatility parent's previous mean.
        drift: The expected change over the whole step.
        autoconnection: Lambda.
    """
    require_broadcastable(
        "predict", belief=belief, log_step_variance=log_step_variance, drift=drift, autoconnection=autoconnection
    )
    return Gaussian(autoconnection * belief.mean + drift, belief.variance + saturating_exp(log_step_variance))


@inlined
def value_update(prediction: Gaussian, children: Sequence[ValueChild]) -> Gaussian:
    """Fold value children into a prediction, elementwise: precisions add, and the mean follows the pulls."""
    require_broadcastable("value_update", prediction=prediction, children=children)
    if not children:
        return prediction
    variance = reciprocal(reciprocal(prediction.variance) + total([child.precision for child in children]))
    return Gaussian(prediction.mean + variance * total([child.pull for child in children]), variance)
