"""Which rows belong to whom and to which session, and where their blocks start."""

import numpy as np

from uhgf_jax._files.reading.rows.all_tables import Selection
from uhgf_jax._files.reading.rows.owners import session_labels
from uhgf_jax._files.reading.tables.cells import ABSENT
from uhgf_jax._files.reading.tables.conversion import to_keys, to_labels
from uhgf_jax._files.reading.tables.table import ColumnRef
from uhgf_jax._messages import alike_labels, listing

Groups = dict[str, np.ndarray]

_FROM_THE_NAME = "If each file is a subject, the id can come from its name, as in 'task_{id}.csv'."


def _refuse_shared_ids(selection: Selection, labels: np.ndarray, groups: Groups) -> None:
    for one, rows in groups.items():
        if np.any(labels[rows] != labels[rows[0]]):
            raise ValueError(f"{selection.origin}: two subjects would both get the id {one!r}. Rename one.")


def _check_ids(selection: Selection, subject: list[ColumnRef], groups: Groups) -> None:
    for ref in subject:
        labels = selection.gather(ref, to_labels)
        absent = {label for label in set(labels) if label.lower() in ABSENT}
        missing = np.fromiter((label in absent for label in labels), bool, len(labels))
        selection.refuse(ref, missing, f"is not a subject id. Fill in the id on every row. {_FROM_THE_NAME}")
        if len(subject) > 1:
            _refuse_shared_ids(selection, labels, groups)
    if joined := [one for one, rows in groups.items() if selection.files[rows[0]] != selection.files[rows[-1]]]:
        selection.notes.append(f"Joined several files, in order, for subject(s) {listing(joined)}.")
    people = {selection.people[rows[0]] for rows in groups.values()}
    if alike_labels(people) or len({one.casefold().lstrip("0").removesuffix(".0") for one in people}) < len(people):
        selection.notes.append(
            "Some subject ids differ only in letter case or zeros, or in spaces; they are kept apart."
        )


def group_rows(selection: Selection, subject: list[ColumnRef]) -> Groups:
    """Each series' rows in file order, with series in order of appearance."""
    import pandas as pd

    which, ids = pd.factorize(selection.owners)
    groups = dict(zip(ids, np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum()[:-1]), strict=True))
    if subject:
        _check_ids(selection, subject, groups)
    return groups


def sessions_of(selection: Selection, ref: ColumnRef, groups: Groups) -> np.ndarray:
    """Each series' label in one of the session's columns."""
    labels = selection.gather(ref, session_labels)
    selection.refuse(ref, labels == "", "is not a session's label. Fill in the session on every row.")
    _refuse_shared_ids(selection, labels, groups)
    labels = labels[[rows[0] for rows in groups.values()]]
    if alike := selection.alike(ref, labels):
        raise ValueError(f"{selection.origin}: {alike} Spell each one way.")
    spellings: dict[int, str] = {}
    for label in filter(str.isdecimal, labels):
        if (other := spellings.setdefault(int(label), label)) != label:
            raise ValueError(
                f"{selection.origin}: {selection.title(ref)} has both {other!r} and {label!r}. Spell each session one "
                "way."
            )
    return labels


def previous_rows(groups: Groups, length: int) -> np.ndarray:
    """The row of each trial's predecessor, or -1."""
    previous = np.full(length, -1)
    for rows in groups.values():
        previous[rows[1:]] = rows[:-1]
    return previous


def block_starts(selection: Selection, block: ColumnRef, groups: Groups) -> np.ndarray:
    labels = selection.gather(block, to_keys)
    selection.refuse(block, labels == "", "is not a block label. Fill in the block on every row.")
    if alike := selection.alike(block, labels):
        selection.notes.append(
            f"{alike} A change from one to the other is a reset; if none is meant, spell them alike."
        )
    starts = np.zeros(len(labels), bool)
    for rows in groups.values():
        starts[rows[1:]] = labels[rows[1:]] != labels[rows[:-1]]
    return starts
