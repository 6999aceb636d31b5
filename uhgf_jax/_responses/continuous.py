"""Response models of continuous reports and reaction times."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.scales import centre, spread
from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._learners.beliefs import quantities
from uhgf_jax._learners.distributions import LogNormal, Normal
from uhgf_jax._learners.parameters import Params
from uhgf_jax._learners.rescorla_wagner import Learner
from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._responses.protocol import Response, TrialView
from uhgf_jax._responses.targets import input_column
from uhgf_jax.kernels._elementary import total


class GaussianResponse(Response):
    """A report, `(trials,)`, of the input that is about to come: `Normal(predicted mean, variance_y)`.

    Args:
        input: The input that is predicted, where the learner has several.
    """

    default_params = {"variance_y": 1.0}
    positive = ("variance_y",)

    def __init__(self, *, input: str | None = None) -> None:
        self.input = input

    def check_learner(self, learner: Learner) -> None:
        input_column(self, self.input, learner)

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        inputs = np.reshape(trials.inputs, (len(trials), -1))[:, input_column(self, self.input, learner)]
        return {"variance_y": dist.LogNormal(2.0 * np.log(spread(inputs)) - 2.0, 2.0)}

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
