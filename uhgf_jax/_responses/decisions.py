"""The joint distribution of one trial's choice and its time, under a diffusion or a race."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from uhgf_jax._learners.base.distributions import Bernoulli, Categorical
from uhgf_jax._responses import passage
from uhgf_jax._responses.drawing import Lapsing, Responses, among, guessed
from uhgf_jax.kernels._elementary import at_least, at_most, decaying_exp, log, total


@dataclass
class Decision(Responses):
    """A choice among `options` and its time. A lapse is a guess, after an exponential time with a mean of 1 s."""

    rates: list[Array]
    boundary: Array
    delay: Array
    lapse: Any
    offered: Array | None
    seconds: float
    start: Any = None

    def _attentive_choice(self) -> Any:
        raise NotImplementedError

    def _log_density(self, choice: Array, time: Array) -> Array:
        raise NotImplementedError

    def _draw(self, key: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _untimed(self, choice: Array) -> Any:
        return -jnp.inf

    @property
    def _flags(self) -> list[Any]:
        return [True] * len(self.rates) if self.offered is None else list(jnp.unstack(self.offered))

    @property
    def first(self) -> Any:
        choice = self._attentive_choice()
        if self.lapse is not None:
            choice = Lapsing(choice, self.lapse, len(self.rates))
        return choice if self.offered is None else among(choice, self.offered, self.delay.dtype)

    def score(self, values: Array, missing: Array) -> Array:
        choice, time = jnp.where(missing[0], 0.0, values[0]), jnp.where(missing[1], 1.0, self.seconds * values[1])
        decided = time > self.delay
        score = self._log_density(choice, jnp.where(decided, time - self.delay, 1.0))
        score = jnp.where(missing[1], self._untimed(choice), jnp.where(decided, score, -jnp.inf))
        if self.lapse is not None:
            count = len(self.rates) if self.offered is None else self.offered.sum().astype(score.dtype)
            stray = jnp.where(missing[1], 0.0, -time)
            larger = jax.lax.stop_gradient(at_least(score, stray))
            parts = (1.0 - self.lapse) * decaying_exp(score - larger), self.lapse / count * decaying_exp(stray - larger)
            score = larger + log(at_least(total(parts), jnp.finfo(score.dtype).tiny))
        known = total([(choice == at) & flag for at, flag in enumerate(self._flags)]) & (time > 0)
        score = jnp.where(known, score + jnp.where(missing[1], 0.0, math.log(self.seconds)), -jnp.inf)
        return jnp.where(missing[0], 0.0, score).astype(values.dtype)

    def draw(self, key: Array, dtype: Any) -> Array:
        deciding, lapsing, guessing, timing = jax.random.split(key, 4)
        choice, time = self._draw(deciding)
        time += self.delay
        if self.lapse is not None:
            lapses = jax.random.bernoulli(lapsing, self.lapse)
            choice = jnp.where(lapses, guessed(guessing, len(self.rates), self.offered), choice)
            time = jnp.where(lapses, jax.random.exponential(timing, (), dtype), time)
        return jnp.stack([choice.astype(dtype), (time / self.seconds).astype(dtype)])


class Walk(Decision):
    """Every entry of `rates` is the rate towards the upper bound."""

    @property
    def _ends(self) -> tuple[Any, Any]:
        """The options at the lower and at the upper bound."""
        lower: Any = 0
        upper: Any = 1
        for at in range(len(self.rates)) if self.offered is not None else ():
            upper = jnp.where(self._flags[at], at, upper)
            lower = jnp.where(self._flags[-1 - at], len(self.rates) - 1 - at, lower)
        return lower, upper

    def _towards(self, upper: Any) -> tuple[Array, Array, Array]:
        start = at_most(at_least(self.start, 1e-6), 1.0 - 1e-6)
        return jnp.where(upper, self.rates[0], -self.rates[0]), self.boundary, jnp.where(upper, 1.0 - start, start)

    def _attentive_choice(self) -> Any:
        down, up = (passage.wiener_log_chance(*self._towards(upper)) for upper in (False, True))
        if self.offered is None:
            return Bernoulli(up - down)
        return Categorical([jnp.where(at == self._ends[1], up, down) for at in range(len(self.rates))])

    def _untimed(self, choice: Array) -> Array:
        return passage.wiener_log_chance(*self._towards(choice == self._ends[1]))

    def _log_density(self, choice: Array, time: Array) -> Array:
        return passage.wiener_log_density(time, *self._towards(choice == self._ends[1]))

    def _draw(self, key: Array) -> tuple[Array, Array]:
        choosing, timing = jax.random.split(key)
        up = jax.random.bernoulli(choosing, jnp.exp(passage.wiener_log_chance(*self._towards(True))))
        return jnp.where(up, *self._ends[::-1]), passage.wiener_time(timing, *self._towards(up))


class Racing(Decision):
    def _attentive_choice(self) -> Any:
        return Categorical(passage.race_log_chances(self.rates, self.boundary, self._flags))

    def _log_density(self, choice: Array, time: Array) -> Array:
        return passage.race_log_density(time, choice, self.rates, self.boundary, self._flags)

    def _draw(self, key: Array) -> tuple[Array, Array]:
        arriving, timing = jax.random.split(key)
        rates = jnp.stack(self.rates)
        # One that drifts away may still arrive, and then as soon as if it had drifted towards the bound.
        arrives = jax.random.uniform(arriving, rates.shape, rates.dtype) < jnp.exp(2.0 * self.boundary * rates)
        times = passage.wald_time(timing, jnp.abs(rates), self.boundary)
        times = jnp.where(arrives & jnp.array(self._flags), times, jnp.inf)
        return jnp.argmin(times), jnp.min(times)
