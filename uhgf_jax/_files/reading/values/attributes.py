"""The columns that describe subjects."""

import numpy as np

from uhgf_jax._files.reading.rows.subjects import Groups
from uhgf_jax._files.reading.tables.cells import quoted
from uhgf_jax._files.reading.tables.conversion import to_keys, to_labels
from uhgf_jax._files.reading.tables.table import ColumnRef
from uhgf_jax._files.reading.values.codes import Coder


def attribute_values(coder: Coder, ref: ColumnRef, groups: Groups) -> np.ndarray:
    """One value a subject. It may be written on some of the subject's rows only."""
    selection = coder.selection
    keys = selection.gather(ref, to_keys)
    numeric = bool(coder.code(ref)) or {type(key) for key in set(keys) - {""}} == {float}
    values = coder.numbers(ref) if numeric else np.where(keys == "", "", selection.gather(ref, to_labels))
    stated = ~np.isnan(values) if numeric else keys != ""
    firsts = [rows[stated[rows].argmax()] for rows in groups.values()]
    for (subject, rows), first in zip(groups.items(), firsts, strict=True):
        if (differing := rows[stated[rows] & (values[rows] != values[first])]).size:
            raise ValueError(
                f"{selection.place(ref, differing[0])}: {quoted(values[differing[0]])} differs from "
                f"{quoted(values[first])} earlier for subject {subject!r}. An attribute is constant within a "
                "subject; give a column that varies as covariates=."
            )
    return values[firsts].astype(float if numeric else str)
