"""Chosen trajectory columns, beside the onsets of their source rows, run by run."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._files.imaging.formats import FORMATS, modulated
from uhgf_jax._files.imaging.scans import run_labels, stems
from uhgf_jax._files.reading.tables.bids import BIDS, entities
from uhgf_jax._files.writing import atomically, refuse_existing
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import FitWarning, listing, refuse_alike_labels, require_choice, unknown_name
from uhgf_jax._spelling import argument, either

_COLLINEAR, _LONGEST_PLAUSIBLE_GAP = 0.8, 120.0


@dataclass(frozen=True, eq=False, repr=False)
class Regressors:
    """The result of `regressors`.

    Attributes:
        table: A row a trial: `subject`, `run`, `trial`, `onset` and `duration` in seconds, `trial_type` ("trial"
            or "missed") and each regressor, NaN if the trial was missed. With sessions, `subject` is the series, and
            `person` and `session` follow. From BIDS files, `bids` has the name of each trial's.
        names: The regressors.
        zscored: Whether they were z-scored within each run.
    """

    table: pd.DataFrame
    names: tuple[str, ...]
    zscored: bool

    def correlations(self) -> pd.DataFrame:
        """Pearson's r between the regressors, before convolution: a row a subject, run and regressor."""
        tables = {key: events[list(self.names)].corr() for key, events in self._runs()}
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
        return modulated(rows, self.names)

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
                    Path(f"{stem}_{end}"): x for end, x in FORMATS[name](events, self.names, self.zscored).items()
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


def _files(trials: Trials) -> list[str]:
    """The BIDS name of each trial's file, or nothing. A column of the user's own may be called the same."""
    names = list(map(str, (trials.source or {}).get(BIDS, [""] * len(trials))))
    proper = set(filter(entities, set(names)))
    return [name if name in proper else "" for name in names]


def timing(trials: Trials, onset: str, duration: str | float, run: str | None, unit: str) -> pd.DataFrame:
    """One subject's events, without regressors. A missed trial may lack an onset."""
    require_choice("unit", unit, ("s", "ms"))
    seconds, count = 1.0 if unit == "s" else 0.001, len(trials)
    missed = np.isnan(trials.inputs).reshape(count, -1).all(axis=1)
    if trials.responses is not None:
        missed |= np.isnan(trials.responses).reshape(count, -1).all(axis=1)
    onsets = seconds * _column(trials, onset, numeric=True)
    lasting = seconds * (
        _column(trials, duration, numeric=True) if isinstance(duration, str) else np.full(count, duration)
    )
    refuse_where(~np.isfinite(onsets) & ~missed, onsets, "The onset", "Only a missed trial may lack one.")
    refuse_where((lasting < 0) | (~np.isfinite(lasting) & ~missed), lasting, "The duration", "It must be 0 or more.")
    labels = run_labels(None if run is None else _given_runs(trials, run), _files(trials))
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
    return table.assign(trial_type=np.where(missed, "missed", "trial"))


def _warn_about(made: Regressors, untimed: int) -> None:
    doubts = [f"{untimed} missed trial(s) have no onset, and so no event."] * bool(untimed)
    gaps = made.table.loc[made.table["trial_type"] == "trial", list(made.names)].isna().sum()
    doubts += [
        f"{name} has no value on {count} trial(s) that were not missed. It modulates only the others."
        for name, count in gaps[gaps > 0].items()
    ]
    if flat := made._runs()[list(made.names)].nunique().le(1).any().loc[lambda x: x].index.tolist():
        doubts.append(f"{listing(flat)} never varies in some run, where it cannot be estimated. Leave it out.")
    worst = made.correlations().abs().groupby(level="regressor").max()
    for at, name in enumerate(made.names):
        for other in made.names[:at]:
            if worst.loc[name, other] > _COLLINEAR:
                size = worst.loc[name, other]
                doubts.append(
                    f"{other} and {name} correlate by up to {size:.2f}, so their effects are hard to tell apart."
                )
    for doubt in doubts:
        warnings.warn(f"Check the regressors: {doubt}", FitWarning, stacklevel=3)


def regressors(
    result: Any,
    columns: str | Sequence[str],
    *,
    onset: str,
    duration: str | float = 0.0,
    run: str | None = None,
    zscore: bool = False,
    unit: str = "s",
    trials: Any = None,
) -> Regressors:
    """Trajectory columns as events for BIDS, nilearn or SPM.

    Args:
        result: A `Fit` or `Posterior`; or a `Trajectory`, with `trials`.
        columns: Names from `Trajectory.to_dataframe`, such as "prediction_error_u".
        onset: The column of onsets: a covariate, or one kept by `read_trials(keep=...)`.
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
    names, cohort = tuple(dict.fromkeys(as_names(columns))), as_cohort(result.trials if trials is None else trials)
    beliefs = (result.trajectory() if hasattr(result, "trajectory") else result).to_dataframe()
    for name in names or [""]:
        require_choice("trajectory column", name, beliefs.columns.drop(["subject", "trial", "valid"], errors="ignore"))
    tables = {}
    for subject, one in zip(cohort.subjects, cohort, strict=True):
        try:
            tables[subject] = timing(one, onset, duration, run, unit)
        except ValueError as error:
            raise ValueError(f"Subject {subject!r}: {error}") from None
    table = pd.concat(tables, names=["subject"]).reset_index("subject").reset_index(drop=True)
    if not all(np.array_equal(table[key], beliefs[key]) for key in ("subject", "trial") if key in beliefs):
        raise ValueError("trials has other subjects or lengths than the beliefs. Pass the ones that were fitted.")
    if broken := list(table["subject"][~beliefs["valid"]].unique()):
        raise ValueError(f"Subjects {listing(broken, 8)} have no beliefs on some trials. Mend or leave out their fits.")
    values = beliefs[list(names)].where(table["trial_type"] == "trial").replace([np.inf, -np.inf], np.nan)
    if zscore:
        within = values.groupby([table["subject"], table["run"]])
        values = (values - within.transform("mean")) / within.transform("std").where(lambda sd: sd > 0, 1.0)
    table = table.join(values)
    if cohort._has_sessions:
        table["person"], table["session"] = (np.repeat(x, cohort.lengths) for x in (cohort.people, cohort.sessions))
    if any(files := [name for one in cohort for name in _files(one)]):
        table[BIDS] = files
    made = Regressors(table.dropna(subset="onset"), names, bool(zscore))
    _warn_about(made, len(table) - len(made.table))
    return made
