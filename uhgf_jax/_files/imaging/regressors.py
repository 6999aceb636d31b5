"""Chosen trajectory columns, beside the onsets of their source rows, run by run."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._files.imaging.events import Event, events_of, source_files, timing
from uhgf_jax._files.imaging.formats import FORMATS, ONLY_EVENT, modulated
from uhgf_jax._files.imaging.scans import stems
from uhgf_jax._files.reading.tables.bids import BIDS
from uhgf_jax._files.writing import atomically, refuse_existing
from uhgf_jax._learners.base.chosen import with_task_columns
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import FitWarning, listing, require_choice, under
from uhgf_jax._spelling import argument

_COLLINEAR = 0.8


@dataclass(frozen=True, eq=False, repr=False)
class Regressors:
    """The result of `regressors`.

    Attributes:
        table: A row a trial: `subject`, `run`, `trial`, `onset` and `duration` in seconds, `trial_type` ("trial"
            or "missed") and each regressor, NaN if the trial was missed. With sessions, `subject` is the series, and
            `person` and `session` follow. From BIDS files, `bids` has the name of each trial's.
        names: The regressors.
        zscored: Whether they were z-scored within each run.
        events: With several events a trial, each one's regressors. `table` then has a row an event, whose `trial_type`
            is its name or `<event>_missed`.
    """

    table: pd.DataFrame
    names: tuple[str, ...]
    zscored: bool
    events: Mapping[str, tuple[str, ...]] | None = None

    @property
    def _names(self) -> Mapping[str, tuple[str, ...]]:
        return self.events or {ONLY_EVENT: self.names}

    def _by_trial(self) -> pd.DataFrame:
        """A row a trial, with each regressor of each event; NaN if the event was missed."""
        table = self.table.set_index(["subject", "run", "trial"])
        parts = [
            table.loc[table["trial_type"] == event, list(own)].add_prefix(f"{event}_" if self.events else "")
            for event, own in self._names.items()
        ]
        return pd.concat(parts, axis=1).reindex(table.index.unique())

    def correlations(self) -> pd.DataFrame:
        """Pearson's r between the regressors over trials, before convolution: a row a subject, run and regressor."""
        tables = {key: rows.corr() for key, rows in self._by_trial().groupby(level=["subject", "run"], sort=False)}
        return pd.concat(tables, names=["subject", "run", "regressor"])

    def to_nilearn(self, subject: str | None = None, run: Any = None, *, session: Any = None) -> pd.DataFrame:
        """One run's events with `modulation`, for nilearn's design matrices. Give what there are several of.

        With sessions, `subject` is a person, or the id of one of their series.
        """
        rows = self.table
        chosen = {"subject": subject}
        if "session" in rows:
            by_series = session is None and str(subject) in set(rows["subject"]) - set(rows["person"])
            chosen = chosen if by_series else {"person": subject, "session": session}
        elif session is not None:
            raise ValueError(f"These data have no sessions. Leave out {argument('session', ...)}.")
        for column, wanted in (chosen | {"run": run}).items():
            if wanted is None and rows[column].nunique() > 1:
                raise ValueError(f"There are several of {column}: {listing(rows[column].unique(), 8)}. Name one.")
            if wanted is not None:
                require_choice(column, str(wanted), rows[column].unique())
                rows = rows[rows[column] == str(wanted)]
        return modulated(rows, self._names)

    def _runs(self) -> Any:
        return self.table.groupby(["subject", "run"], sort=False)

    def write(
        self,
        folder: str | PathLike[str],
        formats: str | Sequence[str] = "bids",
        *,
        task: str = "task",
        overwrite: bool = False,
    ) -> list[Path]:
        """Write each run as `sub-<id>/func/sub-<id>_task-<task>_run-<run>_...`, and return the paths.

        A session adds `ses-<label>` as a folder and to the name. A BIDS source keeps its own labels.

        Args:
            folder: Made if it does not exist.
            formats: Any of "bids" (`events.tsv` and `events.json`), "nilearn" (`nilearn.tsv`) and "spm"
                (`conditions.mat`, with `pmod`).
            task: The task's label, of letters and digits. "task" stands for the source's, if it has one.
            overwrite: Replace files that exist.
        """
        for name in as_names(formats):
            require_choice("format", name, FORMATS)
        paths = stems(self.table, task)
        writers: dict[Path, Any] = {}
        for key, events in self._runs():
            stem = Path(folder, paths[key])
            for name in as_names(formats):
                writers |= {
                    Path(f"{stem}_{end}"): x for end, x in FORMATS[name](events, self._names, self.zscored).items()
                }
        for path in () if overwrite else writers:
            refuse_existing(path, argument("overwrite", True))
        with ExitStack() as stack:
            for path, writer in writers.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                writer(stack.enter_context(atomically(path)))
        return list(writers)

    def __repr__(self) -> str:
        means = self.correlations().groupby(level="regressor", sort=False).mean().round(2)
        return f"Regressors({self._runs().ngroups} runs), with the mean correlations\n{means.to_string()}"


def _rows_of(event: Event, cohort: Cohort, beliefs: pd.DataFrame, run: Any, unit: str, zscore: bool) -> pd.DataFrame:
    tables = {}
    for subject, one in zip(cohort.subjects, cohort, strict=True):
        with under(f"Subject {subject!r}"):
            tables[subject] = timing(one, event, run, unit)
    table = pd.concat(tables, names=["subject"]).reset_index("subject").reset_index(drop=True)
    values = beliefs[list(event.names)].where(table["trial_type"] == event.label).replace([np.inf, -np.inf], np.nan)
    if zscore and event.names:
        within = values.groupby([table["subject"], table["run"]])
        values = (values - within.transform("mean")) / within.transform("std").where(lambda sd: sd > 0, 1.0)
    return table.join(values)


def _warn_about(made: Regressors, untimed: int) -> None:
    doubts = [f"{untimed} missed trial(s) have no onset, and so no event."] * bool(untimed)
    for event, own in made._names.items():
        gaps = made.table.loc[made.table["trial_type"] == event, list(own)].isna().sum()
        doubts += [
            f"{name} has no value on {count} trial(s) that were not missed. It modulates only the others."
            for name, count in gaps[gaps > 0].items()
        ]
    values = made._by_trial()
    if flat := values.groupby(level=["subject", "run"]).nunique().le(1).any().loc[lambda x: x].index.tolist():
        doubts.append(f"{listing(flat)} never varies in some run, where it cannot be estimated. Leave it out.")
    worst = made.correlations().abs().groupby(level="regressor").max()
    for at, name in enumerate(values):
        for other in values.columns[:at]:
            if worst.loc[name, other] > _COLLINEAR:
                size = worst.loc[name, other]
                doubts.append(
                    f"{other} and {name} correlate by up to {size:.2f}, so their effects are hard to tell apart."
                )
    for doubt in doubts:
        warnings.warn(f"Check the regressors: {doubt}", FitWarning, stacklevel=3)


def regressors(
    result: Any,
    columns: str | Sequence[str] | Mapping[str, str | Sequence[str]],
    *,
    onset: str | Mapping[str, str],
    duration: str | float | Mapping[str, str | float] = 0.0,
    run: str | None = None,
    zscore: bool = False,
    unit: str = "s",
    trials: Any = None,
) -> Regressors:
    """Trajectory columns as events for BIDS, nilearn or SPM.

    Args:
        result: A `Fit` or `Posterior`; or a `Trajectory`, with `trials`.
        columns: Names from `Trajectory.to_dataframe`, such as "prediction_error_u".
        onset: The column of onsets: a covariate, or one kept by `read_trials(keep=...)`. For several events a trial,
            each one's name to its column; `columns` is then such a mapping too, and `duration` may be.
        duration: Such a column, or one number.
        run: Such a column, which tells runs apart. By default a series, or each of its BIDS files, is one.
        zscore: Standardise each regressor within each run, over the trials that were not missed.
        unit: Of onsets and durations: "s" or "ms".
        trials: In place of the result's own, such as the same files read again with `keep`.
    """
    if trials is None and not hasattr(result, "trials"):
        raise TypeError(
            f"Give a Fit or a Posterior; or a Trajectory, with the trials that it is of as {argument('trials', ...)}."
        )
    events, cohort = events_of(columns, onset, duration), as_cohort(result.trials if trials is None else trials)
    trajectory = result.trajectory() if hasattr(result, "trajectory") else result
    beliefs = trajectory.to_dataframe()
    rows = {
        "subject": np.repeat(cohort.subjects, cohort.lengths),
        "trial": np.concatenate([np.arange(x) + 1 for x in cohort.lengths]),
    }
    if not all(np.array_equal(rows[key], beliefs[key]) for key in rows if key in beliefs):
        raise ValueError("trials has other subjects or lengths than the beliefs. Pass the ones that were fitted.")
    if broken := list(dict.fromkeys(rows["subject"][~beliefs["valid"]])):
        raise ValueError(f"Subjects {listing(broken, 8)} have no beliefs on some trials. Mend or leave out their fits.")
    beliefs = with_task_columns(beliefs, list(cohort))
    names = tuple(dict.fromkeys(name for event in events for name in event.names))
    for name in names or [""]:
        require_choice("trajectory column", name, beliefs.columns.drop(["subject", "trial", "valid"], errors="ignore"))
    table = pd.concat([_rows_of(event, cohort, beliefs, run, unit, zscore) for event in events]).sort_index(
        kind="stable"
    )
    if np.any(imposed := cohort.padded._imposed):
        table["forced"] = pd.Series(imposed[np.arange(imposed.shape[1]) < cohort.lengths[:, None]].astype(int))
    if cohort._has_sessions:
        for name, labels in (("person", cohort.people), ("session", cohort.sessions)):
            table[name] = pd.Series(np.repeat(labels, cohort.lengths))
    if any(files := [name for one in cohort for name in source_files(one)]):
        table[BIDS] = pd.Series(files)
    several = {event.label: event.names for event in events} if isinstance(onset, Mapping) else None
    made = Regressors(table.reset_index(drop=True).dropna(subset="onset"), names, bool(zscore), several)
    _warn_about(made, len(table) - len(made.table))
    return made
