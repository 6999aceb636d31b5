"""A learner whose rate follows its recent errors."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.starts import starting_size
from uhgf_jax._learners.rivals.arms import STARTING_VALUE, _Rewarded, seen_and_error
from uhgf_jax.kernels._elementary import at_most


@dataclass(frozen=True)
class PearceHall(_Rewarded):
    """Learns faster after large errors (Pearce & Hall 1980). With the error `d = input - value`:

        value += min(1, intensity associability) d
        associability += recency (|d| - associability)

    `recency` is fixed at 1, the original model; free it for the hybrid of Li et al. (2011). An arm that is not
    observed stays as it was. For binary rewards `intensity` and `associability0` have uniform priors and `value0`
    is 0.5. For continuous ones, with s the inputs' SD, they are LogNormal(log(0.3 / s), 1), s and the inputs' mean.
    With continuous arms `associability0` is LogNormal(log s, 1), and `value0` is free, as for `RescorlaWagner`.

    Args:
        arms, rewards: As for `RescorlaWagner`.
    """

    meanings = {
        "intensity": "the learning rate for each unit of associability",
        "associability0": "the associability, which scales the learning rate, before the first trial",
        "recency": "how much the last error's size counts in the associability, against earlier ones",
        **STARTING_VALUE,
    }

    @property
    def _description(self) -> str:
        return self._described("a Pearce-Hall learner (Pearce & Hall 1980)")

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {"intensity": 0.5, "associability0": 0.5, "recency": 1.0, "value0": 0.5 if self._binary else 0.0}

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.default_params) if self._binary else ("recency",)

    @property
    def positive(self) -> tuple[str, ...]:  # type: ignore[override]
        return () if self._binary else ("intensity", "associability0")

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        if self._binary:
            return {"intensity": dist.Beta(1.0, 1.0), "associability0": dist.Beta(1.0, 1.0)}
        unit = self._unit(trials)
        first = {"associability0": starting_size(unit, columns=self.arms, power=1)} | self._starting_value(trials)
        return {"intensity": dist.LogNormal(np.log(0.3 / unit), 1.0)} | first

    def init(self, params: Params) -> dict[str, Any]:
        return {"value": self._each(params["value0"]), "associability": self._each(params["associability0"])}

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        (seen, error), associability = seen_and_error(trial, state["value"]), state["associability"]
        return {
            "value": state["value"] + at_most(params["intensity"] * associability, 1.0) * error,
            "associability": associability + jnp.where(seen, params["recency"] * (jnp.abs(error) - associability), 0.0),
        }
