"""What the built-in learners share: one value for each input column, and inputs that may be missing."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from uhgf_jax._data.scales import spread
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.columns import FRACTION, Column
from uhgf_jax._learners.base.component import in_words
from uhgf_jax._learners.base.distributions import Chance, Point
from uhgf_jax._learners.base.parameters import REAL, Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._learners.base.starts import starting_level
from uhgf_jax._messages import require_choice, require_count

STARTING_VALUE = {"value0": "the outcome that is expected before the first trial and after a reset"}
NOISE = {"variance_u": "how noisy outcomes are believed to be: their noise variance"}


@dataclass(frozen=True)
class _Armed(Learner):
    arms: int = 1

    def __post_init__(self) -> None:
        require_count("arms", self.arms)

    @property
    def _untested(self) -> bool:  # type: ignore[override]
        """A user's subclass is not covered by our tests."""
        return not type(self).__module__.startswith("uhgf_jax.")

    def _described(self, name: str, *traits: str) -> str:
        """`name` with the arms and `traits`. A user's subclass may no longer be that model."""
        if self._untested:
            return super()._description
        traits = (f"{self.arms} arms",) * (self.arms > 1) + traits
        return name + f" with {in_words(traits)}" * bool(traits)

    def _each(self, value: Any) -> Any:
        """The same starting value for every arm."""
        return value if self.arms == 1 else [value] * self.arms

    def _weak_prior(self, name: str, value: float, trials: Trials) -> Any:
        import numpyro.distributions as dist

        if name == "value0" and self._parameters[name].domain == REAL and not any(self.binary_inputs):
            return dist.Normal(value, spread(trials.inputs))
        return super()._weak_prior(name, value, trials)


@dataclass(frozen=True)
class _Rewarded(_Armed):
    """Takes binary or continuous inputs. Unless overridden, it predicts its state `value`."""

    rewards: str = "binary"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("rewards", self.rewards, ("binary", "continuous"))

    @property
    def _binary(self) -> bool:
        return self.rewards == "binary"

    @property
    def _columns(self) -> tuple[Column, ...]:
        """An error is linear in the input, so a fraction is a weaker outcome. A user's subclass may assume 0 or 1."""
        columns = super()._columns
        return tuple(Column(name, FRACTION) for name, _ in columns) if self._binary and not self._untested else columns

    def _described(self, name: str, *traits: str) -> str:
        return super()._described(name, *["continuous rewards"] * (not self._binary), *traits)

    def _starting_value(self, trials: Trials) -> dict[str, Any]:
        return {} if self._binary else {"value0": starting_level(trials.inputs, columns=self.arms)}

    def _unit(self, trials: Trials) -> float:
        """The size of a typical error."""
        return 1.0 if self._binary else spread(trials.inputs)

    def predict(self, params: Params, state: Any, trial: Trials) -> Any:
        return (Chance if self._binary else Point)(state["value"])


def seen_and_error(trial: Trials, expected: Array) -> tuple[Array, Array]:
    """Which inputs were observed, and their errors, with 0 for the others."""
    seen = ~jnp.isnan(trial.inputs)
    return seen, jnp.where(seen, trial.inputs - expected, 0.0)


def mean_of_seen(seen: Array, values: Array) -> Array:
    """Over the arms that were observed: usually the chosen one's value."""
    return sum(jnp.where(seen, values, 0.0)) / jnp.maximum(sum(seen.astype(values.dtype)), 1.0)
