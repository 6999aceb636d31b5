"""`keep`: the file's own columns, beside the trials. Nothing in them is ever refused."""

from collections.abc import Sequence

import numpy as np

from uhgf_jax._files.reading.rows.all_tables import Selection
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.bids import BIDS
from uhgf_jax._files.reading.tables.cells import NOTHING, as_number
from uhgf_jax._files.reading.tables.request import Request
from uhgf_jax._files.reading.tables.table import Column, position_of
from uhgf_jax._messages import listing


def _numbers(column: Column) -> np.ndarray | None:
    if column.cells.dtype != object:
        return column.cells.astype(float)
    texts, which = column.distinct()
    decimal = column.decimal_mark(texts)
    numbers = [as_number(text, decimal) for text in texts]
    return None if None in numbers else np.array(numbers, float)[which]


def _texts(column: Column) -> np.ndarray:
    texts, which = column.distinct()
    return np.array(["" if text.lower() in NOTHING else text for text in texts], object)[which]


def plain_values(columns: Sequence[Column]) -> np.ndarray:
    """Floats with NaN if all cells are numbers or missing, and otherwise text with ""."""
    numbers = []
    for column in columns:
        if (found := _numbers(column)) is None:
            # Objects, since an array of text would give every cell the room of the longest.
            return np.concatenate([_texts(one) for one in columns])
        numbers.append(found)
    return np.concatenate(numbers)


def kept_columns(selection: Selection, request: Request) -> dict[str, np.ndarray] | None:
    """Those asked for and, asked for or not, the BIDS name of each trial's file."""
    values = _asked_for(selection, request) if request.keep or request.keep_all else None
    if not any(one.bids for one in selection.picked):
        return values
    values = {f"{name}.1" if name == BIDS else name: cells for name, cells in (values or {}).items()}
    return values | {BIDS: np.array([one.bids for one in selection.picked], object)[selection.files]}


def _asked_for(selection: Selection, request: Request) -> dict[str, np.ndarray]:
    names = list(dict.fromkeys(name for one in selection.picked for name in one.kept))
    if lacking := [ref for ref in request.keep if str(ref) not in names and position_of(ref) is None]:
        selection.notes.append(
            f"Not kept, as no one column with a value a trial is named {listing(map(repr, lacking))}."
        )
    if len(names) > (room := limits.MAX_CELLS // len(selection.owners)):
        selection.notes.append(f"Only the first {room} of {len(names)} columns are kept, which is the limit.")
    values = {}
    for name in names[:room]:
        columns = (one.kept.get(name) or _nothing(len(one.owners)) for one in selection.picked)
        values[name] = plain_values(list(columns))
    return values


def _nothing(length: int) -> Column:
    return Column("", 0, "", np.full(length, np.nan), np.zeros(length, int))
