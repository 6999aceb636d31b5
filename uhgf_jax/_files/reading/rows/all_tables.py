"""The columns asked for and the rows kept, across all files, as if they were one long table."""

from collections.abc import Callable, Iterable

import numpy as np

from uhgf_jax._files.reading.formats.sources import Source
from uhgf_jax._files.reading.rows.per_table import Picked, Picker
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import quoted
from uhgf_jax._files.reading.tables.request import Request
from uhgf_jax._files.reading.tables.table import Column, ColumnRef
from uhgf_jax._messages import alike_labels, listing
from uhgf_jax._spelling import argument


class Selection:
    """Each file's wanted columns, with the notes made while reading them.

    Attributes:
        owners: Each trial's series.
        people: Each trial's person, who without sessions is the series.
        files: Each trial's file, as an index into `picked`.
    """

    def __init__(self, source: Source, request: Request) -> None:
        picker, origins, total, cells = Picker(request, source.many), [], 0, 0
        self.picked: list[Picked] = []
        for name, table in source:
            origins.append(table.origin)
            if picked := picker.pick(name, table):
                self.picked.append(picked)
                total, cells = total + len(picked.owners), cells + len(picked.owners) * len(picked.columns)
                limits.require_within(table.origin, total, limits.MAX_ROWS, "rows in all")
                limits.require_within(table.origin, cells, limits.MAX_CELLS, "cells in all")
        self.notes = picker.report(listing(origins, 1))
        if not self.picked:
            raise ValueError(
                f"{listing(origins, 1)}: no row belongs to a trial. Give another column as {argument('trial', ...)}."
            )
        self.is_cohort = source.many or bool(request.subject or request.session) or picker.has_parts
        self.origin = listing((one.origin for one in self.picked), 1)
        self.owners = np.concatenate([one.owners for one in self.picked])
        self.people = np.concatenate([one.people for one in self.picked])
        self.files = np.repeat(np.arange(len(self.picked)), [len(one.owners) for one in self.picked])
        for ref in request.wanted:
            titles = {one.name.casefold(): one.title for one in self.columns(ref) if one.name}
            if len(titles) > 1:
                self.notes.append(f"One column has different names across files: {listing(titles.values(), 5)}.")

    def columns(self, ref: ColumnRef) -> list[Column]:
        return [one.columns[ref] for one in self.picked]

    def title(self, ref: ColumnRef) -> str:
        return f"column {self.picked[0].columns[ref].title}"

    def same(self, one: ColumnRef, other: ColumnRef) -> bool:
        return all(file.columns[one].position == file.columns[other].position for file in self.picked)

    def gather(self, ref: ColumnRef, convert: Callable[[Column], np.ndarray]) -> np.ndarray:
        return np.concatenate([convert(column) for column in self.columns(ref)])

    def place(self, ref: ColumnRef, index: int) -> str:
        file = self.files[index]
        return self.picked[file].columns[ref].place(index - int(np.searchsorted(self.files, file)))

    def alike(self, ref: ColumnRef, labels: Iterable[object]) -> str:
        """The start of a message, if some of a column's labels may be one label, mistyped."""
        if not (alike := alike_labels(label for label in set(labels) if isinstance(label, str))):
            return ""
        return f"{self.title(ref)} has labels that differ only in letter case or spaces: {listing(map(repr, alike))}."

    def refuse(self, ref: ColumnRef, bad: np.ndarray, problem: str) -> None:
        """Raise for the first row at which `bad` holds, quoting its cell before `problem`."""
        if bad.any():
            index = int(bad.argmax())
            cell = self.gather(ref, lambda column: column.cells.astype(object))[index]
            raise ValueError(f"{self.place(ref, index)}: {quoted(cell)} {problem}")
