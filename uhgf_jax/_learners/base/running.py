"""Runs a learner's three methods as one step of the filter, with the nodes that every other layer reads."""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import and_
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.definitions import Layout, State, first_state, layout_of, next_state, predictions
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.predictions import Prediction


def _entries(value: Array) -> list[Array]:
    return list(value) if value.ndim else [value]


def _by_node(layout: Layout, state: State) -> Iterator[tuple[str, Array]]:
    for name, value in state.items():
        yield from zip(layout.nodes_of(name), _entries(value), strict=True)


def _state_in(layout: Layout, beliefs: Beliefs) -> State:
    means = {name: [beliefs[node].mean for node in layout.nodes_of(name)] for name in layout.shapes}
    return {name: jnp.stack(entries) if layout.shapes[name] else entries[0] for name, entries in means.items()}


def initial_nodes(learner: Any, values: Params, dtype: Any) -> dict[str, NodeBeliefs]:
    layout, zero, nodes = layout_of(learner), jnp.zeros((), dtype), {}
    for name, binary in zip(learner.input_names, layout.binary, strict=True):
        fields = ["predicted_mean", "prediction_error", "learning_rate"]
        fields += ["predicted_variance", "surprise"] * layout.has_density + ["predicted_logit"] * binary
        nodes[name] = NodeBeliefs(zero + jnp.nan, **dict.fromkeys(fields, zero))
    for name, value in _by_node(layout, first_state(learner, values, dtype)):
        nodes[name] = NodeBeliefs(value, predicted_mean=value, prediction_error=zero)
    return nodes


def _prepared(learner: Any, trial: Trials) -> tuple[Trials, Array]:
    """The trial as the three methods see it, and whether the state is to stay as it was."""
    inputs = trial.inputs.reshape(()) if trial.inputs.size == 1 else trial.inputs
    missing = reduce(and_, map(jnp.isnan, _entries(inputs)))
    idle = missing
    if learner.updates_on_missing:
        # The padding of a short series is a run of resets without input or covariates.
        idle = jnp.array(False) if trial.reset is None else missing & trial.reset
    covariates = {name: jnp.where(idle & jnp.isnan(x), 1.0, x) for name, x in trial.covariates.items()}
    responses = trial.responses
    if responses is not None and responses.size == 1:
        responses = responses.reshape(())
    if responses is None and learner._reads_responses:
        raise ValueError(
            f"{type(learner).__name__}.update reads trial.responses, and there are none. "
            "Give the trials their responses, or simulate it in an Agent."
        )
    # Offers and forcing are the response model's business, and unknown when a learner is first tried out.
    return Trials.tree_unflatten(None, (inputs, responses, trial.dt, trial.reset, covariates)), missing


def _updated(learner: Any, values: Params, state: State, trial: Trials, missing: Array) -> State:
    if learner.updates_on_missing:
        return next_state(learner, values, state, trial, trial.inputs)

    def shielded(x: Any) -> Any:
        # A result that is discarded can still send NaN back through the gradient, so that path is cut too.
        return x if isinstance(x, float) or not learner._untested else jnp.where(missing, lax.stop_gradient(x), x)

    params, before = ({name: shielded(x) for name, x in group.items()} for group in (values, state))
    new = next_state(learner, params, before, trial, jnp.where(missing, 1.0, trial.inputs))
    return {name: jnp.where(missing, value, new[name]) for name, value in state.items()}


def _input_nodes(before: Prediction, after: Prediction, value: Array) -> list[NodeBeliefs]:
    error = jnp.where(jnp.isnan(value), 0.0, value - before.mean)
    # Below this the movement is mostly rounding.
    telling = jnp.abs(error) > jnp.finfo(error.dtype).eps * jnp.abs(before.mean)
    fields = NodeBeliefs(
        value,
        predicted_mean=before.mean,
        predicted_variance=before.variance,
        prediction_error=error,
        learning_rate=jnp.where(telling, (after.mean - before.mean) / jnp.where(telling, error, 1.0), 0.0),
        surprise=before.surprise(value),
        predicted_logit=before.logit,
    )
    return [jax.tree.map(lambda x, at=at: x[at], fields) for at in range(before.columns)] if value.ndim else [fields]


def step(learner: Any, values: Params, beliefs: Beliefs, trial: Trials) -> tuple[dict[str, NodeBeliefs], Array]:
    layout = layout_of(learner)
    state, (trial, missing) = _state_in(layout, beliefs), _prepared(learner, trial)
    expected = predictions(learner, values, state, trial)
    new = _updated(learner, values, state, trial, missing)
    columns, checks = _entries(trial.inputs), []
    inputs: list[NodeBeliefs] = []
    for before, after in zip(expected, predictions(learner, values, new, trial), strict=True):
        own = columns[len(inputs) : len(inputs) + before.columns]
        inputs += _input_nodes(before, after, jnp.stack(own) if before.mean.ndim else own[0])
        checks += _entries(before.is_valid())
    nodes = dict(zip(learner.input_names, inputs, strict=True))
    for name, value in _by_node(layout, new):
        earlier = beliefs[name].mean
        nodes[name] = NodeBeliefs(value, predicted_mean=earlier, prediction_error=value - earlier)
        checks.append(jnp.abs(value) < jnp.inf)
    return nodes, reduce(and_, checks)


def draw_inputs(learner: Any, values_on: Callable[[Trials], Params], trials: Trials, key: Array) -> Array:
    """Each input from the learner's own prediction of it."""
    dtype = trials.inputs.dtype

    def advance(state: State, row: tuple[Trials, Array]) -> tuple[State, Array]:
        values, (trial, missing) = values_on(row[0]), _prepared(learner, row[0])
        if trial.reset is not None:
            state = jax.tree.map(lambda a, b: jnp.where(trial.reset, a, b), first_state(learner, values, dtype), state)
        parts = predictions(learner, values, state, trial)
        draws = [jnp.ravel(part.distribution.sample(jax.random.fold_in(row[1], at))) for at, part in enumerate(parts)]
        drawn = jnp.concatenate([draw.astype(dtype) for draw in draws]).reshape(trial.inputs.shape)
        trial.inputs = jnp.where(jnp.isnan(trial.inputs), jnp.nan, drawn)
        return _updated(learner, values, state, trial, missing), trial.inputs.reshape(row[0].inputs.shape)

    first = first_state(learner, values_on(jax.tree.map(lambda column: column[0], trials)), dtype)
    return lax.scan(advance, first, (trials, jax.random.split(key, len(trials))))[1]


def peeks(learner: Any, values: Params, trials: Trials) -> bool:
    @jax.jit
    def shown_and_blind(values: Params, trial: Trials) -> list[Array]:
        state, trial = first_state(learner, values, trial.inputs.dtype), _prepared(learner, trial)[0]
        both = (predictions(learner, values, state, trial, blind=blind) for blind in (False, True))
        return [jnp.hstack(jax.tree.leaves([(part.mean, part.variance) for part in parts])) for parts in both]

    shown, blind = jax.vmap(shown_and_blind, (None, 0))(values, trials)
    return not jnp.allclose(shown, blind, equal_nan=True)


def links(learner: Any) -> list[tuple[str, str, str]]:
    """A state with an entry for each input column stands above that column, and any other above them all."""
    layout, inputs, found = layout_of(learner), learner.input_names, []
    for nodes in map(layout.nodes_of, layout.shapes):
        paired = len(nodes) == len(inputs)
        pairs = zip(inputs, nodes, strict=True) if paired else ((one, node) for node in nodes for one in inputs)
        found += [(child, parent, "state") for child, parent in pairs]
    return found
