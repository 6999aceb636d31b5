"""Response models of continuous reports and reaction times."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.scales import centre, observed_values, spread
from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._learners.beliefs import NodeBeliefs, quantities
from uhgf_jax._learners.distributions import LogNormal, Normal
from uhgf_jax._learners.parameters import Params
from uhgf_jax._learners.protocol import Learner
from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._responses.protocol import Response, TrialView
from uhgf_jax._responses.targets import input_column, refuse_labels
from uhgf_jax.kernels._elementary import total


def _are_off_scale(reports: np.ndarray, inputs: np.ndarray) -> bool:
    """Whether the reports lie beyond the inputs' range, are far wider than it, or fill only a sliver of it."""
    slack = 0.1 * np.ptp(inputs) + 3.0 * reports.std() / np.sqrt(reports.size)
    beyond = not inputs.min() - slack <= reports.mean() <= inputs.max() + slack
    # A slow learner's reports vary little too, but about the inputs' mean.
    narrow = 0.1 if abs(reports.mean() - inputs.mean()) > 0.8 * inputs.std() else 0.02
    return beyond or reports.std() > 2.0 * np.ptp(inputs) or 0 < reports.std() < narrow * inputs.std()


class GaussianResponse(Response):
    """A report, `(trials,)`, of the input that is about to come: `Normal(predicted mean, variance_y)`.

    Args:
        input: The input that is predicted, where the learner has several.
    """

    default_params = {"variance_y": 1.0}
    positive = ("variance_y",)
    _discrete = (False,)

    def __init__(self, *, input: str | None = None) -> None:
        self.input = input

    def check_learner(self, learner: Learner) -> None:
        input_column(self, self.input, learner)

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        inputs = np.reshape(trials.inputs, (len(trials), -1))[:, input_column(self, self.input, learner)]
        return {"variance_y": dist.LogNormal(2.0 * np.log(spread(inputs)) - 2.0, 2.0)}

    def _doubts(self, learner: Learner, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        column = input_column(self, self.input, learner)
        inputs = observed_values(np.reshape(trials.inputs, (len(trials), -1))[:, column])
        if learner.binary_inputs[column]:
            inputs = np.array([0.0, 1.0])
        reports = observed_values(trials.responses)
        if reports.size < 2 or inputs.size < 2 or np.ptp(inputs) == 0 or not _are_off_scale(reports, inputs):
            return []
        scale = "probabilities, from 0 to 1" if learner.binary_inputs[column] else "predictions in the inputs' units"
        return [f"The responses are far off the scale of what they are compared with: {scale}. Rescale them to it."]

    def distribution(self, params: Params, trial: TrialView) -> Normal:
        predicted = (trial.inputs[0] if self.input is None else trial.beliefs[self.input]).predicted_mean
        return Normal(predicted, jnp.asarray(params["variance_y"], predicted.dtype))


class LogReactionTime(Response):
    """A positive reaction time, `(trials,)`, whose log is `Normal(intercept_rt + sum weight_r r, variance_rt)`.

    Args:
        regressors: Each is a covariate, a belief named as in `Trajectory.to_dataframe` (`predicted_mean_x3`),
            `surprise` (of this trial's inputs) or `uncertainty` (their summed predicted variance). The prefix
            `previous_` takes a belief from the trial before. Each has the parameter `weight_<regressor>`.
    """

    positive = ("variance_rt",)
    _discrete = (False,)

    def __init__(self, regressors: Sequence[str] = ("previous_surprise", "uncertainty")) -> None:
        self.regressors = (regressors,) if isinstance(regressors, str) else tuple(regressors)
        if len(set(self.regressors)) < len(self.regressors):
            raise ValueError(f"regressors must differ, but got {listing(self.regressors)}.")

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {
            "intercept_rt": 0.0,
            **{f"weight_{name}": 0.0 for name in self.regressors},
            "variance_rt": 0.25,
        }

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        level = 0.0 if trials.responses is None else centre(np.log(trials.responses))
        return super().default_priors(learner, trials) | {"intercept_rt": dist.Normal(level, 2.0)}

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        mend = "It must be positive: give the time itself, not its log, and NaN for a missed trial."
        refuse_where(responses <= 0, responses, "A reaction time", mend)

    def _example_covariates(self) -> dict[str, list[float]]:
        beliefs = ("previous_", "surprise", "uncertainty", "precision", "predicted_", *NodeBeliefs.__dataclass_fields__)
        return {name: [0.0, 1.0] for name in self.regressors if not name.startswith(beliefs)}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        for name in self.regressors:
            refuse_labels(trials, name, "a regressor", most=2)

    def _doubts(self, learner: Learner, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        # The logs of milliseconds lie between 2 and 10, and vary by a far smaller share than any person's times.
        times = observed_values(trials.responses)
        if times.size < 5 or not 2.0 < np.median(times) < 10.0 or np.log(times).std() > 0.12:
            return []
        return [
            "The reaction times look like logs already, as the MATLAB toolbox keeps them, and LogReactionTime "
            "takes their log again. Give the times themselves: exp of these."
        ]

    def _regressor(self, name: str, trial: TrialView) -> Array:
        if name in trial.covariates:
            return trial.covariates[name]
        beliefs = trial.previous if name.startswith("previous_") else trial.beliefs
        available = quantities(beliefs)
        if inputs := [node for node in beliefs.nodes if node.surprise is not None]:
            available["surprise"] = beliefs.surprise
            available["uncertainty"] = total([node.predicted_variance for node in inputs])
        if name.removeprefix("previous_") not in available:
            raise ValueError(unknown_name("regressor", name, [*trial.covariates, *available]))
        return available[name.removeprefix("previous_")]

    def distribution(self, params: Params, trial: TrialView) -> LogNormal:
        zero = jnp.zeros_like(trial.inputs[0].predicted_mean)
        effects = [params[f"weight_{name}"] * self._regressor(name, trial) for name in self.regressors]
        return LogNormal(Normal(total([zero + params["intercept_rt"], *effects]), zero + params["variance_rt"]))
