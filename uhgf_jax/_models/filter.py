"""The filter over a whole series, and one observation at a time."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.trials import Trials, as_trials, is_traced, refuse_where
from uhgf_jax._learners.beliefs import Beliefs, Trajectory, blanked
from uhgf_jax._learners.parameters import Params, checked_params
from uhgf_jax._learners.rescorla_wagner import Learner
from uhgf_jax._messages import listing
from uhgf_jax._models.step import in_common_type, initial_beliefs, node_names, step
from uhgf_jax._runtime.loops import collect
from uhgf_jax._runtime.pinning import jit_on_model


def learner_of(model: Any) -> Learner:
    learner = getattr(model, "learner", model)
    if not isinstance(learner, Learner):
        raise TypeError(
            f"Expected a Network, RescorlaWagner() or an Agent, but got {model!r}. "
            "Presets are functions to call, as in binary_hgf()."
        )
    return learner


def check_inputs(learner: Learner, trials: Trials) -> None:
    names = learner.input_names
    if is_traced(trials):
        import chex  # slow to import, and only traced data need it

        chex.assert_rank(trials.inputs, {1, 2}, exception_type=ValueError)
        chex.assert_equal_shape_prefix([trials.inputs, *jax.tree.leaves(trials)], 1, exception_type=ValueError)
    columns = 1 if trials.inputs.ndim == 1 else trials.inputs.shape[1]
    if columns != len(names):
        raise ValueError(
            f"inputs has shape {trials.inputs.shape}, but the model has {len(names)} input node(s): "
            f"{listing(names)}. Give shape (trials, {len(names)}), with columns in that order."
        )
    if any(learner.binary_inputs) and not is_traced(trials.inputs):
        values = np.asarray(trials.inputs).reshape(-1, columns)
        bad = (values != 0) & (values != 1) & ~np.isnan(values) & np.array(learner.binary_inputs)
        refuse_where(bad, values, "A binary input", "It must be 0, 1 or NaN: recode it, or use a continuous model.")


def learner_params(model: Any, params: Params | None, *, batch: bool = False) -> dict[str, Any]:
    """The checked parameters that belong to the model's learner."""
    own = learner_of(model)._parameters
    checked = checked_params(model._parameters, params, batch=batch)
    return {name: value for name, value in checked.items() if name in own}


@dataclass(frozen=True)
class _Filtering:
    learner: Learner

    def start(self, params: Params, trials: Trials) -> Beliefs:
        return initial_beliefs(self.learner, params, trials.inputs.dtype)

    def step(self, params: Params, beliefs: Beliefs, trial: Trials) -> tuple[Beliefs, Beliefs]:
        beliefs = step(self.learner, params, beliefs, trial)
        return beliefs, blanked(beliefs, beliefs.valid)


@jit_on_model
def filter_series(learner: Learner, params: Params, trials: Trials) -> Trajectory:
    """`run_filter` without its checks."""
    beliefs = collect(_Filtering(learner), *in_common_type(params, trials))
    return Trajectory(beliefs.names, beliefs.nodes, beliefs.valid)


def run_filter(network: Any, params: Params | None, trials: Any) -> Trajectory:
    """The beliefs of every node on every trial.

    Args:
        network: A `Network` or `RescorlaWagner`, or an `Agent` that has one.
        params: Name to scalar. Whatever is left out takes `network.default_params`.
        trials: `Trials`, or inputs of shape `(trials,)` or `(trials, input nodes)`.

    Returns:
        A `Trajectory` whose arrays are `(trials,)`.
    """
    learner, trials = learner_of(network), as_trials(trials)
    check_inputs(learner, trials)
    return filter_series(learner, learner_params(network, params), trials)


def init_beliefs(network: Any, params: Params | None = None) -> Beliefs:
    """The `Beliefs` before the first trial, all scalars, to hand to `filter_step`."""
    learner, params = learner_of(network), learner_params(network, params)
    beliefs = initial_beliefs(learner, params, jnp.result_type(float, *params.values()))
    return blanked(beliefs, beliefs.valid)


@jit_on_model
def _filter_step(learner: Learner, params: Params, beliefs: Beliefs, trials: Trials) -> Beliefs:
    dtype = beliefs.nodes[0].mean.dtype
    params, trials = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(dtype), in_common_type(params, trials))
    valid = beliefs.valid & initial_beliefs(learner, params, dtype).valid
    beliefs = step(learner, params, Beliefs(beliefs.names, beliefs.nodes, valid), jax.tree.map(lambda x: x[0], trials))
    return blanked(beliefs, beliefs.valid)


def filter_step(
    network: Any, params: Params | None, beliefs: Beliefs, inputs: Any, dt: Any = None, reset: Any = None
) -> Beliefs:
    """The `Beliefs` after one more trial: the same filter as `run_filter`, an observation at a time.

    Args:
        network: As for `run_filter`.
        params: As for `run_filter`; they may change from step to step.
        beliefs: From `init_beliefs` or the previous call.
        inputs: A scalar, or `(input nodes,)`. NaN is missing.
        dt: The time since the previous trial. Default 1.
        reset: If true, beliefs return to their initial values first.
    """
    learner = learner_of(network)
    trials = Trials([inputs], dt=dt, reset=None if reset is None else [reset])
    check_inputs(learner, trials)
    if type(beliefs) is not Beliefs or beliefs.names != node_names(learner):
        raise TypeError("beliefs must come from init_beliefs or filter_step for this network.")
    return _filter_step(learner, learner_params(network, params), beliefs, trials)
