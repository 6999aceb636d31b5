"""One series of trials, checked once where it is made."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import zip_longest
from numbers import Real
from typing import Any

import jax
import numpy as np

from uhgf_jax._messages import require_choice

_FIELDS = ("inputs", "responses", "dt", "reset", "covariates", "offered", "forced", "rewards")
# What each field but the covariates holds on a trial that only pads a series. It can neither score nor overflow.
PADDING = dict.fromkeys(("inputs", "responses", "rewards"), np.nan)
PADDING |= {"dt": 1.0, "reset": True, "offered": True, "forced": False}


def is_traced(tree: Any) -> bool:
    """Whether any leaf is a tracer, whose shape can be checked but whose values cannot."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def refuse_where(bad: Any, values: Any, what: str, mend: str) -> None:
    """Raise for the first trial at which `bad` holds."""
    if np.any(bad):
        index = tuple(np.argwhere(bad)[0])
        column = f", column {index[1] + 1}" if len(index) > 1 and np.shape(values)[1] > 1 else ""
        raise ValueError(
            f"{what} is {np.asarray(values)[index]:g} at trial {index[0] + 1}{column} (counting from 1). {mend}"
        )


def _as_numbers(what: str, values: Any) -> Any:
    if is_traced(values):
        return jax.numpy.asarray(values)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    elif hasattr(values, "isna") and np.any(np.asarray(values.isna())):
        values = values.to_numpy(dtype=object, na_value=np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found {array.dtype.name} values")
        # A copy, so that what was checked cannot change afterwards.
        array = np.array(array, dtype=np.float32 if array.dtype == np.float32 else np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{what} must be an array of numbers, with NaN for a missing one ({error}). "
            "read_trials turns files and tables into numbers."
        ) from None
    array.flags.writeable = False
    return array


def _per_trial(what: str, values: Any, length: int | None, *, columns: bool = False) -> Any:
    array = _as_numbers(what, values)
    if array.ndim not in ((1, 2) if columns else (1,)):
        shapes = "(trials,) or (trials, columns)" if columns else "(trials,)"
        raise ValueError(f"{what} must have shape {shapes}, not {array.shape}. For many series, use a Cohort.")
    if length is not None and len(array) != length:
        raise ValueError(
            f"{what} has {len(array)} trials but inputs has {length}. "
            "Give one value a trial, with NaN for a missing input or response."
        )
    if array.size == 0:
        raise ValueError(f"{what} is empty. Give at least one trial.")
    if not is_traced(array):
        refuse_where(np.isinf(array), array, what, "Values must be finite; use NaN for a missing one.")
    return array


def _flags(what: str, values: Any, length: int, where: str, *, columns: bool = False) -> Any:
    flags = _per_trial(what, values, length, columns=columns)
    if not is_traced(flags):
        mend = f"{what} must be 1 (True) {where} and 0 (False) elsewhere."
        refuse_where((flags != 0) & (flags != 1), flags, what, mend)
    return flags != 0


def by_trial(values: Any) -> Any:
    """As `(trials, columns)`."""
    return values.reshape(len(values), -1)


def _offers(offered: Any, responses: Any, length: int) -> Any:
    offered = _flags("offered", offered, length, "where an option could be chosen", columns=True)
    if offered.ndim != 2 or offered.shape[1] < 2:
        raise ValueError(f"offered must have shape (trials, options), with two or more options, not {offered.shape}.")
    if is_traced((offered, responses)):
        return offered
    counts = offered.sum(axis=1)
    refuse_where(counts == 0, counts, "The number of options on offer", "Offer at least one, also on a missed trial.")
    if responses is not None:
        choices = by_trial(responses)[:, 0]
        known = (offered & (choices[:, None] == np.arange(offered.shape[1]))).any(axis=1) | np.isnan(choices)
        mend = f"It was not on offer. Options count from 0; there they were {np.flatnonzero(offered[known.argmin()])}."
        refuse_where(~known, choices, "The choice", mend)
    return offered


def is_absent(value: Any) -> bool:
    """None, and NumPy's and pandas' marks for a missing number, text or time."""
    return value is None or (str(value) in ("nan", "<NA>", "NaT", "--") and not isinstance(value, str))


def _coded(values: Any) -> tuple[Any, dict[str, int]]:
    """Text as the position of each label among the sorted labels, and those positions. Numbers stay as they are."""
    if is_traced(values) or getattr(getattr(values, "dtype", None), "kind", "O") in "biuf" or np.ndim(values) != 1:
        return values, {}
    cells = ["" if is_absent(cell) else cell for cell in values]
    if not all(isinstance(cell, str) for cell in cells) or not any(re.search(r"[^\W\d_]", cell) for cell in cells):
        return values, {}
    levels = {label: code for code, label in enumerate(sorted(set(map(str, cells)) - {"", "nan"}))}
    return [levels.get(cell, np.nan) for cell in cells], levels


def _as_source(source: Any, length: int) -> dict[str, np.ndarray]:
    if not hasattr(source, "items"):
        raise ValueError("source must map names to arrays, as in {'onset': values}.")
    columns = {}
    for name, values in source.items():
        array = np.array(values, object if isinstance(values, list | tuple) else None)
        if array.shape != (length,):
            raise ValueError(f"source {name!r} has shape {array.shape}. Give one value a trial: ({length},).")
        if array.dtype.kind in "biuf":
            array = array.astype(float)
        elif array.dtype != object or not all(type(cell) is str for cell in array):
            cells = [None if is_absent(cell) else cell for cell in array]
            numeric = all(cell is None or isinstance(cell, Real | np.bool_) for cell in cells)
            array = (
                np.array(cells, float) if numeric else np.array(["" if x is None else str(x) for x in cells], object)
            )
        array.flags.writeable = False
        columns[str(name)] = array
    return columns


@jax.tree_util.register_pytree_node_class
class Trials:
    """One series of trials. A pytree; a bare array stands for `Trials(array)`.

    Args:
        inputs: What was observed, `(trials,)` or `(trials, input nodes)`. NaN is missing.
        responses: What the subject did, `(trials,)` or `(trials, columns)`. NaN is missing.
        dt: Time since the previous trial, a positive number or `(trials,)`. Default 1.
        reset: True on trials before which beliefs return to their initial values, `(trials,)`.
        covariates: Name to `(trials,)` values, for response models, learners and `vary` to read. Text is coded
            0, 1, ... in the order of its sorted labels.
        levels: For a covariate that is already coded, each label's code.
        source: Name to `(trials,)` numbers or text that no model reads, such as onsets. No part of the pytree.
        offered: True where an option could be chosen, `(trials, options)`. The choice is the first response.
        forced: True where only the chosen option was on offer, `(trials,)`. Such a trial teaches, and is not scored.
        rewards: What each choice paid, `(trials,)`, where the inputs were derived from that. No model reads it.

    Attributes:
        levels: A text covariate's name to each label's code, as `vary` takes them.
        notes: What `read_trials` recoded or derived to make this series, a line each.
    """

    inputs: Any
    responses: Any
    dt: Any
    reset: Any
    covariates: dict[str, Any]
    offered: Any
    forced: Any
    rewards: Any
    levels: Mapping[str, Mapping[str, int]] = {}
    source: dict[str, np.ndarray] | None = None
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        inputs: Any,
        responses: Any = None,
        dt: Any = None,
        reset: Any = None,
        covariates: Mapping[str, Any] | None = None,
        levels: Mapping[str, Mapping[str, int]] | None = None,
        source: Mapping[str, Any] | None = None,
        *,
        offered: Any = None,
        forced: Any = None,
        rewards: Any = None,
    ) -> None:
        self.inputs = _per_trial("inputs", inputs, None, columns=True)
        length = len(self.inputs)
        self.responses = self.dt = self.reset = None
        if responses is not None:
            self.responses = _per_trial("responses", responses, length, columns=True)
        if dt is not None:
            if np.ndim(dt) == 0:
                dt = (jax.numpy if is_traced(dt) else np).full(length, dt)
            self.dt = _per_trial("dt", dt, length)
            if not is_traced(dt):
                mend = "dt is the time since the previous trial and must be positive, on the first trial too."
                refuse_where(~(self.dt > 0), self.dt, "dt", mend)
        if reset is not None:
            self.reset = _flags("reset", reset, length, "on the first trial of a block")
        self.offered = None if offered is None else _offers(offered, self.responses, length)
        self.forced = None if forced is None else _flags("forced", forced, length, "where the choice was imposed")
        self.rewards = None if rewards is None else _per_trial("rewards", rewards, length)
        if covariates is not None and not hasattr(covariates, "items"):
            raise ValueError("covariates must map names to arrays, as in {'magnitude': values}.")
        coded = {str(name): _coded(values) for name, values in ({} if covariates is None else covariates).items()}
        self.covariates = {name: _per_trial(f"covariate {name!r}", pair[0], length) for name, pair in coded.items()}
        for name in levels or ():
            require_choice("covariate", name, self.covariates)
        self.levels = {name: dict(codes) for name, codes in (levels or {}).items()}
        self.levels |= {name: found for name, (_, found) in coded.items() if found}
        self.source = None if source is None else _as_source(source, length)

    def replace(self, **changes: Any) -> Trials:
        """A copy with some of the constructor's arguments changed."""
        covariates = changes.get("covariates", self.covariates)
        kept = [
            name for name in self.levels if covariates is not None and covariates.get(name) is self.covariates[name]
        ]
        levels = {name: self.levels[name] for name in kept}
        inputs = changes.get("inputs", self.inputs)
        # Once there are more or fewer trials, nothing says which rows of the source are theirs.
        source = self.source if self.source and hasattr(inputs, "__len__") and len(inputs) == len(self) else None
        own: dict[str, Any] = {name: getattr(self, name) for name in _FIELDS}
        own |= {"levels": levels, "source": source}
        if changes.keys() & {"inputs", "responses"}:
            own["rewards"] = None  # they were of other choices or outcomes
        return Trials(**own | changes)

    def _with(self, **changes: Any) -> Trials:
        """A copy of the pytree, unchecked, so that it may be one trial or many series."""
        return Trials.tree_unflatten(None, tuple(changes.get(name, getattr(self, name)) for name in _FIELDS))

    @property
    def _imposed(self) -> Any:
        """Where there was no choice to make, along any leading axes; or plain False."""
        alone = False if self.offered is None else self.offered.sum(axis=-1) == 1
        return alone if self.forced is None else self.forced | alone

    def __len__(self) -> int:
        return len(self.inputs)

    def __repr__(self) -> str:
        arrays = {name: getattr(self, name) for name in _FIELDS if name not in ("covariates", "rewards")}
        parts = [f"{name}{np.shape(values)}" for name, values in arrays.items() if values is not None]
        if self.covariates:
            parts.append(f"covariates{list(self.covariates)}")
        return "\n  ".join([f"Trials({', '.join(parts)})", *self.notes])

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return tuple(getattr(self, name) for name in _FIELDS), None

    @classmethod
    def tree_unflatten(cls, _: None, fields: tuple[Any, ...]) -> Trials:
        trials = object.__new__(cls)
        vars(trials).update(zip_longest(_FIELDS, fields))
        return trials


def as_trials(trials: Any) -> Trials:
    if isinstance(trials, Trials):
        return trials
    if hasattr(trials, "subjects"):
        raise TypeError(
            "This function takes one series. Pass cohort[subject], "
            "or use batch_log_likelihood, batch_value_and_grad or batch_filter on the whole Cohort."
        )
    if isinstance(trials, list | tuple) and any(isinstance(one, Trials) for one in trials):
        raise TypeError("Got a list of Trials. For several subjects, pass Cohort(that_list).")
    return Trials(trials)
