"""A learner that remembers one trial."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.distributions import Chance
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.rivals.arms import _Armed, mean_of_seen


@dataclass(frozen=True)
class WinStayLoseShift(_Armed):
    """Win-stay lose-shift (Robbins 1952), for binary rewards, in the probabilistic form of Worthy et al. (2013).

    With arms, the chosen arm's `value` becomes `win_stay` after a 1 and `1 - lose_shift` after a 0, and the
    others share the rest. With one input, such as `derive="contingency"` gives, staying after a win and shifting
    after a loss both mean following the last input, so it is predicted to repeat with probability `win_stay`.

    Both have uniform priors. A response's inverse temperature does much the same job as they do, so fix it:
    `UnitSquareSigmoid` with `zeta` at 1 chooses with exactly these probabilities.

    Args:
        arms: The number of input columns.
    """

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return dict.fromkeys(self.unit_interval, 0.8)

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("win_stay",) if self.arms == 1 else ("win_stay", "lose_shift")

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        if self.arms == 1:
            return {"win_stay": "the chance with which the last outcome is expected to repeat"}
        return {
            "win_stay": "the chance of staying with an arm after it has paid",
            "lose_shift": "the chance of leaving an arm after it has not paid",
        }

    @property
    def _description(self) -> str:
        return self._described("a probabilistic win-stay lose-shift learner (Robbins 1952; Worthy et al. 2013)")

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        return {name: dist.Beta(1.0, 1.0) for name in self.default_params}

    def init(self, params: Params) -> dict[str, Any]:
        return {"value": self._each(1.0 / max(self.arms, 2))}

    def predict(self, params: Params, state: Any, trial: Trials) -> Chance:
        return Chance(state["value"])

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        shift = params["win_stay" if self.arms == 1 else "lose_shift"]
        stay = jnp.where(trial.inputs == 1, params["win_stay"], 1.0 - shift)
        if self.arms == 1:
            return {"value": stay}
        seen = ~jnp.isnan(trial.inputs)
        return {"value": jnp.where(seen, stay, (1.0 - mean_of_seen(seen, stay)) / (self.arms - 1))}
