"""A learner that tunes its own rate by gradient descent."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.rivals.arms import STARTING_VALUE, _Rewarded, seen_and_error
from uhgf_jax.kernels._elementary import at_least, sigmoids


@dataclass(frozen=True)
class SuttonK1(_Rewarded):
    """Sutton's (1992) K1: the gain rises while successive errors agree. With `d = input - value`, in order:

        gain_logit += meta_rate d trace
        gain = sigmoid(gain_logit)
        trace = (trace + gain d) (1 - gain)
        value += gain d

    Sutton's noise variance cancels out, so the first gain, `gain0`, stands in its place. An arm that is not
    observed stays as it was. With s the SD of continuous inputs, or 1 for binary ones, `meta_rate` has the prior
    LogNormal(-2 log s, 2) and `gain0` Beta(2, 2); `trace0` is 0, and `value0` is as for `RescorlaWagner`.

    Args:
        arms, rewards: As for `RescorlaWagner`.
    """

    positive = ("meta_rate",)

    meanings = {
        "meta_rate": "how fast the learning rate itself adapts, as successive errors agree or disagree",
        "gain0": "the learning rate on the first trial",
        "trace0": "the memory of recent updates before the first trial",
        **STARTING_VALUE,
    }

    @property
    def _description(self) -> str:
        return self._described("an adaptive-gain K1 learner (Sutton 1992)")

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {"meta_rate": 1.0, "gain0": 0.5, "trace0": 0.0, "value0": 0.5 if self._binary else 0.0}

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("gain0", "value0") if self._binary else ("gain0",)

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        meta_rate = dist.LogNormal(-2.0 * np.log(self._unit(trials)), 2.0)
        return {"meta_rate": meta_rate, "gain0": dist.Beta(2.0, 2.0)} | self._starting_value(trials)

    def init(self, params: Params) -> dict[str, Any]:
        gain = params["gain0"]
        logit = jnp.log(at_least(gain, 1e-30)) - jnp.log(at_least(1.0 - gain, 1e-30))
        first = {"value": params["value0"], "gain": gain, "gain_logit": logit, "trace": params["trace0"]}
        return {name: self._each(value) for name, value in first.items()}

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        seen, error = seen_and_error(trial, state["value"])
        logit = state["gain_logit"] + params["meta_rate"] * error * state["trace"]
        gain, rest = sigmoids(logit)
        trace = jnp.where(seen, (state["trace"] + gain * error) * rest, state["trace"])
        return {"value": state["value"] + gain * error, "gain": gain, "gain_logit": logit, "trace": trace}
