"""A learner for a mean that is stable but for sudden jumps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.scales import centre, observed_values, spread, step_variance
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.distributions import Normal
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.starts import starting_level
from uhgf_jax._learners.rivals.arms import NOISE, STARTING_VALUE, _Armed, seen_and_error
from uhgf_jax.kernels._elementary import at_least, decaying_exp, log, normal_log_density, sigmoids


class _StayOrJump(NamedTuple):
    """A normal, or with probability `hazard` a uniform. `mean` and `variance` are the normal's."""

    mean: Array
    variance: Array
    hazard: Any
    lowest: Any
    highest: Any

    def logs(self, error: Array) -> tuple[Array, Array]:
        """The log joint densities of an error with no change, and with a change."""
        tiny = float(jnp.finfo(self.mean.dtype).tiny)
        stay = jnp.log(at_least(1.0 - self.hazard, tiny)) + normal_log_density(error, self.variance)
        return stay, jnp.log(at_least(self.hazard, tiny)) - jnp.log(self.highest - self.lowest)

    def log_prob(self, value: Array) -> Array:
        stay, jump = self.logs(value - self.mean)
        either = jnp.maximum(stay, jump) + log(1.0 + decaying_exp(-jnp.abs(stay - jump)))
        return jnp.where((self.lowest <= value) & (value <= self.highest), either, stay)

    def sample(self, key: Array) -> Array:
        which, near, anywhere = jax.random.split(key, 3)
        jumped = jax.random.uniform(anywhere, self.mean.shape, self.mean.dtype, self.lowest, self.highest)
        stayed = Normal(self.mean, self.variance).sample(near)
        return jnp.where(jax.random.bernoulli(which, self.hazard, self.mean.shape), jumped, stayed)


def _range_of(trials: Trials) -> dict[str, float]:
    seen, middle, size = observed_values(trials.inputs), centre(trials.inputs), spread(trials.inputs)
    return {"lowest": float(seen.min(initial=middle - size)), "highest": float(seen.max(initial=middle + size))}


@dataclass(frozen=True)
class ChangePoint(_Armed):
    """The reduced Bayesian change-point learner of Nassar et al. (2010), with known noise. With `r = run_length`:

        stay = (1 - hazard) Normal(input; value, variance_u (1 + 1 / r))
        jump = hazard / (highest - lowest)
        change = jump / (jump + stay)
        value += (1 + change r) / (1 + r) (input - value)
        run_length = (r + 1) (1 - change) + change

    Its prediction is `value`, and an input's likelihood is `stay + jump`. An arm that is not observed stays as it
    was. `hazard` has the prior Beta(1, 4), and `variance_u` that of `KalmanFilter`. `value0`, `lowest` and
    `highest` are fixed at the inputs' mean and extremes, and `run_length0` at 1. With arms `value0` is free, as for
    `RescorlaWagner`, and a fit warns until you give the task's range: choices cannot tell its width from `hazard`.

    Args:
        arms: The number of input columns.
    """

    default_params = {
        "hazard": 0.1,
        "variance_u": 1.0,
        "value0": 0.0,
        "run_length0": 1.0,
        "lowest": -10.0,
        "highest": 10.0,
    }
    positive = ("variance_u", "run_length0")
    unit_interval = ("hazard",)

    meanings = {
        "hazard": "the believed chance that the mean jumps on any one trial",
        "run_length0": "how many observations the first expectation is worth",
        "lowest": "the lowest outcome that can follow a jump",
        "highest": "the highest outcome that can follow a jump",
        **NOISE,
        **STARTING_VALUE,
    }

    @property
    def _description(self) -> str:
        return self._described("a reduced Bayesian change-point learner (Nassar et al. 2010)")

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        return {
            "hazard": dist.Beta(1.0, 4.0),
            "variance_u": dist.LogNormal(np.log(step_variance(trials.inputs)) - 1.0, 2.0),
            "value0": starting_level(trials.inputs, columns=self.arms),
            **_range_of(trials),
        }

    def _doubts(self, learner: Any, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        missing = np.isnan(trials.inputs).reshape(len(trials), -1)
        chosen = np.any(missing.any(axis=1) & ~missing.all(axis=1))
        doubt = (
            "lowest and highest are the extremes of the rewards that were chosen, and a narrower range lowers the "
            "estimate of hazard. Fix both at the ends of the task's range."
        )
        return [doubt] if chosen and all(priors.get(name) == end for name, end in _range_of(trials).items()) else []

    def init(self, params: Params) -> dict[str, Any]:
        first = {"value": params["value0"], "run_length": params["run_length0"], "change": 0.0}
        return {name: self._each(value) for name, value in first.items()}

    def predict(self, params: Params, state: Any, trial: Trials) -> _StayOrJump:
        variance = params["variance_u"] * (1.0 + 1.0 / state["run_length"])
        return _StayOrJump(state["value"], variance, params["hazard"], params["lowest"], params["highest"])

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        (seen, error), run = seen_and_error(trial, state["value"]), state["run_length"]
        stay, jump = self.predict(params, state, trial).logs(error)
        change, no_change = sigmoids(jump - stay)
        return {
            "value": state["value"] + (1.0 + change * run) / (1.0 + run) * error,
            "run_length": jnp.where(seen, (run + 1.0) * no_change + change, run),
            "change": jnp.where(seen, change, state["change"]),
        }
