"""A learner's initial beliefs and its step, with resets, varying parameters and breakdowns.

From trial to trial, beliefs keep a learner's siblings stacked. Whatever leaves the loop is first `unstacked`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs
from uhgf_jax._learners.base.columns import has_wrong_input
from uhgf_jax._learners.base.parameters import Parameter, Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax.kernels._elementary import total


def in_common_type(params: Params, trials: Trials) -> tuple[dict[str, Array], Trials]:
    """Parameters and trials in the one floating type that JAX's rules give them."""
    dtype = jnp.promote_types(jnp.result_type(float, trials.inputs, *params.values()), jnp.float32)
    return jax.tree.map(
        lambda x: x if jnp.result_type(x) == jnp.bool_ else jnp.asarray(x, dtype), (dict(params), trials)
    )


def in_domain(table: Mapping[str, Parameter], params: Params) -> Array:
    """Traced values cannot be refused, so a bad one marks the run as invalid from its first trial."""
    valid = jnp.array(True)
    for name, value in params.items():
        valid &= table[name].domain.contains(value)
    return valid


def on_trial(learner: Learner, params: Params, trial: Trials) -> tuple[Params, Any]:
    """Every parameter's value on this trial, and whether its covariates were fit to decide them."""
    return learner._on_trial({**learner.default_params, **params}, trial.covariates)


def _carried_names(learner: Learner) -> tuple[str, ...]:
    others = {name for members in learner._stacked.values() for name in members[1:]}
    return tuple(name for name in learner._node_names if name not in others)


def unstacked(learner: Learner, beliefs: Beliefs) -> Beliefs:
    """With every node under its own name."""
    nodes, names = dict(zip(beliefs.names, beliefs.nodes, strict=True)), learner._node_names
    for name, members in learner._stacked.items():
        fields, structure = jax.tree.flatten(nodes[name])
        rows = zip(*(jnp.unstack(field, axis=-1) for field in fields), strict=True)
        nodes |= zip(members, (jax.tree.unflatten(structure, row) for row in rows), strict=True)
    return Beliefs(names, tuple(nodes[name] for name in names), beliefs.valid)


def stacked(learner: Learner, beliefs: Beliefs) -> Beliefs:
    """Undoes `unstacked`."""
    nodes, names = dict(zip(beliefs.names, beliefs.nodes, strict=True)), _carried_names(learner)
    for name, members in learner._stacked.items():
        nodes[name] = jax.tree.map(lambda *fields: jnp.stack(fields, axis=-1), *map(nodes.__getitem__, members))
    return Beliefs(names, tuple(nodes[name] for name in names), beliefs.valid)


def initial_beliefs(learner: Learner, params: Params, trial: Trials) -> Beliefs:
    """The beliefs before `trial`, if it is the first or follows a reset."""
    nodes, table = learner._initial_nodes(on_trial(learner, params, trial)[0], trial.inputs.dtype), learner._parameters
    own, names = {name: value for name, value in params.items() if name in table}, _carried_names(learner)
    return Beliefs(names, tuple(nodes[name] for name in names), in_domain(table, own))


def after_reset(learner: Learner, params: Params, beliefs: Beliefs, trial: Trials) -> Beliefs:
    if trial.reset is None:
        return beliefs
    initial = initial_beliefs(learner, params, trial).nodes
    return replace(beliefs, nodes=jax.tree.map(lambda a, b: jnp.where(trial.reset, a, b), initial, beliefs.nodes))


def step(learner: Learner, params: Params, beliefs: Beliefs, trial: Trials) -> Beliefs:
    """The beliefs after one row of `Trials`. After a breakdown they are meaningless, and not yet blanked."""
    values, known = on_trial(learner, params, trial)
    nodes, valid = learner._step(values, after_reset(learner, params, beliefs, trial), trial)
    valid &= beliefs.valid if trial.dt is None else beliefs.valid & (trial.dt > 0)
    if known is not True:
        # The padding of a short series is a run of resets without input or covariates.
        valid &= known if trial.reset is None else known | (trial.reset & jnp.all(jnp.isnan(trial.inputs)))
    valid &= ~has_wrong_input(learner._columns, trial.inputs)
    return Beliefs(beliefs.names, tuple(nodes[name] for name in beliefs.names), valid)


def surprise(beliefs: Beliefs) -> Array:
    """Of all of one trial's inputs."""
    terms = [node.surprise for node in beliefs.nodes if node.surprise is not None]
    return total([term.sum() if term.ndim else term for term in terms])


def reach(learner: Learner, beliefs: Beliefs) -> Array:
    """The largest |mean| of any state that sets the log-odds of a binary input."""
    sizes = [jnp.abs(beliefs[name].mean).max() for name in learner._log_odds_states if name in beliefs.names]
    return lax.stop_gradient(reduce(jnp.maximum, sizes, jnp.zeros((), beliefs.nodes[0].predicted_mean.dtype)))
