"""The filter over a whole series, and one observation at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials, as_trials, is_traced
from uhgf_jax._learners.base.beliefs import Beliefs, Trajectory, blanked
from uhgf_jax._learners.base.definitions import forget_own_layouts
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing
from uhgf_jax._models.agent import check_inputs, learner_of
from uhgf_jax._models.step import in_common_type, initial_beliefs, stacked, step, unstacked
from uhgf_jax._runtime.batches import is_opaque
from uhgf_jax._runtime.loops import collect
from uhgf_jax._runtime.pinning import jit_on_model
from uhgf_jax._runtime.recurrence import first_row


def learner_params(model: Any, params: Params | None, *, batch: bool = False) -> dict[str, Any]:
    """The checked parameters that belong to the model's learner."""
    own = learner_of(model)._parameters
    checked = checked_params(model._parameters, params, batch=batch)
    return {name: value for name, value in checked.items() if name in own}


@dataclass(frozen=True)
class _Filtering:
    learner: Learner
    blanks: bool = True

    def start(self, params: Params, trial: Trials) -> Beliefs:
        return initial_beliefs(self.learner, params, trial)

    def step(self, params: Params, beliefs: Beliefs, trial: Trials) -> tuple[Beliefs, Beliefs]:
        beliefs = step(self.learner, params, beliefs, trial)
        if self.learner._untested:
            beliefs = replace(beliefs, valid=beliefs.valid & ~jnp.isnan(beliefs.surprise))
        return beliefs, blanked(beliefs, beliefs.valid) if self.blanks else beliefs


@jit_on_model
def filter_series(learner: Learner, params: Params, trials: Trials) -> Trajectory:
    """`run_filter` without its checks."""
    beliefs = unstacked(learner, collect(_Filtering(learner), *in_common_type(params, trials)))
    return Trajectory(beliefs.names, beliefs.nodes, beliefs.valid)


def _first_fault(learner: Learner, trials: Trials) -> str | None:
    beliefs = jax.device_get(collect(_Filtering(learner, blanks=False), *in_common_type({}, trials)))
    if beliefs.valid.all():
        return None
    row = int(np.argmin(beliefs.valid))
    now, where = jax.tree.map(lambda x: x[row], beliefs), f"on trial {row + 1}"
    for name, binary in zip(learner.input_names, learner.binary_inputs, strict=True):
        mean = now[name].predicted_mean
        if not np.isfinite(mean) or (binary and not 0 <= mean <= 1):
            mend = (
                "It cannot read trial.inputs, which are still unknown (NaN)" if np.isnan(mean) else "Keep it in range"
            )
            kind = "probability" if binary else "mean"
            return f"predict gives {name} a {kind} of {str(mean).replace('nan', 'NaN')} {where}. {mend}."
    for name in now.names[len(learner.input_names) :]:
        if not np.isfinite(value := now[name].mean):
            mend = "Keep it finite."
            if np.isnan(trials.inputs[row]).any():
                mend = "An input is missing (NaN) there: take its error as jnp.where(jnp.isnan(u), 0, u - value)."
            method = "update" if np.isfinite(now[name].predicted_mean) else "init"
            return f"{method} makes the state {name} {str(value).replace('nan', 'NaN')} {where}. {mend}"
    return f"predict gives a distribution whose variance or density is NaN or impossible {where}. Check its scale."


def refuse_wrong_definition(learner: Learner, data: Trials | Cohort, failed: Callable[[], Any]) -> None:
    """A user's learner that breaks down even at its default parameters is wrongly written: say where.

    `failed` tells for each element of the result whether it broke down.
    """
    if not learner._untested or is_opaque(flags := failed()) or is_traced(data) or not np.any(flags):
        return
    row = int(np.argmax(flags))
    if fault := _first_fault(learner, data[row] if isinstance(data, Cohort) else data):
        who = f"Subject {data.subjects[row]!r}: " if isinstance(data, Cohort) else ""
        raise ValueError(f"{who}At its default parameters, {type(learner._plain).__name__}.{fault}")


def run_filter(network: Any, params: Params | None, trials: Any) -> Trajectory:
    """The beliefs of every node on every trial.

    Args:
        network: A `Learner`, or an `Agent` that has one.
        params: Name to scalar. Whatever is left out takes `network.default_params`.
        trials: `Trials`, or inputs of shape `(trials,)` or `(trials, input nodes)`.

    Returns:
        A `Trajectory` whose arrays are `(trials,)`.
    """
    forget_own_layouts()
    learner, trials = learner_of(network), as_trials(trials)
    check_inputs(learner, trials)
    trajectory = filter_series(learner, learner_params(network, params), trials)
    refuse_wrong_definition(learner, trials, lambda: ~trajectory.valid[-1])
    return trajectory


def _one_trial(learner: Learner, inputs: Any, dt: Any, reset: Any, covariates: Mapping[str, Any] | None) -> Trials:
    columns = {name: [value] for name, value in (covariates or {}).items()}
    trials = Trials([inputs], dt=dt, reset=None if reset is None else [reset], covariates=columns)
    if trials.levels:
        raise ValueError(f"Give the covariate {listing(trials.levels)} as the number that stands for its label.")
    check_inputs(learner, trials)
    return trials


def init_beliefs(network: Any, params: Params | None = None, *, covariates: Mapping[str, Any] | None = None) -> Beliefs:
    """The `Beliefs` before the first trial, all scalars, to hand to `filter_step`.

    `covariates` are the first trial's, for a model whose parameters `vary`.
    """
    learner, params = learner_of(network), learner_params(network, params)
    trial = first_row(_one_trial(learner, np.full(len(learner._columns), np.nan), None, None, covariates))
    trial.inputs = jnp.asarray(trial.inputs, jnp.result_type(float, *params.values()))
    beliefs = initial_beliefs(learner, *in_common_type(params, trial))
    return unstacked(learner, blanked(beliefs, beliefs.valid))


@partial(jit_on_model, by_trace=False)
def _filter_step(learner: Learner, params: Params, beliefs: Beliefs, trials: Trials) -> Beliefs:
    dtype = beliefs.nodes[0].mean.dtype
    params, trials = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(dtype), in_common_type(params, trials))
    valid = beliefs.valid & initial_beliefs(learner, params, first_row(trials)).valid
    before = stacked(learner, replace(beliefs, valid=valid))
    return unstacked(learner, _Filtering(learner).step(params, before, first_row(trials))[1])


def filter_step(
    network: Any,
    params: Params | None,
    beliefs: Beliefs,
    inputs: Any,
    dt: Any = None,
    reset: Any = None,
    *,
    covariates: Mapping[str, Any] | None = None,
) -> Beliefs:
    """The `Beliefs` after one more trial: the same filter as `run_filter`, an observation at a time.

    Args:
        network: As for `run_filter`.
        params: As for `run_filter`; they may change from step to step.
        beliefs: From `init_beliefs` or the previous call.
        inputs: A scalar, or `(input nodes,)`. NaN is missing.
        dt: The time since the previous trial. Default 1.
        reset: If true, beliefs return to their initial values first.
        covariates: Name to this trial's value, for a learner that reads any.
    """
    learner = learner_of(network)
    trials = _one_trial(learner, inputs, dt, reset, covariates)
    if type(beliefs) is not Beliefs or beliefs.names != learner._node_names:
        raise TypeError("beliefs must come from init_beliefs or filter_step for this network.")
    return _filter_step(learner, learner_params(network, params), beliefs, trials)
