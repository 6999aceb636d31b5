"""The distributions of the built-in models: NumPyro's methods, on arithmetic that vectorises."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._runtime.primitives import FEWEST_STACKED
from uhgf_jax.kernels._elementary import decaying_exp, log, log_sigmoid, normal_log_density, total


class Bernoulli(NamedTuple):
    logit: Array

    @property
    def mean(self) -> Array:
        return jax.nn.sigmoid(self.logit)

    @property
    def options(self) -> int:
        return 2

    def log_prob(self, value: Array) -> Array:
        return jnp.where((value == 0) | (value == 1), log_sigmoid((2.0 * value - 1.0) * self.logit), -jnp.inf)

    def sample(self, key: Array) -> Array:
        return jax.random.bernoulli(key, jax.nn.sigmoid(self.logit))


class Chance(NamedTuple):
    """A prediction of a binary input, by its probability."""

    mean: Array

    def sample(self, key: Array) -> Array:
        return jax.random.bernoulli(key, self.mean)


class Point(NamedTuple):
    """A prediction that says nothing of its own uncertainty, and so cannot score or draw an input."""

    mean: Array


class Categorical(NamedTuple):
    logits: list[Array]

    @property
    def options(self) -> int:
        return len(self.logits)

    def among(self, offered: Array) -> "Categorical":
        flags = jnp.unstack(offered)
        return Categorical([jnp.where(flag, x, -jnp.inf) for flag, x in zip(flags, self.logits, strict=True)])

    def log_prob(self, value: Array) -> Array:
        if len(self.logits) >= FEWEST_STACKED:
            logits = jnp.stack(self.logits)
            logits -= lax.stop_gradient(logits).max()
            marks = value == jnp.arange(len(logits))
            score = jnp.where(marks, logits, 0.0).sum() - log(decaying_exp(logits).sum())
            return jnp.where(marks.any(), score, -jnp.inf)
        largest = lax.stop_gradient(reduce(jnp.maximum, self.logits))
        chosen: Any = -jnp.inf
        for option, logit in enumerate(self.logits):
            chosen = jnp.where(value == option, logit, chosen)
        return (chosen - largest) - log(total([decaying_exp(logit - largest) for logit in self.logits]))

    def sample(self, key: Array) -> Array:
        return jax.random.categorical(key, jnp.stack(self.logits))


class Normal(NamedTuple):
    mean: Array
    variance: Array

    def log_prob(self, value: Array) -> Array:
        return normal_log_density(value - self.mean, self.variance)

    def sample(self, key: Array) -> Array:
        return self.mean + jnp.sqrt(self.variance) * jax.random.normal(key, jnp.shape(self.mean), self.mean.dtype)


class LogNormal(NamedTuple):
    of_log: Normal

    def log_prob(self, value: Array) -> Array:
        return jnp.where(value > 0, self.of_log.log_prob(log(value)) - log(value), -jnp.inf)

    def sample(self, key: Array) -> Array:
        return jnp.exp(self.of_log.sample(key))
