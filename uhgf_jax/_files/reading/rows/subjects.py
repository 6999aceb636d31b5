"""Which rows belong to whom, and where their blocks start."""

import numpy as np

from uhgf_jax._files.reading.rows.all_tables import Selection
from uhgf_jax._files.reading.tables.cells import ABSENT
from uhgf_jax._files.reading.tables.conversion import to_keys, to_labels
from uhgf_jax._files.reading.tables.table import ColumnRef
from uhgf_jax._messages import listing

Groups = dict[str, np.ndarray]


def _check_ids(selection: Selection, subject: list[ColumnRef], groups: Groups) -> None:
    for ref in subject:
        labels = selection.gather(ref, to_labels)
        absent = {label for label in set(labels) if label.lower() in ABSENT}
        missing = np.fromiter((label in absent for label in labels), bool, len(labels))
        selection.refuse(ref, missing, "is not a subject id. Fill in the id on every row.")
        for one, rows in groups.items() if len(subject) > 1 else ():
            if np.any(labels[rows] != labels[rows[0]]):
                raise ValueError(f"{selection.origin}: two subjects would both get the id {one!r}. Rename one.")
    if joined := [one for one, rows in groups.items() if selection.files[rows[0]] != selection.files[rows[-1]]]:
        selection.notes.append(f"Joined several files, in order, for subject(s) {listing(joined)}.")
    if len({one.casefold().lstrip("0").removesuffix(".0") for one in groups}) < len(groups):
        selection.notes.append("Some subject ids differ only in letter case or zeros; they are kept apart.")


def group_rows(selection: Selection, subject: list[ColumnRef]) -> Groups:
    """Each subject's rows in file order, with subjects in order of appearance."""
    import pandas as pd

    which, ids = pd.factorize(selection.owners)
    groups = dict(zip(ids, np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum()[:-1]), strict=True))
    if subject:
        _check_ids(selection, subject, groups)
    return groups


def block_starts(selection: Selection, block: ColumnRef, groups: Groups) -> np.ndarray:
    labels = selection.gather(block, to_keys)
    selection.refuse(block, labels == "", "is not a block label. Fill in the block on every row.")
    starts = np.zeros(len(labels), bool)
    for rows in groups.values():
        starts[rows[1:]] = labels[rows[1:]] != labels[rows[:-1]]
    return starts
