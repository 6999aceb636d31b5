"""A learner that infers which of a few states the world is in."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._learners.base.distributions import Chance
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.rivals.arms import _Armed
from uhgf_jax._messages import require_count
from uhgf_jax.kernels._elementary import at_least, log, total


class _Outcomes(NamedTuple):
    """The chances of the inputs 0, 1, 2, ..."""

    chances: list[Array]

    @property
    def mean(self) -> Array:
        return total([code * chance for code, chance in enumerate(self.chances)])

    @property
    def variance(self) -> Array:
        return at_least(total([(code - self.mean) ** 2 * chance for code, chance in enumerate(self.chances)]), 1e-30)

    def log_prob(self, value: Array) -> Array:
        return log(at_least(_chance_of(value, self.chances), 1e-30))

    def sample(self, key: Array) -> Array:
        return jax.random.categorical(key, jnp.log(jnp.stack(self.chances, axis=-1)))


def _chance_of(value: Array, chances: list[Any]) -> Array:
    return total([jnp.where(value == code, chance, 0.0) for code, chance in enumerate(chances)])


def _row(params: Params, prefix: str, size: int, remainder: int) -> list[Any]:
    """Probabilities that sum to 1: the entry `remainder` takes what the named ones leave."""
    named = [params[f"{prefix}_{index}"] for index in range(size) if index != remainder]
    if size > 2:
        named = [chance / at_least(total(named), 1.0) for chance in named]
    return [*named[:remainder], at_least(1.0 - total(named), 0.0), *named[remainder:]]


@dataclass(frozen=True)
class HiddenMarkov(_Armed):
    """The forward filter of a hidden Markov model (Rabiner 1989), as Hampton et al. (2006) used for reversals.

        state_i = prior_i P(input | i), normalised
        prior_j = sum of state_i P(j | i), for the next trial

    `transition_i_j` is P(j | i), `emission_i_k` is P(input = k | i) and `initial_i` is the first prior. Staying,
    the input 0 and the state 0 take what is left; a row that would exceed 1 is scaled down. Each arm has a chain
    of its own, which moves on whether or not it is chosen. Transitions have the prior Beta(1, 9 (states - 1)).
    For two outcomes each emission has a Beta prior of mean its default (0.15 to 0.85) and concentration 10; for
    more, emissions are fixed. The first prior is fixed, and uniform.

    Args:
        arms: The number of input columns.
        states: How many hidden states.
        outcomes: How many values the input takes, counting from 0. With more than two, the predicted mean is
            that of those codes, so it is the input's surprise that has meaning.
    """

    states: int = 2
    outcomes: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("states", self.states, least=2)
        require_count("outcomes", self.outcomes, least=2)

    def _emission(self, state: int, outcome: int) -> float:
        if self.outcomes == 2:
            return 0.85 - 0.7 * state / (self.states - 1)
        return 0.7 if state % self.outcomes == outcome else 0.3 / (self.outcomes - 1)

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        states = range(self.states)
        return (
            {f"transition_{i}_{j}": 0.1 / (self.states - 1) for i in states for j in states if i != j}
            | {f"emission_{i}_{k}": round(self._emission(i, k), 12) for i in states for k in range(1, self.outcomes)}
            | {f"initial_{i}": 1.0 / self.states for i in states[1:]}
        )

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.default_params)

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        lines = {
            "transition": "the believed chance that hidden state {} gives way to state {} on the next trial",
            "emission": "the believed chance that hidden state {} gives the outcome {}",
            "initial": "the believed chance of starting in hidden state {}",
        }
        parts = {name: name.split("_") for name in self.default_params}
        return {name: lines[kind].format(*numbers) for name, (kind, *numbers) in parts.items() if kind in lines}

    @property
    def _description(self) -> str:
        traits = [f"{self.states} hidden states"] + [f"{self.outcomes} outcomes"] * (self.outcomes > 2)
        return self._described("a hidden Markov model (Rabiner 1989; Hampton et al. 2006)", *traits)

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        priors = {}
        for name, default in self.default_params.items():
            if name.startswith("transition"):
                priors[name] = dist.Beta(1.0, 9.0 * (self.states - 1))
            elif name.startswith("emission") and self.outcomes == 2:
                priors[name] = dist.Beta(10.0 * default, 10.0 * (1.0 - default))
        return priors

    def _check_inputs(self, inputs: Any) -> None:
        strange = ~np.isin(inputs, np.arange(self.outcomes)) & ~np.isnan(inputs)
        refuse_where(strange, inputs, "An input", f"It must be from 0 to {self.outcomes - 1}, or NaN: recode it.")

    def _names(self, kind: str) -> list[str]:
        return [f"{kind}{state}" + "_arm" * (self.arms > 1) for state in range(self.states)]

    def _emissions(self, params: Params) -> list[list[Any]]:
        return [_row(params, f"emission_{state}", self.outcomes, 0) for state in range(self.states)]

    def init(self, params: Params) -> dict[str, Any]:
        first = list(map(self._each, _row(params, "initial", self.states, 0)))
        return dict(zip(self._names("state") + self._names("prior"), first * 2, strict=True))

    def predict(self, params: Params, state: Any, trial: Trials) -> Any:
        rows = list(zip(self._names("prior"), self._emissions(params), strict=True))
        chances = [total([state[name] * row[outcome] for name, row in rows]) for outcome in range(self.outcomes)]
        return Chance(chances[1]) if self.outcomes == 2 else _Outcomes(chances)

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        # The floor lets the prior stand if no state could have given the input.
        joint = [
            state[name] * jnp.where(jnp.isnan(trial.inputs), 1.0, at_least(_chance_of(trial.inputs, row), 1e-15))
            for name, row in zip(self._names("prior"), self._emissions(params), strict=True)
        ]
        posterior = [weight / total(joint) for weight in joint]
        moves = [_row(params, f"transition_{i}", self.states, i) for i in range(self.states)]
        prior = [
            total([chance * row[j] for chance, row in zip(posterior, moves, strict=True)]) for j in range(self.states)
        ]
        return dict(zip(self._names("state") + self._names("prior"), posterior + prior, strict=True))
