"""The columns that describe subjects."""

import numpy as np

from uhgf_jax._files.reading.rows.subjects import Groups
from uhgf_jax._files.reading.tables.cells import quoted
from uhgf_jax._files.reading.tables.conversion import to_keys, to_labels
from uhgf_jax._files.reading.tables.table import ColumnRef
from uhgf_jax._files.reading.values.codes import Coder
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument


def _share_within_people(coder: Coder, ref: ColumnRef, groups: Groups, values: np.ndarray, stated: np.ndarray) -> None:
    """Gives a session without a value its person's, unless the column is seen to vary between anyone's sessions."""
    selection, known = coder.selection, dict[str, object]()
    people = selection.people[[rows[0] for rows in groups.values()]]
    if any(known.setdefault(person, x) != x for person, x in zip(people[stated], values[stated], strict=True)):
        return
    if lacking := [at for at in np.flatnonzero(~stated) if people[at] in known]:
        values[lacking] = [known[person] for person in people[lacking]]
        selection.notes.append(
            f"{selection.title(ref)} is empty for {listing(np.array(list(groups))[lacking], 5)}, and is taken from "
            "the same person's other session(s)."
        )


def attribute_values(coder: Coder, ref: ColumnRef, groups: Groups) -> np.ndarray:
    """One value a series. It may be written on some of the person's rows only."""
    selection = coder.selection
    keys = selection.gather(ref, to_keys)
    numeric = bool(coder.code(ref)) or {type(key) for key in set(keys) - {""}} == {float}
    values = coder.numbers(ref) if numeric else np.where(keys == "", "", selection.gather(ref, to_labels))
    stated = ~np.isnan(values) if numeric else keys != ""
    firsts = [rows[stated[rows].argmax()] for rows in groups.values()]
    for (subject, rows), first in zip(groups.items(), firsts, strict=True):
        if (differing := rows[stated[rows] & (values[rows] != values[first])]).size:
            within = "subject" if selection.people[first] == subject else "session"
            raise ValueError(
                f"{selection.place(ref, differing[0])}: {quoted(values[differing[0]])} differs from "
                f"{quoted(values[first])} earlier for subject {subject!r}. An attribute is constant within a "
                f"{within}; give a column that varies as {argument('covariates', ...)}."
            )
    if not stated.any():
        selection.notes.append(f"{selection.title(ref)} is empty, so that attribute is missing for everyone.")
    values = values[firsts]
    _share_within_people(coder, ref, groups, values, stated[firsts])
    if alike := selection.alike(ref, values):
        selection.notes.append(f"{alike} Each is a level of its own; if they are one, spell them alike.")
    return values.astype(float if numeric else str)
