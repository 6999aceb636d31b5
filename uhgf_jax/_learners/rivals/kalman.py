"""Learners whose rate follows their uncertainty."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.scales import spread, step_variance
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.distributions import Bernoulli, Normal
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.starts import starting_level, starting_size
from uhgf_jax._learners.rivals.arms import NOISE, STARTING_VALUE, _Armed, _Rewarded, seen_and_error
from uhgf_jax.kernels._elementary import sigmoids


def _random_walk_priors(trials: Trials, arms: int) -> tuple[float, dict[str, Any]]:
    """The log of a typical step variance per unit of time, and the priors that the HGF's lowest level has too."""
    import numpyro.distributions as dist

    size = np.log(step_variance(trials.inputs)) - 1.0
    priors = {"variance_u": dist.LogNormal(size, 2.0), "value0": starting_level(trials.inputs, columns=arms)}
    return size - np.log(np.mean(1.0 if trials.dt is None else trials.dt)), priors


@dataclass(frozen=True)
class KalmanFilter(_Armed):
    """Kalman's (1960) filter for a random walk seen through noise. With `s = variance + dt exp(omega)`:

        gain = s / (s + variance_u)
        value += gain (input - value)
        variance = (1 - gain) s

    It predicts Normal(value, s + variance_u). An unchosen arm's variance grows to s. A trial without any input
    leaves the state as it was; `continuous_hgf(levels=1)` is the same filter with time passing on such trials.
    With v half the mean squared step of the inputs, `omega` has the prior Normal(log v - 1, 3) and `variance_u`
    LogNormal(log v - 1, 2); `value0` and `variance0` are fixed at the inputs' mean and variance. With arms both
    are free: `value0` as for `RescorlaWagner`, and `variance0` LogNormal(log of that variance, 2).

    Args:
        arms: The number of input columns.
    """

    default_params = {"omega": -4.0, "variance_u": 1.0, "value0": 0.0, "variance0": 1.0}
    positive = ("variance_u", "variance0")

    meanings = {
        "omega": "how fast the mean outcome is believed to change: the log variance of its step",
        "variance0": "how uncertain the first expectation is: its variance",
        **NOISE,
        **STARTING_VALUE,
    }

    @property
    def _description(self) -> str:
        return self._described("a Kalman filter (Kalman 1960)")

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        size, priors = _random_walk_priors(trials, self.arms)
        variance = starting_size(spread(trials.inputs) ** 2, columns=self.arms, power=2)
        return {"omega": dist.Normal(size, 3.0), **priors, "variance0": variance}

    def init(self, params: Params) -> dict[str, Any]:
        return {"value": self._each(params["value0"]), "variance": self._each(params["variance0"])}

    def _drifted(self, params: Params, state: Any, trial: Trials) -> Array:
        return state["variance"] + trial.dt * jnp.exp(params["omega"])

    def predict(self, params: Params, state: Any, trial: Trials) -> Normal:
        return Normal(state["value"], self._drifted(params, state, trial) + params["variance_u"])

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        (seen, error), drifted = seen_and_error(trial, state["value"]), self._drifted(params, state, trial)
        gain = drifted / (drifted + params["variance_u"])
        return {
            "value": state["value"] + gain * error,
            "variance": jnp.where(seen, gain * params["variance_u"], drifted),
        }


@dataclass(frozen=True)
class VolatileKalmanFilter(_Rewarded):
    """The volatile Kalman filter (Piray & Daw 2020), which learns its step variance. With `s = variance + volatility`:

        gain = s / (s + variance_u)
        step = gain (input - value), or for binary rewards sqrt(s) (input - sigmoid(value))
        value += step
        volatility += volatility_rate (step^2 + variance + (1 - gain) (s - 2 variance) - volatility)
        variance = (1 - gain) s

    The variance starts at `variance_u`, the paper's sigma squared or omega. It predicts sigmoid(value), or
    Normal(value, s + variance_u). An unchosen arm's variance grows to s. `dt` is not used. `volatility_rate`
    has the prior Beta(1, 3). For binary rewards `volatility0` and `variance_u` are LogNormal(log 0.5, 1.5);
    for continuous ones both are as `variance_u` of `KalmanFilter`, and `value0` is as for `RescorlaWagner`.

    Args:
        arms, rewards: As for `RescorlaWagner`.
    """

    default_params = {"volatility_rate": 0.1, "volatility0": 0.1, "variance_u": 1.0, "value0": 0.0}
    positive = ("volatility0", "variance_u")
    unit_interval = ("volatility_rate",)

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        in_log_odds = {
            "variance_u": "the noise of inference, which scales the learning rate: the paper's omega",
            "value0": "the log-odds of a 1 before the first trial and after a reset",
        }
        return {
            "volatility_rate": "how fast the estimate of volatility is updated",
            "volatility0": "the volatility, or step variance, that is assumed before the first trial",
        } | (in_log_odds if self._binary else NOISE | STARTING_VALUE)

    @property
    def _description(self) -> str:
        return self._described("a volatile Kalman filter (Piray & Daw 2020)")

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        priors = (
            {"variance_u": dist.LogNormal(np.log(0.5), 1.5)}
            if self._binary
            else _random_walk_priors(trials, self.arms)[1]
        )
        return {"volatility_rate": dist.Beta(1.0, 3.0), "volatility0": priors["variance_u"], **priors}

    def init(self, params: Params) -> dict[str, Any]:
        first = {"value": params["value0"], "variance": params["variance_u"], "volatility": params["volatility0"]}
        return {name: self._each(value) for name, value in first.items()}

    def predict(self, params: Params, state: Any, trial: Trials) -> Any:
        if self._binary:
            return Bernoulli(state["value"])
        return Normal(state["value"], state["variance"] + state["volatility"] + params["variance_u"])

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        value, variance, volatility = state["value"], state["variance"], state["volatility"]
        noise = params["variance_u"]
        seen, error = seen_and_error(trial, sigmoids(value)[0] if self._binary else value)
        drifted = variance + volatility
        gain, rest = drifted / (drifted + noise), noise / (drifted + noise)
        step = (jnp.sqrt(drifted) if self._binary else gain) * error
        # The same as the docstring's, as a sum of terms that cannot be negative.
        evidence = step * step + gain * variance + rest * volatility
        return {
            "value": value + step,
            "variance": jnp.where(seen, gain * noise, drifted),
            "volatility": volatility + jnp.where(seen, params["volatility_rate"] * (evidence - volatility), 0.0),
        }
