"""Guesses which files and rows are the study's, and whose they are."""

import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from uhgf_jax._files.reading.survey import ColumnSummary, Survey, survey
from uhgf_jax._files.reading.tables.cells import as_text, natural_order, quoted
from uhgf_jax._messages import listing
from uhgf_jax._study.starting.draft import Draft
from uhgf_jax._study.starting.families import families
from uhgf_jax._study.starting.names import is_named, named
from uhgf_jax._study.starting.task import guess_task

_TABLES = (".csv", ".tsv", ".dat", ".txt", ".mat", ".xlsx", ".xls", ".json", ".log", ".parquet", ".sav")
_PRACTICE = re.compile(r"(prac(tice)?|train(ing)?|demo|tutorial|warm.?up)([\W_\d].*)?", re.IGNORECASE)
_MOST_GROUPS, _FEWEST_ALIKE = 8, 5


def pattern_for(path: str) -> str:
    """For a folder, that of the kind of table which it holds most of. A BIDS folder's are its events."""
    if not (folder := Path(path)).is_dir():
        return path
    for ending in ("_events.tsv", "_beh.tsv"):
        if next(folder.glob(f"sub-*/**/*{ending}"), None):
            return os.path.join(path, "sub-*", "**", f"*{ending}")
    kinds = Counter((len(file.relative_to(folder).parts), file.suffix) for file in folder.rglob("*.*"))
    ranked = [kind for kind in kinds if kind[1].lower() in _TABLES]
    if not ranked:
        raise ValueError(f"The folder {path} holds no table ({listing(_TABLES, 6)}). Give the data files themselves.")
    depth, suffix = min(ranked, key=lambda kind: (-kinds[kind], _TABLES.index(kind[1].lower())))
    return os.path.join(path, *["*"] * (depth - 1), f"*{suffix}")


def _participants(file: str) -> Path | None:
    """BIDS keeps the table beside the subjects' folders."""
    path = Path(file)
    own = next((one for one in (*path.parents, path) if one.name.startswith("sub-")), None)
    return table if own and (table := own.with_name("participants.tsv")).is_file() else None


def _leave_out_practice(draft: Draft, columns: list[ColumnSummary]) -> list[ColumnSummary]:
    found = []
    for column in (one for one in columns if 1 < len(one.counts) <= _MOST_GROUPS):
        marks: list[Any] = [x for x in column.counts if isinstance(x, str) and _PRACTICE.fullmatch(x)]
        marks += [1.0] * (is_named(column, "practice") and set(column.counts) == {0, 1})
        if not marks:
            continue
        found.append(column)
        rules, count = [f"{column.name}!={as_text(x)}" for x in marks], sum(column.counts[x] for x in marks)
        if 2 * count < sum(column.counts.values()):
            draft.data["where"] = draft.data.get("where", []) + rules
        else:
            draft.offer("where", rules, "to leave out practice")
            draft.doubts.append(f"Most rows are {listing(map(quoted, marks))} in {quoted(column.name)}. All are kept.")
    return found


def _is_steady(column: ColumnSummary, subject: ColumnSummary | None) -> bool:
    """Whether it has one value for each subject, as far as the sample shows."""
    for table, cells in column.sample.items():
        ids = subject.sample.get(table, ()) if subject else ()
        pairs = set(
            zip(map(as_text, ids if len(ids) == len(cells) else np.zeros(len(cells))), map(as_text, cells), strict=True)
        )
        if max(Counter(one for one, value in pairs if value).values(), default=0) > 1:
            return False
    return True


def _choose_group(draft: Draft, candidates: list[ColumnSummary]) -> None:
    for group in [one for one in candidates if 1 < len(one.counts) <= _MOST_GROUPS][:1]:
        draft.group = group.name
        if group.kind != "text" and len(group.counts) > 2:  # Without a reference, numbers would get a slope.
            draft.tables["hierarchy"] = {"reference": {group.name: as_text(min(group.counts))}}


def _surveyed(draft: Draft, source: str | list[str]) -> Survey:
    """What a file leaves open is settled the usual way, since there are no flags to settle it."""
    try:
        return survey(source)
    except ValueError as error:
        for key, value in (("decimal", "."), ("sheet", "1")):
            with suppress(ValueError):
                found = survey(source, **{key: value})
                draft.data[key] = value
                draft.doubts.append(f"{key} is taken to be {value!r}. {error}")
                return found
        raise


def _with_families(draft: Draft, found: Survey, columns: list[ColumnSummary]) -> list[ColumnSummary]:
    is_matlab, has_ids = "MATLAB" in found.formats, "subject" in draft.data
    are_trials = not is_matlab and (has_ids or len(columns) > 2 * max(found.rows))
    marks = ["*"] if are_trials else ["{part}"] if has_ids or len(found.rows) > 1 else ["{id}", "{part}"]
    # In a table, a few numbered columns are more likely the stages of one trial.
    if not (merged := families(columns, marks, 2 if is_matlab else _FEWEST_ALIKE)):
        return columns
    name = (named(merged, "choice") + named(merged, "response"))[0].name
    for key, field in (("subject", "id"), ("session", "part")):
        if f"{{{field}}}" in name:
            draft.data[key] = [draft.data[key], field] if key in draft.data else field
    draft.doubts.append(f"Each column that fits {quoted(name)} is taken as a {'trial' if are_trials else 'series'}.")
    return merged


def draft_of_trials(files: list[str], place: Callable[[str], str]) -> Draft:
    """`place` gives a path as the study file must have it."""
    draft = Draft({"files": list(map(place, files))})
    found = _surveyed(draft, files if len(files) > 1 else files[0])
    draft.columns, columns = found.columns, list(found.columns)

    def take(role: str, suits: Callable[[ColumnSummary], bool]) -> ColumnSummary | None:
        fitting = named(columns, role)
        columns[:] = [one for one in columns if one not in fitting]
        return next((one for one in fitting if suits(one) and one.tables == len(found.rows)), None)

    session = take("session", lambda one: len(one.counts) > 1)
    # Files that all have one id, such as a default that nobody changed, are told apart by their names.
    subject = take("subject", lambda one: len(one.counts) > 1 or len(found.rows) == 1 or one.in_path or bool(session))
    reset = take("reset", lambda one: set(one.counts) == {0, 1})
    draft.data |= {key: one.name for key, one in (("subject", subject), ("session", session), ("reset", reset)) if one}
    if session:
        draft.offer("block", session.name, "in place of session, to share parameters and only reset beliefs")
    if (block := take("block", lambda one: len(one.counts) > 1)) and not reset:
        draft.offer("block", block.name, "to start beliefs afresh with each")
        draft.doubts.append(
            f"Beliefs carry on through each {quoted(block.name)}. If each starts anew, give it as block."
        )
    for task in (one for one in columns if one.in_path and one.name == "task" and len(one.counts) > 1):
        tasks = sorted(task.counts, key=natural_order)
        draft.add("where", f"task={tasks[0]}")
        draft.doubts.append(f"The files are of several tasks ({listing(tasks)}). Choose one under where.")
    groups = named(columns, "group")
    _choose_group(draft, [one for one in groups if _is_steady(one, subject)] * (len(found.rows) > 1 or bool(subject)))
    if table := _participants(found.files[0]):
        draft.data["join"], others = place(str(table)), survey(table).columns
        draft.columns = [*draft.columns, *others]
        _choose_group(draft, named(others, "group") * (draft.group is None))
    taken = [*groups, *_leave_out_practice(draft, columns)]
    for time in named(columns, "time")[:1]:
        draft.onset = time.name
        draft.offer("time", time.name, "to let beliefs drift with the time between trials")
    columns = [one for one in columns if not one.in_path and one.length > one.tables and one not in taken]
    guess_task(draft, _with_families(draft, found, columns))
    return draft
