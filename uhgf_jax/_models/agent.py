"""The agent, which pairs a learner with a response model, and the check of its trials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.parameters import POSITIVE, REAL, Parameter
from uhgf_jax._learners.rescorla_wagner import Learner
from uhgf_jax._messages import listing
from uhgf_jax._models.filter import check_inputs, learner_of
from uhgf_jax._responses.protocol import Response


@dataclass(frozen=True)
class Agent:
    """A learner with a response model: a model that scores and simulates responses. Immutable and hashable.

    Args:
        learner: A `Network` or `RescorlaWagner`.
        response: A `Response`, such as `UnitSquareSigmoid()`.
    """

    learner: Learner
    response: Response

    def __post_init__(self) -> None:
        if learner_of(self.learner) is not self.learner:
            raise TypeError("An Agent's learner must be a Network or RescorlaWagner(), not another Agent.")
        if not isinstance(self.response, Response):
            raise TypeError(
                f"Expected a response model such as UnitSquareSigmoid(), with its brackets, not {self.response!r}. "
                "Your own must subclass Response."
            )
        if shared := self.learner.default_params.keys() & self.response.default_params.keys():
            raise ValueError(f"Learner and response both have the parameter {listing(shared)}. Rename one.")
        self.response.check_learner(self.learner)

    @property
    def _parameters(self) -> dict[str, Parameter]:
        return self.learner._parameters | {
            name: Parameter(float(value), POSITIVE if name in self.response.positive else REAL)
            for name, value in self.response.default_params.items()
        }

    @property
    def default_params(self) -> dict[str, float]:
        """Every parameter's name and default value."""
        return {name: parameter.default for name, parameter in self._parameters.items()}


Model = Agent | Learner


def check_trials(model: Model, trials: Trials) -> None:
    """Refuse trials that the model cannot score."""
    learner = learner_of(model)
    check_inputs(learner, trials)
    if not isinstance(model, Agent):
        if getattr(learner, "rewards", None) == "continuous":
            raise ValueError(
                "A continuous RescorlaWagner predicts no variance, so it cannot score its inputs. "
                "Pair it with a response model in an Agent."
            )
        return
    if trials.responses is None:
        raise ValueError(
            "An Agent scores responses, but the trials have none. Pass Trials(inputs, responses), "
            "or score the inputs with the bare network."
        )
    columns = 1 if trials.responses.ndim == 1 else trials.responses.shape[1]
    if columns != model.response.columns:
        raise ValueError(
            f"responses has {columns} column(s), but {model.response!r} needs {model.response.columns}. "
            "JointResponse combines one model for each column."
        )
    if is_traced((trials.responses, trials.covariates)):
        return
    responses = np.asarray(trials.responses).reshape(-1, columns)
    model.response.check_responses(learner, responses)
    for name, values in trials.covariates.items():
        mend = "Fill it in, drop the covariate, or set that trial's response to NaN."
        refuse_where(np.isnan(values) & ~np.isnan(responses).all(axis=1), values, f"The covariate {name!r}", mend)
