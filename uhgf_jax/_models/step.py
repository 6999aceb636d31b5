"""A learner's initial beliefs and its step, with resets, skipped trials and breakdowns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._learners.hgf.step import NetworkStep
from uhgf_jax._learners.parameters import Parameter, Params
from uhgf_jax._learners.rescorla_wagner import Learner, RescorlaWagner
from uhgf_jax.kernels import Gaussian
from uhgf_jax.kernels._elementary import at_least, log, log_sigmoid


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


def _value_names(learner: RescorlaWagner) -> tuple[str, ...]:
    return tuple("value" + name.removeprefix("u") for name in learner.input_names)


def node_names(learner: Learner) -> tuple[str, ...]:
    return tuple(learner._graph.nodes) if isinstance(learner, Network) else learner.input_names + _value_names(learner)


def initial_beliefs(learner: Learner, params: Params, dtype: Any) -> Beliefs:
    """Shaped like the result of `step`, with zeros for whatever a first trial has yet to give."""
    values = learner.default_params | dict(params)
    zero = jnp.zeros((), dtype)
    nodes = {}
    for name, binary in zip(learner.input_names, learner.binary_inputs, strict=True):
        fields = ["predicted_mean", "prediction_error", "learning_rate"]
        if binary:
            fields += ["predicted_variance", "surprise", "predicted_logit"]
        elif isinstance(learner, Network):
            fields += ["predicted_variance", "surprise", "variance", "volatility_prediction_error"]
        nodes[name] = NodeBeliefs(zero + jnp.nan, **dict.fromkeys(fields, zero))
    if isinstance(learner, Network):
        for name in learner._graph.states:
            mean, variance = (zero + values[learner._source[f"{kind}_{name}"]] for kind in ("mean0", "variance0"))
            nodes[name] = NodeBeliefs(mean, variance, mean, variance, zero, zero, zero, zero)
    else:
        start = zero + values["value0"]
        nodes |= dict.fromkeys(_value_names(learner), NodeBeliefs(start, predicted_mean=start, prediction_error=zero))
    own = {name: value for name, value in params.items() if name in learner._parameters}
    names = node_names(learner)
    return Beliefs(names, tuple(nodes[name] for name in names), in_domain(learner._parameters, own))


def _delta_rule(learner: RescorlaWagner, rate: Any, beliefs: Beliefs, inputs: list[Array]) -> dict[str, NodeBeliefs]:
    nodes = {}
    for name, state, value in zip(learner.input_names, _value_names(learner), inputs, strict=True):
        predicted, observed = beliefs[state].mean, ~jnp.isnan(value)
        error = jnp.where(observed, value - predicted, 0.0)
        nodes[state] = NodeBeliefs(predicted + rate * error, predicted_mean=predicted, prediction_error=rate * error)
        nodes[name] = NodeBeliefs(
            value,
            predicted_mean=predicted,
            prediction_error=error,
            learning_rate=jnp.where(observed, rate, jnp.zeros_like(error)),
        )
        if learner.rewards == "binary":
            # A value can round to exactly 0 or 1, where it would make the other outcome impossible.
            floor = float(jnp.finfo(predicted.dtype).eps)
            logit = log(at_least(predicted, floor)) - log(at_least(1.0 - predicted, floor))
            surprise = jnp.where(observed, -log_sigmoid(jnp.where(value == 1, logit, -logit)), 0.0)
            nodes[name] = replace(
                nodes[name],
                predicted_variance=predicted * (1.0 - predicted),
                surprise=surprise,
                predicted_logit=logit,
            )
    return nodes


def is_skipped(learner: Learner, trial: Trials) -> Array | None:
    """Whether the trial is to be treated as if it had not happened; None for learners that never skip."""
    if isinstance(learner, Network) and learner.on_missing == "skip":
        return jnp.all(jnp.isnan(trial.inputs))
    return None


def after_reset(learner: Learner, params: Params, beliefs: Beliefs, trial: Trials) -> Beliefs:
    if trial.reset is None:
        return beliefs
    initial = initial_beliefs(learner, params, trial.inputs.dtype).nodes
    return replace(beliefs, nodes=jax.tree.map(lambda a, b: jnp.where(trial.reset, a, b), initial, beliefs.nodes))


def step(learner: Learner, params: Params, beliefs: Beliefs, trial: Trials) -> Beliefs:
    """The beliefs after one row of `Trials`. After a breakdown they are meaningless, and not yet blanked."""
    values = learner.default_params | dict(params)
    beliefs = after_reset(learner, params, beliefs, trial)
    inputs = [trial.inputs] if trial.inputs.ndim == 0 else list(trial.inputs)
    states = [name for name in beliefs.names if name not in learner.input_names]
    valid = beliefs.valid if trial.dt is None else beliefs.valid & (trial.dt > 0)
    if isinstance(learner, Network):
        previous = {name: Gaussian(beliefs[name].mean, beliefs[name].variance) for name in states}
        result = NetworkStep(learner, values, previous, inputs, trial.dt)
        nodes, valid = result.records, valid & jnp.logical_not(result.overflows())
        if (skipped := is_skipped(learner, trial)) is not None:
            for name, belief in previous.items():
                kept = zip(("mean", "variance", "predicted_mean", "predicted_variance"), belief * 2, strict=True)
                changes = {field: jnp.where(skipped, old, getattr(nodes[name], field)) for field, old in kept}
                nodes[name] = replace(nodes[name], **changes)
    else:
        nodes = _delta_rule(learner, values["learning_rate"], beliefs, inputs)

    for name in states:
        mean, variance = nodes[name].mean, nodes[name].variance
        valid &= jnp.abs(mean) < jnp.inf if variance is None else (variance > 0) & (jnp.abs(mean) + variance < jnp.inf)
    for value, binary in zip(inputs, learner.binary_inputs, strict=True):
        if binary:
            valid &= ~(jnp.abs(value * (1.0 - value)) > 0)
    return Beliefs(beliefs.names, tuple(nodes[name] for name in beliefs.names), valid)
