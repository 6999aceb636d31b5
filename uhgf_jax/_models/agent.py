"""The agent, which pairs a learner with a response model, and the check of its trials."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.columns import refuse_wrong_inputs
from uhgf_jax._learners.base.component import Component
from uhgf_jax._learners.base.parameters import Parameter
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing
from uhgf_jax._responses.protocol import Response
from uhgf_jax._runtime.batches import is_opaque
from uhgf_jax._spelling import argument, built_in_model, either


@dataclass(frozen=True)
class Agent:
    """A learner with a response model: a model that scores and simulates responses. Immutable and hashable.

    Args:
        learner: A `Learner`, such as `binary_hgf()` or `RescorlaWagner()`.
        response: A `Response`, such as `UnitSquareSigmoid()`.
    """

    learner: Learner
    response: Response

    def __post_init__(self) -> None:
        if learner_of(self.learner) is not self.learner:
            raise TypeError("An Agent's learner must be a Learner, such as binary_hgf(), not another Agent.")
        if not isinstance(self.response, Response):
            raise TypeError(
                f"Expected a response model such as UnitSquareSigmoid(), with its brackets, not {self.response!r}. "
                "Your own must subclass Response."
            )
        if shared := self.learner.default_params.keys() & self.response.default_params.keys():
            raise ValueError(f"Learner and response both have the parameter {listing(shared)}. Rename one.")
        self.response.check_learner(self.learner._plain)

    @property
    def _parameters(self) -> dict[str, Parameter]:
        return self.learner._parameters | self.response._parameters

    @property
    def default_params(self) -> dict[str, float]:
        """Every parameter's name and default value."""
        return {name: parameter.default for name, parameter in self._parameters.items()}


Model = Agent | Learner


def learner_of(model: Any) -> Learner:
    learner = getattr(model, "learner", model)
    if not isinstance(learner, Learner):
        raise TypeError(
            f"Expected a learner, such as binary_hgf() or RescorlaWagner(), or an Agent, but got {model!r}. "
            "Presets are functions to call, classes need their brackets too, and your own must subclass Learner."
        )
    return learner


def check_inputs(learner: Learner, trials: Trials) -> None:
    names = [column.name for column in learner._columns]
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(trials)]
    if len(shapes[0]) not in (1, 2) or any(shape[:1] != shapes[0][:1] for shape in shapes):
        raise ValueError(
            f"One series has inputs (trials,) or (trials, columns), and a row a trial in all else, not {shapes}."
        )
    columns = 1 if trials.inputs.ndim == 1 else trials.inputs.shape[1]
    if columns != len(names):
        raise ValueError(
            f"inputs has shape {trials.inputs.shape}, but the model has {len(names)} input node(s): "
            f"{listing(names)}. Give shape (trials, {len(names)}), with columns in that order."
        )
    learner._check_covariates(trials, True)
    if not is_traced(trials.inputs):
        values = np.asarray(trials.inputs).reshape(-1, columns)
        learner._check_inputs(values)
        refuse_wrong_inputs(learner._columns, values)


def suited_to(model: Model, trials: Trials) -> Model:
    """The model to compile for these trials, or a cohort's padded ones."""
    learner = learner_of(model)
    if is_opaque(trials.inputs) or (suited := learner._suited_to(trials.inputs)) is learner:
        return model
    return Agent(suited, model.response) if isinstance(model, Agent) else suited


def components(model: Model) -> tuple[Component, ...]:
    return (model.learner, model.response) if isinstance(model, Agent) else (learner_of(model),)


def default_priors_of(model: Model, trials: Trials) -> dict[str, Any]:
    learner = learner_of(model)
    of_response = model.response.default_priors(learner._plain, trials) if isinstance(model, Agent) else {}
    return dict(learner.default_priors(trials)) | dict(of_response)


def check_task(agent: Agent, trials: Trials) -> None:
    """Refuse offers that the response model cannot honour."""
    if trials.offered is not None:
        kind = np.ravel(np.array(agent.response.scored_as(np.full((1, agent.response.columns), 0.5)), object))[0]
        if kind not in (None, "probability"):
            raise ValueError(
                f"{argument('offered')} is for choices, and the first response of {agent.response!r} is none. "
                "Put the choice first, or leave the offers out."
            )
    agent.response._check_task(agent.learner._plain, trials)


def check_trials(model: Model, trials: Trials) -> None:
    """Refuse trials that the model cannot score."""
    learner = learner_of(model)
    check_inputs(learner, trials)
    if not isinstance(model, Agent):
        if not learner._scores_inputs:
            raise ValueError(
                f"A continuous {type(learner._plain).__name__} predicts no variance, so it cannot score its inputs. "
                f"{either('Pair it with a response model in an Agent', 'Give ' + argument('responses', ...))}, or "
                f"use a learner that does, such as {built_in_model('KalmanFilter')}."
            )
        return
    if trials.responses is None:
        raise ValueError(
            either(
                "An Agent scores responses, but the trials have none. Pass Trials(inputs, responses), or score the "
                "inputs with the bare network.",
                f"A response model scores responses, but the trials have none. Give {argument('responses', ...)}, or "
                f"leave out {argument('response_model', ...)} to score the inputs.",
            )
        )
    columns = 1 if trials.responses.ndim == 1 else trials.responses.shape[1]
    if columns != model.response.columns:
        raise ValueError(
            f"responses has {columns} column(s), but {model.response!r} needs {model.response.columns}. "
            "JointResponse combines one model for each column."
        )
    check_task(model, trials)
    if is_traced((trials.responses, trials.covariates)):
        model.response._check_covariates(trials, False)
        return
    responses = np.asarray(trials.responses).reshape(-1, columns)
    model.response._check_covariates(trials, ~np.isnan(responses).all(axis=1))
    model.response.check_responses(learner._plain, responses)
    for name, values in trials.covariates.items():
        mend = "Fill it in, drop the covariate, or set that trial's response to NaN."
        refuse_where(np.isnan(values) & ~np.isnan(responses).all(axis=1), values, f"The covariate {name!r}", mend)
