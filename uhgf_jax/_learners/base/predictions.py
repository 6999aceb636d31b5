"""Reads any distribution that a learner predicts as the fields of its input nodes."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._learners.base.distributions import Bernoulli, Chance
from uhgf_jax._learners.base.kinks import off_the_kink
from uhgf_jax.kernels._elementary import at_least, at_most, log, log_sigmoid, sigmoids

# How far rounding may take a probability outside [0, 1].
_SLACK = 1e-6


def _moment(distribution: Any, name: str) -> Any:
    try:
        value = getattr(distribution, name, None)
    except NotImplementedError:
        return None
    return None if callable(value) else value


def _is_bernoulli(distribution: Any) -> bool:
    if not hasattr(distribution, "support"):
        return isinstance(distribution, Bernoulli | Chance)
    from numpyro.distributions import constraints  # loaded already, by whoever made the distribution

    return isinstance(distribution.support, type(constraints.boolean))


class Prediction:
    """Of one input column, or of several if the distribution's mean is a vector."""

    logit: Array | None = None
    variance: Array | None = None
    # Of a 1 and of a 0, if the learner gave a probability and not its log-odds.
    _chances: tuple[Array, Array] | None = None

    @staticmethod
    def accepts(distribution: Any) -> bool:
        mean = _moment(distribution, "mean")
        return mean is not None and jnp.ndim(mean) <= 1

    def __init__(self, distribution: Any, dtype: Any) -> None:
        self.distribution, self.binary = off_the_kink(distribution), _is_bernoulli(distribution)
        self.has_density = self.binary or hasattr(distribution, "log_prob")
        self.mean = jnp.asarray(distribution.mean, dtype)
        self.columns = self.mean.size
        if self.binary:
            self._read_probability(dtype)
        elif self.has_density:
            variance = _moment(distribution, "variance")
            self.variance = jnp.broadcast_to(
                jnp.asarray(jnp.inf if variance is None else variance, dtype), self.mean.shape
            )

    def _read_probability(self, dtype: Any) -> None:
        given = self.distribution
        logit = given.logit if isinstance(given, Bernoulli) else getattr(given, "__dict__", {}).get("logits")
        if logit is not None and "probs" not in getattr(given, "arg_constraints", ()):
            self.logit = jnp.asarray(logit, dtype)
            self.mean, against = sigmoids(self.logit)
        else:
            # A probability can round to exactly 0 or 1, where it would make the other outcome impossible.
            floor, against = float(jnp.finfo(dtype).eps), 1.0 - self.mean
            self._chances = at_least(self.mean, floor), at_least(against, floor)
            self.logit = log(self._chances[0]) - log(self._chances[1])
        self.variance = self.mean * against

    def is_valid(self) -> Array:
        if self.binary:
            return jnp.abs(self.mean - 0.5) <= 0.5 + _SLACK
        finite = jnp.abs(self.mean) < jnp.inf
        return finite if self.variance is None else finite & (self.variance > 0)

    def surprise(self, value: Array) -> Array | None:
        """0 where `value`, which is shaped like the mean, is missing."""
        missing = jnp.isnan(value)
        if self.logit is not None:
            chances, share = self._chances, jnp.where(missing, 0.0, value)
            one, zero = (
                (log(at_most(x, 1.0)) for x in chances) if chances else map(log_sigmoid, (self.logit, -self.logit))
            )
            # A fraction counts as that much of a 1, and the rest of a 0.
            mixed = jnp.where(share == 1, one, jnp.where(share == 0, zero, share * one + (1.0 - share) * zero))
            return jnp.where(missing, 0.0, -mixed)
        if not self.has_density:
            return None
        support = getattr(self.distribution, "support", None)
        harmless = lax.stop_gradient(self.mean) if support is None else support.feasible_like(value)
        score = self.distribution.log_prob(jnp.where(missing, harmless, value))
        return jnp.where(missing, 0.0, -score).astype(value.dtype)
