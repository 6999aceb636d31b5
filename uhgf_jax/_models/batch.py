"""The filter and the likelihood over many parameter sets, many subjects, or both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.cohort import Cohort, by_subject
from uhgf_jax._data.trials import Trials, as_trials, is_traced
from uhgf_jax._learners.base.beliefs import Trajectory, blanked
from uhgf_jax._learners.base.definitions import forget_own_layouts
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._messages import listing
from uhgf_jax._models.agent import Model, check_inputs, check_trials, learner_of, suited_to
from uhgf_jax._models.filter import filter_series, learner_params, refuse_wrong_definition
from uhgf_jax._models.likelihood import score_series
from uhgf_jax._models.step import in_common_type
from uhgf_jax._runtime.batches import map_batch
from uhgf_jax._runtime.pinning import Pinned


def checked_data(check: Callable[[Trials], None], data: Any) -> Trials | Cohort:
    """`data` as `Trials` or a `Cohort`, after `check` has seen each series."""
    forget_own_layouts()
    if not isinstance(data, Cohort):
        data = as_trials(data)
        check(data)
    elif is_traced(data):
        check(jax.tree.map(lambda block: block[0], data.padded))
    else:
        try:
            # All subjects as one long series: far quicker, and only a fault needs tracing to its subject.
            check(data._labelled(jax.tree.map(lambda block: block.reshape(-1, *block.shape[2:]), data.padded)))
        except ValueError:
            for subject, trials in zip(data.subjects, data, strict=True):
                try:
                    check(trials)
                except ValueError as error:
                    raise ValueError(f"Subject {subject!r}: {error}") from None
    return data


def batch_size(params: Params, data: Trials | Cohort) -> int | None:
    """The length of the leading axis that the arguments share, or None if none has one."""
    sizes = {name: len(value) for name, value in params.items() if np.ndim(value)}
    if isinstance(data, Cohort):
        sizes["the cohort"] = len(data)
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        raise ValueError(
            "Batch lengths must be equal and not 0, as element i takes the i-th of each, but they are: "
            f"{listing(f'{name} {size}' for name, size in sizes.items())}."
        )
    return next(iter(sizes.values()), None)


@dataclass(frozen=True)
class _Element:
    function: Callable[..., Any]
    model: Pinned[Any]

    def __call__(self, shared: Any, own: Any) -> Any:
        (shared_params, shared_trials), (own_params, own_trials, *rest) = shared, own
        trials = shared_trials if own_trials is None else own_trials
        return self.model.apply(self.function, shared_params | own_params, trials, *rest)


def map_model(
    function: Callable[..., Any],
    model: Any,
    params: Params,
    data: Trials | Cohort,
    *per_element: Any,
    devices: Sequence[Any] | None = None,
    pins: dict[Any, Pinned[Any]] | None = None,
) -> Any:
    """`function(model, params, trials, *per_element)` for each element of a batch.

    A loop over one function and model passes the same `pins` each time, so that a user's code is traced only once.
    """
    if batch_size(params, data) is None and not per_element:
        raise ValueError(
            "There is no batch: give some parameter as a vector, or pass a Cohort. "
            "For one parameter set and one series, use log_likelihood or run_filter."
        )
    own = {name: value for name, value in params.items() if np.ndim(value)}
    shared = {name: value for name, value in params.items() if name not in own}
    one_series, many_series = (None, data.padded) if isinstance(data, Cohort) else (data, None)
    common, batched = (shared, one_series), (own, many_series, *per_element)
    if (pinned := Pinned(model)).own:
        one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x)[1:], jnp.result_type(x)), batched)
        pins, shapes = {} if pins is None else pins, str((jax.tree.map(np.shape, common), one))
        if shapes not in pins:
            pins[shapes] = pinned.by_trace(lambda _, *args: _Element(function, pinned)(*args), common, one)
        pinned = pins[shapes]
    return map_batch(_Element(function, pinned), common, batched, devices, traced=pinned.traced)


def _checked(model: Model, params: Params | None, trials: Any) -> tuple[Model, Params, Trials | Cohort]:
    data = checked_data(partial(check_trials, model), trials)
    model = suited_to(model, data.padded if isinstance(data, Cohort) else data)
    return model, checked_params(model._parameters, by_subject(params, data), batch=True), data


def _value_and_grad(model: Model, params: Params, trials: Trials) -> tuple[Array, dict[str, Array]]:
    return jax.value_and_grad(score_series, argnums=1)(model, *in_common_type(params, trials))


def _score(model: Model, params: Params, trials: Trials) -> Array:
    return score_series(model, params, trials)


def batch_log_likelihood(
    model: Model, params: Params | None, trials: Any, *, devices: Sequence[Any] | None = None
) -> Array:
    """`log_likelihood` for each element of a batch, `(batch,)`, on every core and in bounded memory.

    Args:
        model: As for `log_likelihood`.
        params: Name to scalar (shared) or `(batch,)`.
        trials: One series (shared), or a `Cohort`, whose i-th subject takes the i-th parameter set.
        devices: The devices to share the batch among. Default: this process's own. After
            `jax.distributed.initialize`, have every process pass `jax.devices()` and the same arguments.
    """
    model, params, data = _checked(model, params, trials)
    scores = map_model(_score, model, params, data, devices=devices)
    refuse_wrong_definition(learner_of(model), data, lambda: scores == -jnp.inf)
    return scores


def batch_value_and_grad(
    model: Model, params: Params, trials: Any, *, devices: Sequence[Any] | None = None
) -> tuple[Array, dict[str, Array]]:
    """Each element's log-likelihood, `(batch,)`, and its own gradient: `(batch,)` for every name in `params`.

    The arguments are those of `batch_log_likelihood`.
    """
    model, params, data = _checked(model, params, trials)
    scores, gradients = map_model(_value_and_grad, model, params, data, devices=devices)
    refuse_wrong_definition(learner_of(model), data, lambda: scores == -jnp.inf)
    return scores, gradients


def batch_filter(
    network: Any, params: Params | None, trials: Any, *, devices: Sequence[Any] | None = None
) -> Trajectory:
    """`run_filter` for each element of a batch: a `Trajectory` whose arrays are `(batch, trials)`.

    The arguments are those of `batch_log_likelihood`. Past a subject's last trial, beliefs are NaN and
    `valid` keeps its last value.
    """
    learner = learner_of(network)
    data = checked_data(partial(check_inputs, learner), trials)
    params = by_subject(params, data)
    size = batch_size(checked_params(network._parameters, params, batch=True), data)
    params = learner_params(network, params, batch=True)
    # Only the response's parameters may have a leading axis, and the batch must keep its length.
    lengths = [data.lengths] if isinstance(data, Cohort) else [np.full(size, len(data))] if size else []
    trajectory = map_model(_filter_element, learner, params, data, *lengths, devices=devices)
    refuse_wrong_definition(learner, data, lambda: ~trajectory.valid[:, -1])
    if not isinstance(data, Cohort):
        return trajectory
    return replace(trajectory, lengths=jnp.asarray(data.lengths), subjects=data.subjects)


def _filter_element(learner: Any, params: Params, trials: Trials, length: Array) -> Trajectory:
    trajectory = filter_series(learner, params, trials)
    present = jnp.arange(len(trials)) < length
    valid = jnp.where(present, trajectory.valid, trajectory.valid[length - 1])
    return replace(blanked(trajectory, present), valid=valid)
