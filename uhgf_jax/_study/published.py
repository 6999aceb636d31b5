"""The authors' estimates, from their saved fits or a table, set beside ours."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._files.reading.formats.sources import Source
from uhgf_jax._files.reading.rows.owners import one_label, session_labels
from uhgf_jax._files.reading.tables.cells import as_key
from uhgf_jax._files.reading.tables.conversion import to_labels, to_numbers
from uhgf_jax._files.reading.tables.request import file_options
from uhgf_jax._files.reading.tables.table import Table
from uhgf_jax._inference.exploration import energies
from uhgf_jax._inference.target import positions_of
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._report.results import Agreement
from uhgf_jax._spelling import argument, function
from uhgf_jax._study.candidate import Candidate
from uhgf_jax._study.fits import fit_quietly
from uhgf_jax.toolbox._loading import SavedFit, load
from uhgf_jax.toolbox._structs import holds_fits

_OPTIONS = ("files", "model", "subject", "session", "column")
# Under a normal posterior, half a standard error is about this much of the log joint.
_SAME_PLACE, _SAME_HEIGHT = 0.5, 0.1


class Published(NamedTuple):
    """`values` has a row for each of the model's subjects, NaN where there is no estimate, and a column a parameter."""

    model: str
    values: pd.DataFrame


def saved_fits(files: Any) -> dict[str, SavedFit]:
    """By the ids that reading their trials gives. Empty unless the files hold the toolbox's fits."""
    source, found = Source(files, file_options({}, ()), "files"), {}
    if not (source.files and holds_fits(Path(source.files[0].path))):
        return {}
    for file, name in zip(source.files, source.ids, strict=True):
        fits = load(file.path)
        if not isinstance(fits, list):
            found[name] = fits
        for fit in fits if isinstance(fits, list) else ():
            part = "/".join(re.findall(r"\((\d+)\)", fit.name)) or fit.name.rpartition(".")[2]
            found[f"{name}/{part}" if source.many else part] = fit
    return found


def _key(label: str) -> Any:
    return as_key(label.removeprefix("sub-"))


def _rows_by_id(ids: Sequence[str], cohort: Cohort) -> list[int | None]:
    """As written; failing that, 7 is also 007 and sub-07, as long as only one subject is."""
    alike: dict[Any, list[int]] = {}
    for row, subject in enumerate(cohort.subjects):
        alike.setdefault(_key(subject), []).append(row)
    exact = {subject: row for row, subject in enumerate(cohort.subjects)}
    return [exact.get(x, rows[0] if len(rows := alike.get(_key(x), [])) == 1 else None) for x in ids]


def _content(trials: Any) -> bytes:
    inputs = np.asarray(trials.inputs, float).reshape(len(trials), -1)
    both = np.c_[inputs, np.reshape([] if trials.responses is None else trials.responses, (len(trials), -1))]
    return np.nan_to_num(both[~np.isnan(inputs).all(axis=1)], nan=np.inf).tobytes()


def _of_saved(fits: Mapping[str, SavedFit], cohort: Cohort) -> tuple[pd.DataFrame, list[int | None]]:
    """A fit is of the one subject who has its trials, and failing that of the one who has its file's name."""
    owners: dict[bytes, list[int]] = {}
    for row, trials in enumerate(cohort):
        owners.setdefault(_content(trials), []).append(row)
    rows: list[int | None] = [0] if len(fits) == len(cohort) == 1 else _rows_by_id(list(fits), cohort)
    other_trials = []
    for at, (name, fit) in enumerate(fits.items()):
        if len(same := owners.get(_content(fit.trials), [])) == 1:
            rows[at] = same[0]
        elif rows[at] is not None and rows[at] not in same:
            other_trials.append(name)
    if other_trials:
        _warn(f"The saved fits of {listing(other_trials, 8)} hold other trials than this study reads, or other codes.")
    return pd.DataFrame([fit.unknown_params | fit.params for fit in fits.values()], list(fits)), rows


def _labels(table: Table, options: Mapping[str, Any], length: int) -> np.ndarray:
    named = table.id_columns()
    if "subject" not in options and len(named) != 1:
        raise ValueError(f"It is not clear which column of {table.origin} has the ids. Name it as subject.")
    parts = [to_labels((table.find(options["subject"]) if "subject" in options else named[0]).stretched(length))]
    if "session" in options:
        parts.append(session_labels(table.find(options["session"]).stretched(length)))
    return one_label(parts)


def _of_table(options: Mapping[str, Any], free: Sequence[str]) -> pd.DataFrame:
    refs, parts = {name: name for name in free} | dict(options.get("column", {})), []
    ids = [options[key] for key in ("subject", "session") if key in options]
    for _, table in Source(options["files"], file_options({}, (*refs.values(), *ids)), "files"):
        table.refuse_faults()
        columns = {name: table.find(ref) for name, ref in refs.items() if ref != name or table.has(ref)}
        if not columns:
            return pd.DataFrame()
        length = table.length(list(columns.values()))
        values = {name: to_numbers(column.stretched(length), {}) for name, column in columns.items()}
        parts.append(pd.DataFrame(values, _labels(table, options, length)))
    return pd.concat(parts).dropna(how="all")


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=2)


def read_published(given: Any, models: Mapping[str, Candidate]) -> Published:
    """`given` is the files, or a dict of options."""
    options = dict(given) if isinstance(given, Mapping) else {"files": given}
    for name in options:
        require_choice("option", name, _OPTIONS)
    if "files" not in options:
        raise ValueError("files is missing. Give the saved fits, or a table with a row a subject.")
    if "model" not in options and len(models) > 1:
        raise ValueError(f"Say which model they are of, as model: {listing(models, len(models))}.")
    require_choice("model", name := options.get("model", next(iter(models))), models)
    one, renamed = models[name], options.get("column", {})
    for parameter in renamed:
        require_choice(f"free parameter of {name}", parameter, one.free)
    if fits := saved_fits(options["files"]):
        table, rows = _of_saved(fits, one.cohort)
        for column in renamed.values():
            require_choice("saved parameter", column, table.columns)
        table = table.assign(**{parameter: table[column] for parameter, column in renamed.items()})
    else:
        table = _of_table(options, one.free)
        rows = _rows_by_id(list(table.index), one.cohort)
    if not (shared := [parameter for parameter in one.free if parameter in table]):
        example = f'column = {{ {one.free[0]} = "their name" }}'
        raise ValueError(f"No estimate is named as a free parameter ({listing(one.free, 12)}). Give {example}.")
    known = np.array([row is not None for row in rows], bool)
    if not known.any():
        raise ValueError(
            f"None of their ids ({listing(table.index, 3)}) is one of ours ({listing(one.cohort.subjects, 3)}). Write "
            "them alike, and name any column of sessions as session."
        )
    values = table.loc[known, shared].set_axis([one.cohort.subjects[row] for row in rows if row is not None])
    if len(twice := values.index[values.index.duplicated()].unique()):
        raise ValueError(f"There are several estimates for {listing(twice, 5)}. Keep one each, or name the session.")
    if not known.all():
        _warn(f"The published estimates of {listing(table.index[~known], 8)} are of no subject here, and are left out.")
    values = values.reindex(list(one.cohort.subjects))
    if (lacking := ~np.isfinite(values).all(axis=1)).all():
        raise ValueError(f"No subject has an estimate of each of {listing(shared)}. Fill them in.")
    if not _inside(one, values).any():
        raise ValueError("Everyone's estimates lie outside the priors' bounds. Give them in the parameters' own units.")
    if lacking.any():
        _warn(f"Published estimates are missing for {listing(values.index[lacking], 8)}, who are not compared.")
    return Published(name, values)


def _log_joints(one: Candidate, values: pd.DataFrame) -> np.ndarray:
    """Minus infinity outside the priors' bounds."""
    targets = one.problem.targets()
    return -energies(targets, positions_of(targets, {x: values[[x]].to_numpy() for x in one.free}))[:, 0]


def agreement(published: Published, one: Candidate, fit: Any, options: dict[str, Any]) -> Agreement:
    """`fit` has our modes, found with these options."""
    theirs, ours = published.values, pd.DataFrame({name: fit.params[name] for name in one.free}, fit.subjects)
    compared, whole = np.isfinite(theirs).all(axis=1).to_numpy(), ours.assign(**theirs)
    if unpublished := [name for name in one.free if name not in theirs]:
        # Holding the others at our values would count against them.
        rows = np.flatnonzero(_inside(one, theirs)).tolist()
        fixed = {name: theirs[name].to_numpy()[rows] for name in theirs}
        rest = fit_quietly(one.model, one.bare(rows), one.priors_of(rows) | fixed, options)
        whole.loc[whole.index[rows], unpublished] = np.transpose([rest.params[name] for name in unpublished])
    height, table = _log_joints(one, whole), pd.DataFrame(index=pd.Index(fit.subjects, name="subject"))
    for name in theirs:
        table[f"{name}_published"], table[name] = theirs[name], ours[name]
    gain = fit.log_joint - height
    apart = np.any([np.abs(theirs[x] - ours[x]) > _SAME_PLACE * fit.standard_errors[x] for x in theirs], axis=0)
    table = table.assign(
        log_joint_published=height,
        log_joint=fit.log_joint,
        differs=apart | ~(np.abs(gain) <= _SAME_HEIGHT),
        higher=np.select([gain > _SAME_HEIGHT, np.abs(gain) <= _SAME_HEIGHT], ["ours", "neither"], "published"),
        second_mode=np.isfinite(fit.second_mode_gap),
    )[compared & (np.isfinite(fit.log_joint) | np.isfinite(height))]
    if len(missed := table.index[table["higher"] == "published"]):
        mend = f"Use {function('fit_map')} with more {argument('starts')}."
        _warn(f"The published estimates of {listing(missed, 8)} fit better than the modes that we found. {mend}")
    return Agreement(one.name, tuple(theirs), tuple(unpublished), table)


def _inside(one: Candidate, values: pd.DataFrame) -> np.ndarray:
    pairs = zip(one.problem.priors, values.to_dict("records"), strict=True)
    return np.array(
        [all(np.isfinite(x) and priors[name].support(x) for name, x in own.items()) for priors, own in pairs]
    )
