"""The delta-rule learner that HGFs are usually compared with."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.rivals.arms import STARTING_VALUE, _Rewarded, mean_of_seen, seen_and_error
from uhgf_jax._spelling import argument


@dataclass(frozen=True)
class RescorlaWagner(_Rewarded):
    """A learner with a fixed rate (Rescorla & Wagner 1972): `value += learning_rate (input - value)`, from `value0`.

    Its nodes are the input `u` and the state `value`; with several arms, `u<i>` and `value<i>`. Every rate has a
    uniform prior. `value0` is fixed at 0.5, or at the mean of one continuous input. With continuous arms it is free,
    since choices decide which rewards are seen: its prior is normal about the middle of their range, with that as SD.

    Args:
        arms: The number of input columns: inputs are `(trials,)` or `(trials, arms)`.
        rewards: "binary" or "continuous".
        asymmetric: Positive errors have the rate `learning_rate_gain`, and negative ones `learning_rate_loss`
            (Frank et al. 2007). The inputs must be rewards, as from `derive="per_arm"`, for those names to fit.
        counterfactual: Unchosen arms learn from the opposite outcome, at `counterfactual` times the rate.
            The opposite is `1 - u`, or `2 value0 - u` for continuous rewards.
        forgetting: Unchosen arms then move towards `value0` by the share `forgetting`. A single input's value
            does so after each update.
    """

    _: KW_ONLY
    asymmetric: bool = False
    counterfactual: bool = False
    forgetting: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.counterfactual and self.arms == 1:
            mend = f"Give {argument('arms', 2)} or more, with {argument('derive', 'per_arm')}."
            raise ValueError(f"counterfactual needs an unchosen arm. {mend}")

    @property
    def _rates(self) -> dict[str, float]:
        rates = dict.fromkeys(
            ["learning_rate_gain", "learning_rate_loss"] if self.asymmetric else ["learning_rate"], 0.3
        )
        return rates | {name: x for name, x in (("counterfactual", 0.5), ("forgetting", 0.1)) if getattr(self, name)}

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        """Every parameter's name and default value."""
        return self._rates | {"value0": 0.5 if self._binary else 0.0}

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.default_params if self._binary else self._rates)

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        lines = STARTING_VALUE | {
            "learning_rate": "the share of each prediction error by which the value moves",
            "learning_rate_gain": "the learning rate after an outcome that is better than expected",
            "learning_rate_loss": "the learning rate after an outcome that is worse than expected",
            "counterfactual": "how much unchosen arms learn from the opposite outcome, as a share of the learning rate",
            "forgetting": "the share by which a value returns to its start, on each trial that does not renew it",
        }
        if self.arms == 1:
            lines["forgetting"] = "the share by which the value returns to its start after each update"
        return {name: lines[name] for name in self.default_params if name in lines}

    @property
    def _description(self) -> str:
        traits = ["separate rates for gains and losses (Frank et al. 2007)"] * self.asymmetric
        traits += ["counterfactual updates of unchosen arms"] * self.counterfactual + ["forgetting"] * self.forgetting
        return self._described("a Rescorla-Wagner learner (Rescorla & Wagner 1972)", *traits)

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        return {name: dist.Beta(1.0, 1.0) for name in self._rates} | self._starting_value(trials)

    def init(self, params: Params) -> dict[str, Any]:
        return {"value": self._each(params["value0"])}

    def _rate(self, params: Params, error: Array) -> Any:
        if not self.asymmetric:
            return params["learning_rate"]
        return jnp.where(error > 0, params["learning_rate_gain"], params["learning_rate_loss"])

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        value = state["value"]
        seen, error = seen_and_error(trial, value)
        if self.counterfactual:
            opposite = (1.0 if self._binary else 2.0 * params["value0"]) - mean_of_seen(seen, trial.inputs)
            error = jnp.where(seen, error, params["counterfactual"] * (opposite - value))
        value = value + self._rate(params, error) * error
        if self.forgetting:
            value = jnp.where(seen & (self.arms > 1), value, value + params["forgetting"] * (params["value0"] - value))
        return {"value": value}

    def _step(self, values: Params, beliefs: Beliefs, trial: Trials) -> tuple[dict[str, NodeBeliefs], Array]:
        nodes, valid = super()._step(values, beliefs, trial)
        for name in () if self._untested else self.input_names:
            # The rate is known even where there is no error to show it.
            error = nodes[name].prediction_error
            rate = jnp.where(jnp.isnan(nodes[name].mean), 0.0, self._rate(values, error)).astype(error.dtype)
            nodes[name] = replace(nodes[name], learning_rate=rate)
        return nodes, valid
