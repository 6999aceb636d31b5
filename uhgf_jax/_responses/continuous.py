"""Response models of continuous reports and reaction times."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.scales import centre, observed_values, spread
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.distributions import LogNormal, Normal
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._responses.options import _OfOneInput, with_options
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._responses.regressors import _Timed


def _are_off_scale(reports: np.ndarray, inputs: np.ndarray) -> bool:
    """Whether the reports lie beyond the inputs' range, are far wider than it, or fill only a sliver of it."""
    slack = 0.1 * np.ptp(inputs) + 3.0 * reports.std() / np.sqrt(reports.size)
    beyond = not inputs.min() - slack <= reports.mean() <= inputs.max() + slack
    # A slow learner's reports vary little too, but about the inputs' mean.
    narrow = 0.1 if abs(reports.mean() - inputs.mean()) > 0.8 * inputs.std() else 0.02
    return beyond or reports.std() > 2.0 * np.ptp(inputs) or 0 < reports.std() < narrow * inputs.std()


class GaussianResponse(_OfOneInput):
    """A report, `(trials,)`, of the input that is about to come: `Normal(predicted mean, variance_y)`.

    Args:
        input, cue: As for `UnitSquareSigmoid`.
        offset: Add the parameter `offset` to the mean.
    """

    default_params = with_options(variance_y=1.0)
    positive = ("variance_y",)
    offset = False
    _phrase = "a report of the predicted input in Gaussian noise"

    def __init__(self, *, input: str | None = None, cue: str | None = None, offset: bool = False) -> None:
        self._read(input, cue)
        self.offset = bool(offset)

    @property
    def _optional_params(self) -> dict[str, float]:
        return {"offset": 0.0} if self.offset else {}

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        offset = {"offset": "Amount by which reports lie above the prediction."} if self.offset else {}
        return {"variance_y": "Variance of the reports about the prediction."} | offset

    @property
    def _features(self) -> list[str]:
        return ["a constant offset"] * self.offset + super()._features

    def scored_as(self, responses: np.ndarray) -> Any:
        return "density"

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        unit = spread(self._inputs_read(learner, trials))
        offsets = {name: dist.Normal(0.0, unit) for name in self._optional_params}
        return {"variance_y": dist.LogNormal(2.0 * np.log(unit) - 2.0, 2.0)} | offsets

    def _doubts(self, learner: Learner, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        binary = self._reads_binary(learner)
        inputs = np.array([0.0, 1.0]) if binary else observed_values(self._inputs_read(learner, trials))
        reports = observed_values(trials.responses)
        if reports.size < 2 or inputs.size < 2 or np.ptp(inputs) == 0 or not _are_off_scale(reports, inputs):
            return []
        scale = "probabilities, from 0 to 1" if binary else "predictions in the inputs' units"
        return [f"The responses are far off the scale of what they are compared with: {scale}. Rescale them to it."]

    def distribution(self, params: Params, trial: TrialView) -> Normal:
        predicted = self._predicted(trial).predicted_mean
        mean = predicted + params["offset"] if self.offset else predicted
        return Normal(mean, jnp.asarray(params["variance_y"], predicted.dtype))


class LogReactionTime(_Timed):
    """A positive reaction time, `(trials,)`, whose log is `Normal(intercept_rt + sum weight_r r, variance_rt)`.

    Args:
        regressors: Each is a covariate, a belief named as in `Trajectory.to_dataframe` (`predicted_mean_x3`),
            `surprise` (of this trial's inputs), `uncertainty` (their summed predicted variance), `surprise_bits`,
            `expectedness`, `bernoulli_variance`, `inferential_variance` or `phasic_volatility`. The prefix
            `previous_` takes a belief from the trial before. Each has the parameter `weight_<regressor>`.
        cue: The covariate that says which input is shown. `uncertainty` is then that input's alone.
    """

    positive = ("variance_rt",)
    _modelled, _ending = "log reaction time", "rt"

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {"intercept_rt": 0.0, **self._weights, "variance_rt": 0.25}

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        level = 0.0 if trials.responses is None else centre(np.log(trials.responses))
        return super().default_priors(learner, trials) | {"intercept_rt": dist.Normal(level, 2.0)}

    def _doubts(self, learner: Learner, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        # The logs of milliseconds lie between 2 and 10, and vary by a far smaller share than any person's times.
        times = observed_values(trials.responses)
        if times.size < 5 or not 2.0 < np.median(times) < 10.0 or np.log(times).std() > 0.12:
            return []
        return [
            "The reaction times look like logs already, as the MATLAB toolbox keeps them, and LogReactionTime "
            "takes their log again. Give the times themselves: exp of these."
        ]

    def distribution(self, params: Params, trial: TrialView) -> LogNormal:
        mean = self._linear(params["intercept_rt"], params, trial)
        return LogNormal(Normal(mean, jnp.zeros_like(mean) + params["variance_rt"]))
