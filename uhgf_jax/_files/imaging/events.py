"""A trial's events, and when each took place in which run."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._files.imaging.formats import ONLY_EVENT, missed_type
from uhgf_jax._files.imaging.scans import run_labels
from uhgf_jax._files.reading.tables.bids import BIDS, entities
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import refuse_alike_labels, require_choice, unknown_name
from uhgf_jax._spelling import argument, either

_LONGEST_PLAUSIBLE_GAP = 120.0


def _column(trials: Trials, name: str, *, numeric: bool) -> np.ndarray:
    columns = trials.covariates | dict(trials.source or {})
    if name not in columns:
        keep = either(argument("keep", True), argument("keep_all", True))
        raise ValueError(f"{unknown_name('column', name, columns)} Read the data with {keep} to have them all.")
    values = np.asarray(columns[name])
    if name in trials.levels and name not in (trials.source or {}):
        values = (
            pd.Series(values).map({code: label for label, code in trials.levels[name].items()}).fillna("").to_numpy()
        )
    if numeric and values.dtype.kind not in "biuf":
        raise ValueError(f"The column {name!r} holds text, where times belong. Mend it, with NA for a missing one.")
    return values


def _given_runs(trials: Trials, run: str) -> list[str]:
    runs = _column(trials, run, numeric=False)
    labels = [f"{x:.15g}" for x in runs] if runs.dtype.kind in "biuf" else list(map(str, runs))
    refuse_where(np.isin(labels, ("", "nan")), np.full(len(runs), np.nan), "The run", "Give it on every trial.")
    refuse_alike_labels(f"The column {run!r}", labels)
    return labels


def source_files(trials: Trials) -> list[str]:
    """The BIDS name of each trial's file, or nothing. A column of the user's own may be called the same."""
    names = list(map(str, (trials.source or {}).get(BIDS, [""] * len(trials))))
    proper = set(filter(entities, set(names)))
    return [name if name in proper else "" for name in names]


class Event(NamedTuple):
    label: str
    names: tuple[str, ...]
    onset: str
    duration: str | float


def events_of(columns: Any, onset: Any, duration: Any) -> list[Event]:
    """From the arguments of `regressors`. A list may name an event's column as flags do: "cue=predicted_mean_u"."""
    if not isinstance(onset, Mapping):
        if (
            isinstance(columns, Mapping)
            or isinstance(duration, Mapping)
            or any("=" in str(x) for x in as_names(columns))
        ):
            raise ValueError(
                f"Give each event its onset, as in {argument('onset', {'cue': 'shown', 'feedback': 'paid'})}."
            )
        return [Event(ONLY_EVENT, tuple(dict.fromkeys(as_names(columns))), onset, duration)]
    if isinstance(columns, Mapping):
        columns = [f"{event}={name}" for event, names in columns.items() for name in as_names(names)]
    pairs = [str(text).rpartition("=")[::2] for text in dict.fromkeys(as_names(columns))]
    durations = duration if isinstance(duration, Mapping) else dict.fromkeys(onset, duration)
    for event in [*(event for event, _ in pairs), *durations]:
        if not event:
            raise ValueError(f"Say which event each regressor is of, as in {either('{event: names}', 'EVENT=NAME')}.")
        require_choice("event", event, onset)
    if bad := [x for x in onset if not re.fullmatch(r"\w+", str(x)) or x == ONLY_EVENT or str(x).endswith("missed")]:
        raise ValueError(f"An event cannot be called {bad[0]!r}. Give it one word, other than trial and missed.")
    return [Event(x, tuple(name for of, name in pairs if of == x), onset[x], durations.get(x, 0.0)) for x in onset]


def timing(trials: Trials, event: Event, run: str | None, unit: str) -> pd.DataFrame:
    """One subject's events of one kind, without regressors. One that was missed may lack an onset."""
    label, names, onset, duration = event
    require_choice("unit", unit, ("s", "ms"))
    seconds, count = 1.0 if unit == "s" else 0.001, len(trials)
    missed = np.isnan(trials.inputs).reshape(count, -1).all(axis=1)
    onsets = seconds * _column(trials, onset, numeric=True)
    if trials.responses is not None:
        # A prediction needs no outcome, so a trial without feedback still has it.
        missed &= np.isnan(onsets) | (not all(name.startswith("predicted_") for name in names))
        missed |= np.isnan(trials.responses).reshape(count, -1).all(axis=1)
    lasting = seconds * (
        _column(trials, duration, numeric=True) if isinstance(duration, str) else np.full(count, duration)
    )
    refuse_where(~np.isfinite(onsets) & ~missed, onsets, "The onset", "Only a missed trial may lack one.")
    refuse_where((lasting < 0) | (~np.isfinite(lasting) & ~missed), lasting, "The duration", "It must be 0 or more.")
    labels = run_labels(None if run is None else _given_runs(trials, run), source_files(trials))
    table = pd.DataFrame(
        {"run": labels, "trial": np.arange(1, count + 1), "onset": onsets, "duration": np.nan_to_num(lasting)}
    )
    gaps = table.dropna().groupby("run")["onset"].diff().reindex(table.index)
    refuse_where(
        gaps < 0,
        onsets,
        "The onset",
        f"That is before the last trial's. Name the runs' column with {argument('run', ...)}.",
    )
    if gaps.median() > _LONGEST_PLAUSIBLE_GAP:
        raise ValueError(
            f"Trials start {gaps.median():g} seconds apart. If onsets are in milliseconds, give "
            f"{argument('unit', 'ms')}."
        )
    return table.assign(trial_type=np.where(missed, missed_type(label), label))
