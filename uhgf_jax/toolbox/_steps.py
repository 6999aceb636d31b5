"""The toolbox's predictions and updates of single states, where they are not those of `kernels`."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax.kernels import Gaussian, lambert_w0_exp
from uhgf_jax.kernels._elementary import at_least, log, reciprocal, saturating_exp, sigmoids


def predicted(belief: NodeBeliefs, values: Params, suffix: str, log_variance: Any, dt: Any = 1.0) -> Gaussian:
    """Drift and reversion are those of the parameters that end in `suffix`, where the model has them."""
    rate = values.get(f"rho{suffix}", 0.0)
    if f"phi{suffix}" in values:
        rate = rate + values[f"phi{suffix}"] * (values[f"m{suffix}"] - belief.mean)
    step_variance = saturating_exp(jnp.asarray(log_variance, belief.mean.dtype))
    return Gaussian(belief.mean + dt * rate, belief.variance + step_variance)


def record(prior: Gaussian, posterior: Gaussian, gain: Any, weighted_error: Any) -> NodeBeliefs:
    shift = posterior.mean - prior.mean
    volatility_error = (posterior.variance + shift**2) * reciprocal(prior.variance) - 1.0
    weights = posterior.variance * weighted_error, posterior.variance * gain
    return NodeBeliefs(*posterior, *prior, shift, volatility_error, *weights)


def value_step(prior: Gaussian, precision: Any, gain: Any, error: Array, weight: Any = 1.0) -> NodeBeliefs:
    variance = reciprocal(reciprocal(prior.variance) + precision)
    return record(prior, Gaussian(prior.mean + variance * gain * error, variance), gain, weight * error)


class Child(NamedTuple):
    """A volatility child: its step variance is exp(kappa x + offset), and it had the variance `before`."""

    kappa: Any
    offset: Any
    before: Array
    now: NodeBeliefs

    def step_variance(self, x: Array) -> Array:
        return saturating_exp(self.kappa * x + self.offset)

    def weight_and_error(self, x: Array) -> tuple[Array, Array]:
        precision = reciprocal(self.before + self.step_variance(x))
        return self.step_variance(x) * precision, self.beta * precision - 1.0

    def as_predicted(self, previous_mean: Array) -> tuple[Array, Array]:
        """The same at the parent's previous mean, but from the variance that the child did predict."""
        weight = self.step_variance(previous_mean) * reciprocal(self.now.predicted_variance)
        return weight, self.now.volatility_prediction_error

    @property
    def beta(self) -> Array:
        return self.now.variance + self.now.prediction_error**2

    def slope(self, weight: Array, error: Any) -> Array:
        return 0.5 * self.kappa * weight * error

    def curvature(self, weight: Array, error: Array) -> Array:
        return 0.5 * self.kappa**2 * weight * (weight + (2.0 * weight - 1.0) * error)

    def concave_curvature(self, weight: Array) -> Array:
        return 0.5 * self.kappa**2 * weight * (1.0 - weight)


@jax.jit
def _unbounded(prior: Gaussian, child: Child) -> Gaussian:
    precision, weight = reciprocal(prior.variance), child.weight_and_error(prior.mean)[0]
    variance = reciprocal(precision + child.concave_curvature(weight))
    # The paper takes this error at the predicted mean, and the toolbox at the previous one.
    first = Gaussian(prior.mean + variance * child.slope(weight, child.now.volatility_prediction_error), variance)

    kappa = jnp.where(child.kappa == 0, 1.0, child.kappa)
    h = 0.5 * kappa**2 * prior.variance
    mode = prior.mean + (lambert_w0_exp(log(h) + log(child.beta) + h - kappa * prior.mean - child.offset) - h) / kappa
    weight, error = child.weight_and_error(mode)
    full = precision + child.curvature(weight, error)
    variance = reciprocal(jnp.where(full > 0, full, precision + child.concave_curvature(weight)))
    mean = mode + variance * (child.slope(weight, error) - precision * (mode - prior.mean))
    usable = (child.kappa != 0) & (jnp.abs(mean) + variance < jnp.inf)
    second = Gaussian(jnp.where(usable, mean, first.mean), jnp.where(usable, variance, first.variance))

    def energy(x: Array) -> Array:
        total = child.before + child.step_variance(x)
        return -0.5 * (log(total) + child.beta * reciprocal(total) + precision * (x - prior.mean) ** 2)

    share, rest = sigmoids(energy(second.mean) - energy(first.mean))
    apart = second.mean - first.mean
    return Gaussian(first.mean + share * apart, rest * first.variance + share * (second.variance + rest * apart**2))


def volatility_step(
    update: str, prior: Gaussian, previous_mean: Array, child: Child, for_precision: Child | None = None
) -> NodeBeliefs:
    """`update` is the prefix of the model's name. The eHGF can take its precision from another child."""
    weight, error = child.as_predicted(previous_mean)
    if update == "uhgf":
        posterior = _unbounded(prior, child)
    elif update == "ehgf":
        mean, other = prior.mean + prior.variance * child.slope(weight, error), for_precision or child
        gained = at_least(other.curvature(*other.weight_and_error(mean)), 0.0)
        posterior = Gaussian(mean, reciprocal(reciprocal(prior.variance) + gained))
    else:
        variance = reciprocal(reciprocal(prior.variance) + child.curvature(weight, error))
        posterior = Gaussian(prior.mean + variance * child.slope(weight, error), variance)
    return record(prior, posterior, child.slope(weight, 1.0), error * reciprocal(child.now.predicted_variance))


class Ladder(NamedTuple):
    """States, lowest first, each the volatility child of the next."""

    names: Sequence[str]
    values: Params
    previous: Beliefs
    dt: Any

    def _offset(self, name: str, *, timed: bool = True) -> Any:
        return self.values[f"omega_{name}"] + (log(self.dt) if timed and self.dt is not None else 0.0)

    def predicted(self, level: int, *, timed: bool = True) -> Gaussian:
        name = self.names[level]
        log_variance = self._offset(name, timed=timed)
        for parent in self.names[level + 1 : level + 2]:
            log_variance = log_variance + self.values[f"kappa_{name}_{parent}"] * self.previous[parent].mean
        return predicted(
            self.previous[name], self.values, f"_{name}", log_variance, 1.0 if self.dt is None else self.dt
        )

    def climb(self, update: str, lowest: NodeBeliefs) -> Mapping[str, NodeBeliefs]:
        nodes = {self.names[0]: lowest}
        for level, (name, parent) in enumerate(pairwise(self.names), 1):
            kappa = self.values[f"kappa_{name}_{parent}"]
            child = Child(kappa, self._offset(name), self.previous[name].variance, nodes[name])
            nodes[parent] = volatility_step(update, self.predicted(level), self.previous[parent].mean, child)
        return nodes
