"""What each kind of input makes of an observation, given its prediction. Elementwise."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from uhgf_jax._learners.base.beliefs import NodeBeliefs
from uhgf_jax.kernels._elementary import at_least, log_sigmoid, normal_log_density, reciprocal, sigmoids


class Reading(NamedTuple):
    """An input beside its prediction. A missing one has `error` 0, and finite values elsewhere than in `given`."""

    given: Array
    observed: Array
    value: Array  # for a binary input, the probability that it was a 1
    level: Array  # the predicted mean, or log-odds
    mean: Array
    variance: Array
    error: Array
    log_density: Array
    weight: Any  # the log-likelihood's slope in `level` is weight times error
    precision: Array  # minus its curvature
    noise: Any = None
    doubt: Any = None  # the curvature lost to not knowing the outcome; None if the outcome is 0 or 1


def _present(given: Array) -> tuple[Array, Array]:
    observed = ~jnp.isnan(given)
    return observed, jnp.where(observed, given, 0.0)


def continuous(given: Array, level: Array, variance: Array, noise: Array) -> Reading:
    """`variance` is that of `level`."""
    observed, value = _present(given)
    error, variance, precision = jnp.where(observed, value - level, 0.0), variance + noise, reciprocal(noise)
    log_density = normal_log_density(error, variance)
    return Reading(given, observed, value, level, level, variance, error, log_density, precision, precision, noise)


def binary(given: Array, logit: Array) -> Reading:
    (observed, value), (p, q) = _present(given), sigmoids(logit)
    error, variance = jnp.where(observed, jnp.where(value == 1, q, -p), 0.0), p * q
    log_density = log_sigmoid((2.0 * value - 1.0) * logit)
    return Reading(given, observed, value, logit, p, variance, error, log_density, 1.0, variance)


def soft(given: Array, logit: Array) -> Reading:
    """The log-likelihood is that of a 1 and that of a 0, weighted by their probabilities."""
    (observed, value), (p, q) = _present(given), sigmoids(logit)
    error, variance = jnp.where(observed, value * q - (1.0 - value) * p, 0.0), p * q
    log_density = value * log_sigmoid(logit) + (1.0 - value) * log_sigmoid(-logit)
    return Reading(given, observed, value, logit, p, variance, error, log_density, 1.0, variance, doubt=0.0)


def noisy(given: Array, logit: Array, noise: Array, eta0: Any, eta1: Any) -> Reading:
    """A mixture of two Gaussians. Its curvature vanishes for a signal that favours neither."""
    (observed, signal), (p, q) = _present(given), sigmoids(logit)
    perceived = logit + (eta1 - eta0) * (signal - 0.5 * (eta0 + eta1)) * reciprocal(noise)
    one, zero = sigmoids(perceived)
    # The joint density with either outcome, over that outcome's posterior. The likelier one loses no digits.
    sign, centre = jnp.where(perceived > 0, 1.0, -1.0), jnp.where(perceived > 0, eta1, eta0)
    log_density = log_sigmoid(sign * logit) + normal_log_density(signal - centre, noise) - log_sigmoid(sign * perceived)
    error, variance, doubt = jnp.where(observed, one * q - zero * p, 0.0), p * q, one * zero
    precision = at_least(variance - doubt, 0.0)
    return Reading(given, observed, one, logit, p, variance, error, log_density, 1.0, precision, noise, doubt)


def record(seen: Reading, learning_rate: Array, **fields: Any) -> NodeBeliefs:
    return NodeBeliefs(
        mean=seen.given,
        variance=seen.noise,
        predicted_mean=seen.mean,
        predicted_variance=seen.variance,
        prediction_error=seen.error,
        learning_rate=jnp.where(seen.observed, learning_rate, 0.0),
        surprise=jnp.where(seen.observed, -seen.log_density, 0.0),
        **fields,
    )


def binary_record(seen: Reading, posterior_logit: Array) -> NodeBeliefs:
    p, q = sigmoids(posterior_logit)
    remaining = seen.value * q - (1.0 - seen.value) * p
    # An error that is a small difference of two probabilities is mostly rounding.
    telling = jnp.abs(seen.error) > 100.0 * jnp.finfo(p.dtype).eps * seen.value * (1.0 - seen.value)
    rate = 1.0 - remaining * reciprocal(jnp.where(telling, seen.error, 1.0))
    return record(seen, jnp.where(telling, rate, 0.0), predicted_logit=seen.level)
