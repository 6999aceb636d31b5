"""Calls a learner's `init`, `predict` and `update`, and puts whatever is wrong with them into plain words."""

import traceback
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.predictions import Prediction
from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._runtime.jaxprs import is_debugging
from uhgf_jax._runtime.pinning import Pinned
from uhgf_jax._spelling import argument, either

State = dict[str, Array]

_NEEDS_NUMBERS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class _UnknownNameError(KeyError):
    pass


class _Named(dict[str, Any]):
    """A dict whose missing keys are explained."""

    def __init__(self, items: Mapping[str, Any], what: str, mend: str) -> None:
        super().__init__(items)
        self.what, self.mend = what, mend

    def __missing__(self, name: str) -> Any:
        raise _UnknownNameError(f"{unknown_name(self.what, name, self)} {self.mend}")


class _AnyCovariates(dict[str, Any]):
    """Stands in for covariates before there are data, and so finds out which are read."""

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, np.ones(()))


for _kind in (_Named, _AnyCovariates):
    # So that a learner can hand them to jax.tree.map, lax.cond or a jitted function.
    jax.tree_util.register_pytree_node(_kind, lambda items: ((dict(items),), None), lambda _, parts: parts[0])


def _call(learner: Any, method: str, *arguments: Any) -> Any:
    function = getattr(learner, method)
    try:
        return function(*arguments)
    except Exception as error:
        if is_debugging():
            raise
        where = f"{type(learner).__name__}.{method}"
        if isinstance(error, NotImplementedError) and str(error).startswith(f"{method}("):
            raise ValueError(f"{type(learner).__name__} must define {error}.") from None
        source = getattr(getattr(function, "__code__", None), "co_filename", None)
        if lines := [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]:
            where += f" ({Path(str(source)).name}, line {lines[-1]})"
        if isinstance(error, _UnknownNameError):
            problem = error.args[0]
        elif isinstance(error, _NEEDS_NUMBERS):
            problem = (
                "it treats a traced value as a plain number. Use jnp.where in place of if, min and max, "
                "and jax.numpy in place of math, NumPy and float."
            )
        else:
            problem = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}. Debug it under jax.disable_jit()."
    raise ValueError(f"{where} failed: {problem}")


def _params(values: Params) -> Params:
    return _Named(values, "parameter", "List it in default_params.")


def _as_state(learner: Any, method: str, result: Any, dtype: Any) -> State:
    label = f"{type(learner).__name__}.{method}"
    if not isinstance(result, Mapping) or not all(isinstance(name, str) and name.isidentifier() for name in result):
        raise ValueError(
            f"{label} must return the state as a dict, such as {{'value': 0.5}}, not {type(result).__name__}."
        )
    state = {}
    for name, value in result.items():
        try:
            state[name] = jnp.asarray(value).astype(dtype)
        except (TypeError, ValueError):
            raise ValueError(f"{label} gives the state {name!r} as {type(value).__name__}. Give numbers.") from None
        if state[name].ndim > 1 or not state[name].size:
            raise ValueError(
                f"{label} gives the state {name!r} the shape {state[name].shape}. Give a scalar or a vector."
            )
    return state


def first_state(learner: Any, values: Params, dtype: Any) -> State:
    return _as_state(learner, "init", _call(learner, "init", _params(values)), dtype)


def _arguments(values: Params, state: State, trial: Trials) -> tuple[Any, ...]:
    covariates = trial.covariates
    if not isinstance(covariates, _AnyCovariates):
        mend = either("Pass it in Trials(covariates=...).", f"Give its column with {argument('covariates')}.")
        covariates = _Named(covariates, "covariate", mend)
    dt = np.ones((), trial.inputs.dtype) if trial.dt is None else trial.dt
    reset = np.False_ if trial.reset is None else trial.reset
    shown = trial._with(dt=dt, reset=reset, covariates=covariates)
    return _params(values), _Named(state, "state", "Give it a first value in init."), shown


def predictions(learner: Any, values: Params, state: State, trial: Trials, *, blind: bool = True) -> list[Prediction]:
    """Each covers one input column, or several if it is a batch of distributions."""
    inputs = jnp.full_like(trial.inputs, jnp.nan) if blind else trial.inputs
    responses = None if trial.responses is None else np.full(trial.responses.shape, np.nan, inputs.dtype)
    result = _call(learner, "predict", *_arguments(values, state, trial._with(inputs=inputs, responses=responses)))
    parts = result if type(result) in (tuple, list) else [result]
    if not parts or not all(map(Prediction.accepts, parts)):
        raise ValueError(
            f"{type(learner).__name__}.predict must return a distribution with a mean, such as "
            "dist.Bernoulli(probs=p) or dist.Normal(mean, sd), or a tuple with one for each input column."
        )
    return [Prediction(part, inputs.dtype) for part in parts]


def next_state(learner: Any, values: Params, state: State, trial: Trials, inputs: Array) -> State:
    result = _call(learner, "update", *_arguments(values, state, trial._with(inputs=inputs)))
    new, label = _as_state(learner, "update", result, inputs.dtype), f"{type(learner).__name__}.update"
    if lacking := [repr(name) for name in state if name not in new]:
        raise ValueError(f"{label} leaves out the state {listing(lacking)}. Return every key of init, changed or not.")
    if extra := [repr(name) for name in new if name not in state]:
        raise ValueError(f"{label} returns the state {listing(extra)}, which init lacks. Give it a first value there.")
    for name, value in state.items():
        if new[name].shape != value.shape and not new[name].size == value.size == 1:
            raise ValueError(
                f"{label} changes the shape of the state {name!r} from {value.shape} to {new[name].shape}. "
                "A state keeps the shape that init gives it."
            )
    return {name: new[name].reshape(value.shape) for name, value in state.items()}


def numbered(name: str, count: int) -> tuple[str, ...]:
    return (name,) if count == 1 else tuple(f"{name}{index}" for index in range(count))


class Layout(NamedTuple):
    """What one trial of a learner shows about its inputs and state."""

    binary: tuple[bool, ...]
    has_density: bool
    shapes: dict[str, tuple[int, ...]]
    covariates: tuple[str, ...]
    reads_responses: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("u", len(self.binary))

    def nodes_of(self, state: str) -> tuple[str, ...]:
        return numbered(state, int(np.prod(self.shapes[state])))

    @property
    def state_nodes(self) -> tuple[str, ...]:
        return tuple(node for state in self.shapes for node in self.nodes_of(state))


def _check_parameters(learner: Any) -> None:
    label, table = type(learner).__name__, learner._parameters
    for group in ("positive", "unit_interval"):
        for name in as_names(getattr(learner, group)):
            if name not in table:
                raise ValueError(f"In {label}.{group}: {unknown_name('parameter', name, table)}")
    for name, parameter in table.items():
        if not parameter.domain.contains(parameter.default):
            raise ValueError(f"{label}'s default for {name} must be {parameter.domain.description}. Change it.")


def _try_out(learner: Any) -> Layout:
    """There are no data yet to say how many responses a trial has, so the likely numbers are tried."""
    errors = []
    for shape in ((), (2,), (3,), (4,)):
        try:
            return _layout(learner, np.ones(shape))
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _layout(learner: Any, responses: Any) -> Layout:
    found, covariates, dtype = [], _AnyCovariates(), jnp.result_type(float)

    def row(columns: int) -> Trials:
        inputs = jnp.ones(columns if columns > 1 else ())
        return Trials.tree_unflatten(None, (inputs, responses, None, None, covariates))

    def one_trial(responses: Any, values: Params) -> State:
        state = first_state(learner, values, dtype)
        parts = predictions(learner, values, state, row(max((x.size for x in state.values()), default=1)))
        binary = tuple(part.binary for part in parts for _ in range(part.columns))
        trial = row(len(binary))
        new = next_state(learner, values, state, trial._with(responses=responses), trial.inputs)
        shapes = {name: value.shape for name, value in state.items()}
        found.append(Layout(binary, all(part.has_density for part in parts), shapes, tuple(covariates)))
        return new

    _check_parameters(learner)
    defaults = {name: parameter.default for name, parameter in learner._parameters.items()}
    if is_debugging():
        one_trial(responses, defaults)
    else:
        traced = jax.make_jaxpr(one_trial)(responses, defaults).jaxpr
        used = [*traced.outvars, *(atom for equation in traced.eqns for atom in equation.invars)]
        found[0] = found[0]._replace(reads_responses=any(atom is traced.invars[0] for atom in used))
    names = found[0].inputs + found[0].state_nodes
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"{type(learner).__name__} has two nodes called {listing(twice)}. Rename a state.")
    return found[0]


_built_in_layout, _own_layout = (lru_cache(maxsize=256)(lambda pinned: pinned.apply(_try_out)) for _ in range(2))
# For the start of any work that must see a user's code as it is now.
forget_own_layouts = _own_layout.cache_clear


def layout_of(learner: Any) -> Layout:
    pinned = Pinned(learner)
    return (_own_layout if pinned.own else _built_in_layout)(pinned)
