"""`trial`: the several rows of one trial, to one."""

from typing import Any

import numpy as np

from uhgf_jax._files.reading.tables.cells import as_key, as_text, quoted
from uhgf_jax._files.reading.tables.conversion import gaps, to_keys
from uhgf_jax._files.reading.tables.table import Column
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument


def _changes(values: np.ndarray) -> np.ndarray:
    return np.concatenate([[True], values[1:] != values[:-1]])[: len(values)]


def trial_numbers(column: Column, starts: list[Any] | None, owners: np.ndarray, block: Column | None) -> np.ndarray:
    """Each row's trial, counting up through the table, or -1 for a row that belongs to none."""
    keys, numbers = to_keys(column), np.full(len(column), -1)
    if starts is None:
        rows = np.flatnonzero(~gaps(column))
        new = _changes(keys[rows]) | _changes(owners[rows])
        numbers[rows] = np.cumsum(new if block is None else new | _changes(to_keys(block)[rows]))
        return numbers
    wanted = {as_key(as_text(value)) for value in starts}
    new = np.fromiter((key in wanted for key in keys), bool, len(keys))
    if not new.any():
        raise ValueError(
            f"{column.origin}: no trial starts, as column {column.title} is never {listing(map(quoted, starts))}. "
            f"Choose from: {listing(map(quoted, dict.fromkeys(keys)), 10)}."
        )
    index = np.arange(len(keys))
    started = np.maximum.accumulate(np.where(new, index, -1)) >= np.maximum.accumulate(index * _changes(owners))
    return np.where(started, np.cumsum(new), -1)


class Merger:
    """Gives each trial the first value on its rows."""

    def __init__(self, numbers: np.ndarray) -> None:
        new = _changes(numbers)
        self.firsts, self._trial = np.flatnonzero(new), np.cumsum(new) - 1

    def merged(self, column: Column, *, one_value: bool) -> Column:
        chosen, empty = self.firsts.copy(), gaps(column)
        # A mark such as None may have a code, so it outranks an empty cell.
        marked = np.flatnonzero(column.cells != "") if column.cells.dtype == object else chosen[:0]
        for rows in (marked, filled := np.flatnonzero(~empty)):
            trials, first = np.unique(self._trial[rows], return_index=True)
            chosen[trials] = rows[first]
        if one_value:
            keys = to_keys(column)
            if (differing := filled[keys[filled] != keys[chosen[self._trial[filled]]]]).size:
                row, first_row = differing[0], chosen[self._trial[differing[0]]]
                raise ValueError(
                    f"{column.place(row)}: {quoted(column.cells[row])} differs from {quoted(column.cells[first_row])} "
                    f"in row {column.rows[first_row]} of the same trial. Leave out one of the two with "
                    f"{argument('where', ...)}."
                )
        return column.take(chosen)
