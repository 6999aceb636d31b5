"""The log-likelihood of a model: of its responses if it is an agent, otherwise of its inputs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials, as_trials, is_traced
from uhgf_jax._learners.base.beliefs import Beliefs
from uhgf_jax._learners.base.definitions import forget_own_layouts
from uhgf_jax._learners.base.kinks import off_the_kink
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._models.agent import Agent, Model, check_trials, components, learner_of, suited_to
from uhgf_jax._models.filter import refuse_wrong_definition
from uhgf_jax._models.step import (
    after_reset,
    in_common_type,
    in_domain,
    initial_beliefs,
    step,
    surprise,
    unstacked,
)
from uhgf_jax._responses.drawing import Responses, among
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._runtime.loops import collect, summed
from uhgf_jax._runtime.pinning import Pinned, jit_on_model
from uhgf_jax._runtime.programs import active_cache
from uhgf_jax._runtime.traces import with_kept_trace


class Memory(NamedTuple):
    """What a model carries from one trial to the next."""

    beliefs: Beliefs
    response: Array | None


def first_memory(model: Model, params: Params, trial: Trials) -> Memory:
    beliefs = initial_beliefs(learner_of(model), params, trial)
    if not isinstance(model, Agent):
        return Memory(beliefs, None)
    beliefs = replace(beliefs, valid=in_domain(model._parameters, params))
    return Memory(beliefs, jnp.full(model.response.columns, jnp.nan, trial.inputs.dtype))


def response_distributions(
    agent: Agent, params: Params, memory: Memory, beliefs: Beliefs, trial: Trials, unscored: Any = False
) -> Responses:
    """Given the memory before the trial and the beliefs after it."""
    offered = trial.offered
    previous: Any = memory.response if trial.reset is None else jnp.where(trial.reset, jnp.nan, memory.response)  # type: ignore[arg-type]
    beliefs = unstacked(agent.learner, beliefs)
    view = TrialView(
        beliefs,
        tuple(beliefs[name] for name in agent.learner.input_names),
        unstacked(agent.learner, after_reset(agent.learner, params, memory.beliefs, trial)),
        previous[0] if agent.response.columns == 1 else previous,
        # A masked NaN would still reach the gradient, so what is masked is first given a harmless value.
        {name: jnp.where(unscored, 1.0, x) for name, x in trial.covariates.items()},
        offered,
    )
    values = agent.default_params | dict(params)
    for part in components(agent):
        values = dict(part._on_trial(values, trial.covariates)[0])
    result, name = agent.response.distribution(values, view), type(agent.response).__name__
    if isinstance(result, Responses):
        return result
    parts = (result,) if hasattr(result, "log_prob") else result
    if not isinstance(parts, tuple | list) or len(parts) != agent.response.columns:
        raise TypeError(
            f"{name}.distribution must return {agent.response.columns} distribution(s) "
            f"with log_prob and sample, but returned {type(result).__name__}."
        )
    first, *others = map(off_the_kink, parts)
    return Responses([first if offered is None else among(first, offered, trial.inputs.dtype), *others], name)


def _response_score(agent: Agent, params: Params, memory: Memory, beliefs: Beliefs, trial: Trials) -> Array:
    values = jnp.ravel(trial.responses)
    missing = jnp.isnan(values)
    if agent.learner._skips:
        missing |= jnp.all(jnp.isnan(trial.inputs))
    if (imposed := trial._imposed) is not False:
        missing |= imposed
    score = response_distributions(agent, params, memory, beliefs, trial, jnp.all(missing)).score(values, missing)
    if (known := agent.response._on_trial(agent.default_params, trial.covariates)[1]) is True:
        return score
    return jnp.where(known | jnp.all(missing), score, -jnp.inf)


@dataclass(frozen=True)
class _Scoring:
    model: Model

    def start(self, params: Params, trial: Trials) -> Memory:
        return first_memory(self.model, params, trial)

    def step(self, params: Params, memory: Memory, trial: Trials) -> tuple[Memory, Any]:
        beliefs = step(learner_of(self.model), params, memory.beliefs, trial)
        if isinstance(self.model, Agent):
            score, response = (
                _response_score(self.model, params, memory, beliefs, trial),
                jnp.ravel(trial.responses),
            )
        else:
            score, response = -surprise(beliefs), None
        valid = beliefs.valid & (jnp.abs(score) < jnp.inf)
        return Memory(replace(beliefs, valid=valid), response), (score, valid)


@dataclass(frozen=True)
class _PointwiseScoring(_Scoring):
    def step(self, params: Params, memory: Memory, trial: Trials) -> tuple[Memory, Any]:
        memory, (score, valid) = super().step(params, memory, trial)
        return memory, jnp.where(valid, score, -jnp.inf)


@partial(jit_on_model, by_trace=False)
def score_series(model: Model, params: Params, trials: Trials, length: Any = None) -> Array:
    """`log_likelihood` without its checks. `length` is as for `summed`."""
    learner = learner_of(model)
    sees_nan = learner._untested and (len(learner.input_names) > 1 or learner._plain.updates_on_missing)
    sees_nan = sees_nan or learner._reads_responses
    return summed(_Scoring(model), *in_common_type(params, trials), forward_only=sees_nan, length=length)


@jit_on_model
def score_trials(model: Model, params: Params, trials: Trials) -> Array:
    """`pointwise_log_likelihood` without its checks."""
    return collect(_PointwiseScoring(model), *in_common_type(params, trials))


def scored_trials(model: Model, padded: Trials) -> np.ndarray:
    """Which of a cohort's trials add to the likelihood, `(subjects, trials)`."""

    def present(values: np.ndarray) -> np.ndarray:
        return ~np.isnan(values).reshape(*values.shape[:2], -1).all(axis=2)

    if not isinstance(model, Agent):
        return present(padded.inputs)
    return (
        present(padded.responses)
        & np.logical_not(padded._imposed)
        & (present(padded.inputs) if model.learner._skips else True)
    )


def _checked(model: Model, params: Params | None, trials: Any) -> tuple[Model, Params, Trials]:
    trials = as_trials(trials)
    check_trials(model, trials)
    return suited_to(model, trials), checked_params(model._parameters, params), trials


def _pinned_score(model: Pinned[Model], params: Params, trials: Trials) -> Array:
    return score_series(model.value, params, trials)


def log_likelihood(model: Model, params: Params | None, trials: Any) -> Array:
    """The log-probability of an `Agent`'s responses, or of a bare learner's inputs one step ahead.

    Differentiable in `params`, and stores no trajectory. If the filter breaks down it is -inf, with gradient 0.
    As with `jax.jit`, a repeated call does not see a changed global that your own model reads; fits and batches do.

    Args:
        model: An `Agent` or a `Learner`.
        params: Name to scalar. Whatever is left out takes `model.default_params`.
        trials: `Trials`, or inputs of shape `(trials,)` or `(trials, input nodes)`.

    Returns:
        A scalar.
    """
    model, params, trials = _checked(model, params, trials)
    if active_cache() and is_traced((params, trials)):
        params, typed = in_common_type(params, trials)
        score = with_kept_trace(_pinned_score, typed.inputs.dtype, Pinned(model), params, typed)
    else:
        score = score_series(model, params, trials)
    refuse_wrong_definition(learner_of(model), trials, lambda: score == -jnp.inf)
    return score


def pointwise_log_likelihood(model: Model, params: Params | None, trials: Any) -> Array:
    """The terms of `log_likelihood`, `(trials,)`: 0 where there is nothing to score, -inf from a breakdown on."""
    forget_own_layouts()
    model, params, trials = _checked(model, params, trials)
    scores = score_trials(model, params, trials)
    refuse_wrong_definition(learner_of(model), trials, lambda: scores[-1] == -jnp.inf)
    return scores
