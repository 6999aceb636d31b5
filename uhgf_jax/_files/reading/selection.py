"""The columns asked for and the rows kept, across all files, as if they were one long table."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uhgf_jax._files.reading import limits
from uhgf_jax._files.reading.cells import as_key, as_text, quoted
from uhgf_jax._files.reading.conversion import to_keys
from uhgf_jax._files.reading.table import Column, ColumnRef, Table, Variable
from uhgf_jax._messages import listing

# No header cell can be this, so it stands for the only column of a table when `inputs` is left out.
ONLY_COLUMN = "\0"

Columns = dict[ColumnRef, Column]


def _take(column: Column, rows: np.ndarray) -> Column:
    return replace(column, cells=column.cells[rows], rows=column.rows[rows])


def _pick(table: Table, wanted: Sequence[ColumnRef]) -> Columns:
    """Columns of one length. Only MATLAB variables can differ, and a scalar then holds for every trial."""
    columns = {ref: table.only_column() if ref == ONLY_COLUMN else table.find(ref) for ref in wanted}
    longest = max(columns.values(), key=lambda column: len(column.cells))
    for ref, column in columns.items():
        if isinstance(column, Variable) and column.sideways:
            table.notes.append(f"{column.title} is a row of its matrix, which is wider than it is long.")
        if len(column.cells) == 1:
            columns[ref] = _take(column, np.zeros(len(longest.cells), int))
        elif len(column.cells) != len(longest.cells):
            raise ValueError(
                f"{table.origin}: {column.title} has {len(column.cells)} values but {longest.title} has "
                f"{len(longest.cells)}. Give each one value a trial, with NaN for a missing one."
            )
    return columns


class Selection:
    """Each file's wanted columns, with the notes made while reading them."""

    def __init__(self, tables: Iterable[Table], wanted: Sequence[ColumnRef]) -> None:
        self.files: list[Columns] = []
        origins_of_note = defaultdict(list)
        total = 0
        for table in tables:
            self.files.append(_pick(table, wanted))
            total += len(self.files[-1][wanted[0]].cells)
            limits.require_within(table.origin, total, limits.MAX_ROWS, "rows in all")
            for note in dict.fromkeys(table.notes):
                origins_of_note[note].append(table.origin)
        self.notes = [f"{listing(origins, 3)}: {note}" for note, origins in origins_of_note.items()]
        for ref in wanted:
            titles = {file[ref].name.casefold(): file[ref].title for file in self.files if file[ref].name}
            if len(titles) > 1:
                self.notes.append(f"One column has different names across files: {listing(titles.values(), 5)}.")
        self._titles = {ref: column.title for ref, column in self.files[0].items()}

    @property
    def lengths(self) -> list[int]:
        return [len(next(iter(file.values())).cells) for file in self.files]

    @property
    def origin(self) -> str:
        return listing((next(iter(file.values())).origin for file in self.files), 1)

    def title(self, ref: ColumnRef) -> str:
        return f"column {self._titles[ref]}"

    def same(self, one: ColumnRef, other: ColumnRef) -> bool:
        return all(file[one].position == file[other].position for file in self.files)

    def gather(self, ref: ColumnRef, convert: Callable[[Column], np.ndarray]) -> np.ndarray:
        return np.concatenate([convert(file[ref]) for file in self.files])

    def place(self, ref: ColumnRef, index: int) -> str:
        starts = np.cumsum([0, *self.lengths])
        file = int(np.searchsorted(starts, index, side="right")) - 1
        return self.files[file][ref].place(index - starts[file])

    def refuse(self, ref: ColumnRef, bad: np.ndarray, problem: str) -> None:
        """Raise for the first row at which `bad` holds, quoting its cell before `problem`."""
        if bad.any():
            index = int(bad.argmax())
            cell = self.gather(ref, lambda column: column.cells.astype(object))[index]
            raise ValueError(f"{self.place(ref, index)}: {quoted(cell)} {problem}")

    def matching(self, where: Mapping[ColumnRef, list[Any]]) -> np.ndarray:
        """Which rows pass every filter."""
        kept = np.ones(sum(self.lengths), bool)
        for ref, values in where.items():
            keys = self.gather(ref, to_keys)
            wanted, present = {as_key(as_text(value)) for value in values}, dict.fromkeys(keys[kept])
            kept &= np.fromiter((key in wanted for key in keys), bool, len(keys))
            if not kept.any():
                raise ValueError(
                    f"{self.origin}: where keeps no row, as {self.title(ref)} is never "
                    f"{listing(map(quoted, values))}. Choose from: {listing(map(quoted, present), 10)}."
                )
            if unseen := sorted(map(quoted, wanted - set(keys))):
                self.notes.append(f"where: {self.title(ref)} is never {listing(unseen)}.")
            folded = {str(key).casefold() for key in wanted}
            if near := [key for key in present if key not in wanted and str(key).casefold() in folded]:
                self.notes.append(
                    f"where: left out {listing(map(quoted, near))} in {self.title(ref)}, as letter case differs."
                )
        return kept

    def keep(self, kept: np.ndarray) -> None:
        per_file = np.split(kept, np.cumsum(self.lengths)[:-1])
        self.files = [
            {ref: _take(column, rows) for ref, column in file.items()}
            for file, rows in zip(self.files, per_file, strict=True)
            if rows.any()
        ]
