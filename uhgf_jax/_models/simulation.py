"""Simulates responses to inputs, closed loops of choice and outcome, and inputs themselves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from uhgf_jax._data.cohort import Cohort, by_subject
from uhgf_jax._data.tasks import are_bandits, hides_some, rewards_of, shows_several, was_done, with_every_arm
from uhgf_jax._data.trials import Trials, by_trial
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._messages import InapplicableError, require_count
from uhgf_jax._models.agent import Agent, Model, check_inputs, check_task, learner_of
from uhgf_jax._models.batch import batch_size, checked_data, map_model
from uhgf_jax._models.cautions import RUNAWAY_LOG_ODDS, warn_of_distant_defaults, warn_of_runaway
from uhgf_jax._models.filter import refuse_wrong_definition
from uhgf_jax._models.likelihood import Memory, first_memory, response_distributions
from uhgf_jax._models.step import in_common_type, on_trial, reach, step
from uhgf_jax._runtime.recurrence import first_row
from uhgf_jax._spelling import argument, either

Feedback = Callable[[Array, Array], Array]


# Within a replay, a covariate that marks the trials on which unchosen outcomes were shown too.
_ALL_SHOWN = "<all shown>"


def _chosen_arm_only(scheduled: Array, response: Array) -> Array:
    return jnp.where(jnp.arange(len(scheduled)) == jnp.ravel(response)[0], scheduled, jnp.nan)


@dataclass(frozen=True)
class _Simulation:
    """With `keeps_gaps`, a response that the trials lack is not given either."""

    model: Model
    new_inputs: bool
    feedback: Feedback | None
    keeps_gaps: bool = False

    def _respond(self, params: Params, memory: Memory, scheduled: Trials, seen: Trials, key: Array) -> Memory:
        assert isinstance(self.model, Agent)
        beliefs = step(self.model.learner, params, memory.beliefs, seen)
        drawn = response_distributions(self.model, params, memory, beliefs, seen).draw(key, seen.inputs.dtype)
        if scheduled.responses is not None:
            own = jnp.ravel(scheduled.responses)
            if scheduled.forced is not None:
                drawn = drawn.at[0].set(jnp.where(scheduled.forced, own[0], drawn[0]))
            if self.keeps_gaps:
                drawn = jnp.where(jnp.isnan(own if len(own) == len(drawn) else own[0]), jnp.nan, drawn)
        return Memory(beliefs, drawn)

    def _outcome(self, scheduled: Trials, memory: Any) -> Array:
        if self.feedback is None:
            return scheduled.inputs
        response = memory.response[0] if len(memory.response) == 1 else memory.response
        inputs = jnp.asarray(self.feedback(scheduled.inputs, response), response.dtype).reshape(scheduled.inputs.shape)
        # Without a choice there is no outcome, unless one arm's was shown all the same.
        shown = (self.feedback is _chosen_arm_only) & (jnp.sum(~jnp.isnan(scheduled.inputs)) == 1)
        inputs = jnp.where(jnp.isnan(memory.response[0]), jnp.where(shown, scheduled.inputs, jnp.nan), inputs)
        return jnp.where(scheduled.covariates.get(_ALL_SHOWN, 0) == 1, scheduled.inputs, inputs)

    def run(self, params: Params, trials: Trials, key: Array) -> dict[str, Any]:
        learner, (params, trials) = learner_of(self.model), in_common_type(params, trials)
        input_key, response_key = jax.random.split(jax.random.wrap_key_data(key))
        result: dict[str, Any] = {"inputs": trials.inputs, "states": {}}
        if self.new_inputs:
            result["inputs"], result["states"] = learner._draw_inputs(
                lambda trial: on_trial(learner, params, trial)[0], trials, input_key
            )
        if not isinstance(self.model, Agent):
            return result

        def advance(memory: Memory, row: tuple[Trials, Array]) -> tuple[Memory, dict[str, Any]]:
            scheduled, key = row
            # The choice is drawn before the outcome exists, then again with the same key once it does.
            # It comes out the same, and the other columns may now depend on the outcome.
            unknown = scheduled._with(
                inputs=scheduled.inputs * jnp.nan, responses=jax.tree.map(lambda x: x * jnp.nan, memory.response)
            )
            before, blind = memory, self._respond(params, memory, scheduled, unknown, key)
            inputs = self._outcome(scheduled, blind)
            memory = self._respond(
                params, before, scheduled, unknown._with(inputs=inputs, responses=blind.response), key
            )
            if learner._reads_responses:
                done = scheduled._with(inputs=inputs, responses=memory.response)
                memory = memory._replace(beliefs=step(learner, params, before.beliefs, done))
            causal = jnp.array_equal(inputs, self._outcome(scheduled, memory), equal_nan=True)
            return memory, {
                "inputs": inputs,
                "responses": memory.response,
                "valid": memory.beliefs.valid,
                "causal": causal,
                "reach": reach(learner, memory.beliefs),
            }

        rows = trials._with(inputs=result["inputs"]), jax.random.split(response_key, len(trials))
        return result | lax.scan(advance, first_memory(self.model, params, first_row(trials)), rows)[1]


def simulated_series(model: Model, new_inputs: bool, params: Params, trials: Trials, key: Array) -> dict[str, Any]:
    """One element of `simulate` in an open loop, without its checks."""
    return _Simulation(model, new_inputs, None).run(params, trials, key)


def _refuse_unclosed(template: Trials, responses: np.ndarray) -> None:
    choices, arms = responses[:, 0], template.inputs[0].size
    if (stray := ~np.isin(choices, np.arange(arms)) & ~np.isnan(choices)).any():
        raise InapplicableError(
            f"{argument('closed_loop', True)} takes the first response as the chosen arm, from 0 to {arms - 1}, but on "
            f"trial {stray.argmax() + 1} it is {choices[stray][0]:g}. Put the choice first"
            f"{either(', or pass a function as closed_loop', '')}."
        )


def _as_trials(template: Trials, drawn: dict[str, Any], label: str, how: _Simulation) -> Trials:
    drawn = jax.tree.map(lambda x: x[: len(template)], drawn)
    finite = np.ones(len(template), bool) & drawn.get("valid", True)
    responses, excused = drawn.get("responses"), np.zeros((len(template), 1), bool)
    if template.responses is not None and (how.keeps_gaps or template.forced is not None):
        gaps = np.isnan(by_trial(template.responses))
        excused = gaps.any(axis=1, keepdims=True) & (how.keeps_gaps or template.forced[:, None])
    for values in (*drawn["states"].values(), finite if responses is None else np.where(excused, 0.0, responses)):
        finite &= np.isfinite(values).reshape(len(template), -1).all(axis=1)
    if not finite.all():
        raise ValueError(
            f"The simulation{label} broke down at trial {np.argmin(finite) + 1}. "
            f"Use less extreme parameters and, for an HGF, {argument('update', 'uhgf')}; and give every covariate on "
            "every trial."
        )
    if not np.all(drawn.get("causal", True)):
        raise InapplicableError(
            "In a closed loop the choice cannot depend on the outcome it brings about. "
            "Have the response model read only predicted_ fields and previous beliefs for it."
        )
    if how.feedback is _chosen_arm_only:
        _refuse_unclosed(template, responses)
    # JAX may have worked in float32, which must neither round the user's inputs nor narrow their type.
    untouched = drawn["inputs"] == template.inputs.astype(drawn["inputs"].dtype)
    inputs = np.where(untouched, template.inputs, drawn["inputs"]).astype(template.inputs.dtype)
    return template.replace(
        inputs=inputs,
        rewards=None if template.rewards is None or responses is None else rewards_of(inputs, responses, template),
        responses=responses[:, 0] if responses is not None and responses.shape[1] == 1 else responses,
        covariates={name: x for name, x in template.covariates.items() if name != _ALL_SHOWN} | drawn["states"],
    )


def simulate(
    model: Model, params: Params | None, trials: Any, *, seed: int = 0, closed_loop: bool | Feedback = False
) -> Any:
    """Draw data from a model.

    An `Agent` draws a response on every trial. A bare learner draws inputs, and so does an `Agent` given a
    count: a `Network` from its generative model, returning the hidden states as covariates named after the
    nodes, and any other from its own predictions.

    Args:
        model: An `Agent` or a `Learner`.
        params: Name to scalar, or to `(batch,)` for a batch of simulations.
        trials: Inputs, `Trials` or a `Cohort`, whose dt, resets, covariates, offers, forced choices and missing
            inputs are kept; or a number of trials.
        seed: The same seed gives the same draws.
        closed_loop: True for a bandit: inputs, `(trials, arms)`, are what each arm would pay, and the
            agent sees only the arm it chose. Or a JAX function `(scheduled inputs, response) -> inputs`.

    Returns:
        `Trials`, or a `Cohort` if there is a batch.
    """
    return _simulate(model, params, trials, seed, closed_loop, keeps_gaps=False)


def replay(
    model: Model, params: Params | None, trials: Any, *, seed: int = 0, closed_loop: bool | Feedback = False
) -> Any:
    """As `simulate`, but in the place of the subjects who gave any responses that the trials have.

    Their missed trials stay missed, and where their choices decided what they saw, so do the agents'.
    """
    padded = trials.padded if isinstance(trials, Cohort) else trials
    if not isinstance(model, Agent) or not isinstance(padded, Trials) or not was_done(padded):
        return _simulate(model, params, trials, seed, closed_loop, keeps_gaps=False)
    series = list(trials) if isinstance(trials, Cohort) else [trials]
    shows_others = any(shows_several(one).any() for one in series)
    if not callable(closed_loop) and are_bandits(series):
        rng, contexts = np.random.default_rng(seed), list(model.learner._plain._example_covariates())
        series, closed_loop = [_as_schedule(one, rng, contexts, shows_others) for one in series], True
        trials = trials._with_series(series) if isinstance(trials, Cohort) else series[0]
    elif not closed_loop and model.learner._reads_responses and padded.rewards is None and not shows_others:
        raise InapplicableError(
            "This learner reads its own responses, so the subject's inputs may have followed from theirs, and the data "
            f"do not say how. Give an input for each option ({argument('derive', 'per_arm')})"
            + either(", or pass a function (scheduled inputs, response) -> inputs as closed_loop.", ".")
        )
    return _simulate(model, params, trials, seed, closed_loop, keeps_gaps=True)


def _as_schedule(trials: Trials, rng: np.random.Generator, contexts: list[str], shows_others: bool) -> Trials:
    """What every arm of a subject's bandit would have paid."""
    several, filled = shows_several(trials), with_every_arm(trials, rng, contexts)
    if np.mean(several & hides_some(trials)) > 0.1:
        raise InapplicableError(
            "Many trials show the chosen option's outcome and some of the others', and the data do not say which "
            f"another choice would have shown. Mark options that could not be chosen with {argument('offered', ...)}"
            + either(", or give every outcome, and a function as closed_loop.", ".")
        )
    return filled.replace(covariates=filled.covariates | {_ALL_SHOWN: several}) if shows_others else filled


def _simulate(
    model: Model, params: Params | None, trials: Any, seed: int, closed_loop: bool | Feedback, *, keeps_gaps: bool
) -> Any:
    learner = learner_of(model)
    require_count("seed", seed, least=0)
    params = checked_params(model._parameters, by_subject(params, trials), batch=True)
    new_inputs = isinstance(trials, Integral) or not isinstance(model, Agent)
    if new_inputs and not learner._scores_inputs:
        raise ValueError(
            f"A continuous {type(learner._plain).__name__} has no generative model of inputs. "
            f"{either('Give inputs to an Agent that has it', 'Give a FILE of inputs')}."
        )
    if isinstance(trials, Integral):
        require_count("The number of trials", trials)
        columns = len(learner._columns)
        trials = np.zeros((int(trials), columns) if columns > 1 else int(trials))
    data = checked_data(partial(_check_task, model, keeps_gaps), trials)
    if closed_loop and not isinstance(model, Agent):
        raise ValueError(
            f"A closed loop needs {either('an Agent', 'a response model')}, whose responses decide what is observed."
        )
    if closed_loop is True:
        _check_schedule(data, keeps_gaps)
    if not new_inputs:
        warn_of_distant_defaults(learner, params, data)

    feedback = _chosen_arm_only if closed_loop is True else closed_loop or None
    how, size = _Simulation(model, new_inputs, feedback, keeps_gaps), batch_size(params, data)
    keys = jax.random.key_data(jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), np.arange(size or 1)))
    drawn = jax.device_get(map_model(_Simulation.run, how, params, data, keys))
    lengths = data.lengths if isinstance(data, Cohort) else np.full(size or 1, len(data))
    padding = np.arange(drawn["inputs"].shape[1]) >= lengths[:, None]
    refuse_wrong_definition(learner, data, lambda: ~np.all(padding | drawn.get("valid", True), axis=1))
    series = [
        _as_trials(
            data[row] if isinstance(data, Cohort) else data,
            jax.tree.map(lambda x, row=row: x[row], drawn),
            "" if size is None else f" of element {row}",
            how,
        )
        for row in range(size or 1)
    ]
    result = data._with_series(series) if isinstance(data, Cohort) else Cohort(series)
    runaway = np.any(~padding & (drawn.get("reach", 0.0) > RUNAWAY_LOG_ODDS), axis=1)
    warn_of_runaway(learner, None if size is None else result.subjects, runaway)
    return series[0] if size is None else result


def check_replay(agent: Agent, trials: Trials, closed_loop: bool | Feedback) -> None:
    """Refuse a task that this agent cannot do, as far as that shows without simulating."""
    _check_task(agent, done := was_done(trials), trials)
    if closed_loop is True and not (done and are_bandits([trials])):
        _check_schedule(trials, done)


def _check_task(model: Model, keeps_gaps: bool, trials: Trials) -> None:
    needed = ~np.isnan(by_trial(trials.responses)).all(axis=1) if keeps_gaps else True
    check_inputs(learner_of(model), trials)
    if isinstance(model, Agent):
        if trials.forced is not None and trials.responses is None and trials.forced.any():
            raise ValueError(
                "These trials say which were forced, but not to which option. Keep their responses, or give "
                f"{argument('offered', ...)} with one option on those trials."
            )
        check_task(model, trials._with(responses=None))
        model.response._check_covariates(trials, needed)


def _check_schedule(data: Trials | Cohort, keeps_gaps: bool) -> None:
    for trials in data if isinstance(data, Cohort) else [data]:
        lacking = hides_some(trials) & (trials.covariates.get(_ALL_SHOWN, 0) == 0)
        if trials.forced is not None:
            lacking &= ~trials.forced
        if keeps_gaps:
            lacking &= ~np.isnan(by_trial(trials.responses)[:, 0])
        if trials.inputs[0].size < 2 or lacking.any():
            raise ValueError(
                f"{argument('closed_loop', True)} needs an input for each arm, to say what every arm would pay, "
                f"not only the chosen one.{either(' For other tasks pass a function as closed_loop.', '')}"
            )
