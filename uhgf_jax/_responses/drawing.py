"""One trial's responses as a whole, with the choice kept to the options on offer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from uhgf_jax._learners.base.distributions import Categorical
from uhgf_jax.kernels._elementary import decaying_exp, log, total


def is_discrete(part: Any) -> bool | None:
    """None if the distribution does not say."""
    return getattr(getattr(part, "support", None), "is_discrete", None)


def score_of(part: Any, value: Array) -> Array:
    if not is_discrete(part):
        return part.log_prob(value)
    possible = part.support(value)
    score = part.log_prob(jnp.where(possible, value, part.support.feasible_like(value)).astype(int))
    return jnp.where(possible, score, -jnp.inf)


def among(choice: Any, offered: Array, dtype: Any) -> Any:
    """The choice, given that it is one of those on offer. A distribution may know a better way than rescaling."""
    if not hasattr(choice, "among"):
        choice = Categorical([score_of(choice, jnp.asarray(option, dtype)) for option in range(len(offered))])
    return choice.among(offered)


class Lapsing(NamedTuple):
    """With the probability `lapse`, any of the `options`, or of those `offered`, is picked at random."""

    attentive: Any
    lapse: Any
    options: int
    offered: Array | None = None

    def among(self, offered: Array) -> "Lapsing":
        return self._replace(attentive=among(self.attentive, offered, jnp.result_type(self.lapse)), offered=offered)

    def log_prob(self, value: Array) -> Array:
        score = self.attentive.log_prob(value)
        count = self.options if self.offered is None else self.offered.sum().astype(score.dtype)
        mixed = log((1.0 - self.lapse) * decaying_exp(score) + self.lapse / count)
        return jnp.where(score == -jnp.inf, score, mixed)

    def sample(self, key: Array) -> Array:
        choosing, lapsing, guessing = jax.random.split(key, 3)
        guess = guessed(guessing, self.options, self.offered)
        return jnp.where(jax.random.bernoulli(lapsing, self.lapse), guess, self.attentive.sample(choosing))


def guessed(key: Array, options: int, offered: Array | None) -> Array:
    if offered is None:
        return jax.random.randint(key, (), 0, options)
    return jax.random.categorical(key, jnp.where(offered, 0.0, -jnp.inf))


class Responses:
    """The distribution of all of a trial's response columns. These are independent; a subclass's need not be."""

    def __init__(self, parts: Sequence[Any], owner: str) -> None:
        self.parts, self.owner = parts, owner

    @property
    def first(self) -> Any:
        """Of the first column alone."""
        return self.parts[0]

    def score(self, values: Array, missing: Array) -> Array:
        scores = []
        for column, part in enumerate(self.parts):
            value, support = values[column], getattr(part, "support", None)
            value = jnp.where(missing[column], 1.0 if support is None else support.feasible_like(value), value)
            if jnp.shape(score := score_of(part, value)) != ():
                raise ValueError(
                    f"{self.owner} must describe one trial's scalar response, "
                    f"but its log_prob has shape {jnp.shape(score)}."
                )
            scores.append(jnp.where(missing[column], 0.0, score).astype(value.dtype))
        return total(scores)

    def draw(self, key: Array, dtype: Any) -> Array:
        """`(columns,)`."""
        return jnp.stack([jnp.asarray(x.sample(jax.random.fold_in(key, at)), dtype) for at, x in enumerate(self.parts)])
