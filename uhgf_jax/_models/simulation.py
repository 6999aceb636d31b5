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
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._messages import InapplicableError, require_count
from uhgf_jax._models.agent import Agent, Model, check_inputs, learner_of
from uhgf_jax._models.batch import batch_size, checked_data, map_model
from uhgf_jax._models.cautions import RUNAWAY_LOG_ODDS, warn_of_distant_defaults, warn_of_runaway
from uhgf_jax._models.filter import refuse_wrong_definition
from uhgf_jax._models.likelihood import Memory, first_memory, response_distributions
from uhgf_jax._models.step import in_common_type, on_trial, reach, step
from uhgf_jax._runtime.recurrence import first_row
from uhgf_jax._spelling import argument, either

Feedback = Callable[[Array, Array], Array]


def _chosen_arm_only(scheduled: Array, response: Array) -> Array:
    return jnp.where(jnp.arange(len(scheduled)) == jnp.ravel(response)[0], scheduled, jnp.nan)


def _with_inputs(trials: Trials, inputs: Array) -> Trials:
    return Trials.tree_unflatten(None, (inputs, None, trials.dt, trials.reset, trials.covariates))


@dataclass(frozen=True)
class _Simulation:
    model: Model
    new_inputs: bool
    feedback: Feedback | None

    def _respond(self, params: Params, memory: Memory, trial: Trials, key: Array) -> Memory:
        assert isinstance(self.model, Agent)
        beliefs = step(self.model.learner, params, memory.beliefs, trial)
        parts = response_distributions(self.model, params, memory, beliefs, trial)
        draws = [part.sample(jax.random.fold_in(key, column)) for column, part in enumerate(parts)]
        return Memory(beliefs, jnp.stack([jnp.asarray(draw, trial.inputs.dtype) for draw in draws]))

    def _outcome(self, scheduled: Trials, memory: Any) -> Array:
        if self.feedback is None:
            return scheduled.inputs
        response = memory.response[0] if len(memory.response) == 1 else memory.response
        return jnp.asarray(self.feedback(scheduled.inputs, response), response.dtype).reshape(scheduled.inputs.shape)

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
            blind = self._respond(params, memory, _with_inputs(scheduled, scheduled.inputs * jnp.nan), key)
            inputs = self._outcome(scheduled, blind)
            memory = self._respond(params, memory, _with_inputs(scheduled, inputs), key)
            causal = jnp.array_equal(inputs, self._outcome(scheduled, memory), equal_nan=True)
            return memory, {
                "inputs": inputs,
                "responses": memory.response,
                "valid": memory.beliefs.valid,
                "causal": causal,
                "reach": reach(learner, memory.beliefs),
            }

        rows = _with_inputs(trials, result["inputs"]), jax.random.split(response_key, len(trials))
        return result | lax.scan(advance, first_memory(self.model, params, first_row(trials)), rows)[1]


def simulated_series(model: Model, new_inputs: bool, params: Params, trials: Trials, key: Array) -> dict[str, Any]:
    """One element of `simulate` in an open loop, without its checks."""
    return _Simulation(model, new_inputs, None).run(params, trials, key)


def _as_trials(template: Trials, drawn: dict[str, Any], label: str) -> Trials:
    drawn = jax.tree.map(lambda x: x[: len(template)], drawn)
    finite = np.ones(len(template), bool) & drawn.get("valid", True)
    for values in (*drawn["states"].values(), drawn.get("responses", finite)):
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
    # JAX may have worked in float32, which must neither round the user's inputs nor narrow their type.
    untouched = drawn["inputs"] == template.inputs.astype(drawn["inputs"].dtype)
    responses = drawn.get("responses")
    return template.replace(
        inputs=np.where(untouched, template.inputs, drawn["inputs"]).astype(template.inputs.dtype),
        responses=responses[:, 0] if responses is not None and responses.shape[1] == 1 else responses,
        covariates=template.covariates | drawn["states"],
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
        trials: Inputs, `Trials` or a `Cohort`, whose dt, resets, covariates and missing inputs are kept;
            or a number of trials.
        seed: The same seed gives the same draws.
        closed_loop: True for a bandit: inputs, `(trials, arms)`, are what each arm would pay, and the
            agent sees only the arm it chose. Or a JAX function `(scheduled inputs, response) -> inputs`.

    Returns:
        `Trials`, or a `Cohort` if there is a batch.
    """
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
    data = checked_data(partial(_check_task, model), trials)
    if closed_loop and not isinstance(model, Agent):
        raise ValueError(
            f"A closed loop needs {either('an Agent', 'a response model')}, whose responses decide what is observed."
        )
    if closed_loop is True:
        _check_schedule(data)
    if not new_inputs:
        warn_of_distant_defaults(learner, params, data)

    feedback = _chosen_arm_only if closed_loop is True else closed_loop or None
    size = batch_size(params, data)
    keys = jax.random.key_data(jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), np.arange(size or 1)))
    drawn = jax.device_get(map_model(_Simulation.run, _Simulation(model, new_inputs, feedback), params, data, keys))
    lengths = data.lengths if isinstance(data, Cohort) else np.full(size or 1, len(data))
    padding = np.arange(drawn["inputs"].shape[1]) >= lengths[:, None]
    refuse_wrong_definition(learner, data, lambda: ~np.all(padding | drawn.get("valid", True), axis=1))
    series = [
        _as_trials(
            data[row] if isinstance(data, Cohort) else data,
            jax.tree.map(lambda x, row=row: x[row], drawn),
            "" if size is None else f" of element {row}",
        )
        for row in range(size or 1)
    ]
    result = data._with_series(series) if isinstance(data, Cohort) else Cohort(series)
    runaway = np.any(~padding & (drawn.get("reach", 0.0) > RUNAWAY_LOG_ODDS), axis=1)
    warn_of_runaway(learner, None if size is None else result.subjects, runaway)
    return series[0] if size is None else result


def _check_task(model: Model, trials: Trials) -> None:
    check_inputs(learner_of(model), trials)
    if isinstance(model, Agent):
        model.response._check_covariates(trials, True)


def _check_schedule(data: Trials | Cohort) -> None:
    for trials in data if isinstance(data, Cohort) else [data]:
        missing = np.isnan(np.reshape(trials.inputs, (len(trials), -1)))
        if missing.shape[1] < 2 or np.any(missing.any(axis=1) & ~missing.all(axis=1)):
            raise ValueError(
                f"{argument('closed_loop', True)} needs an input for each arm, to say what every arm would pay, "
                f"not only the chosen one.{either(' For other tasks pass a function as closed_loop.', '')}"
            )
