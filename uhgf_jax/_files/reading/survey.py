"""What some files hold, before any column is given a role."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uhgf_jax._files.reading.formats.sources import FILE_NAME, Source
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_text
from uhgf_jax._files.reading.tables.notes import Notes
from uhgf_jax._files.reading.tables.request import file_options
from uhgf_jax._files.reading.tables.table import Column
from uhgf_jax._files.reading.values.kept import plain_values
from uhgf_jax._messages import listing

_MOST_VALUES, _SAMPLED_ROWS = 1000, 20_000


@dataclass(eq=False)
class ColumnSummary:
    """One column over all files.

    Attributes:
        name: Its name, or its position from 1 if it has none.
        kind: "empty", "whole numbers", "numbers" or "text".
        counts: Each value to how often it occurs, in order of appearance: floats, unless the column is text.
        complete: Whether `counts` has every value. It stops at 1000.
        span: The least and greatest number.
        length: The number of cells, of which `gaps` are missing.
        tables: In how many tables it occurs.
        in_path: Whether it comes from the path.
        sample: Its values in the first tables, by the table's number.
    """

    name: str
    in_path: bool
    kind: str = "empty"
    counts: dict[Any, int] = field(default_factory=dict)
    complete: bool = True
    span: tuple[float, float] = (np.inf, -np.inf)
    length: int = 0
    gaps: int = 0
    tables: int = 0
    sample: dict[int, np.ndarray] = field(default_factory=dict)

    def add(self, column: Column, table: int, room: int) -> None:
        values = column.cells if self.in_path else plain_values([column])
        if room > 0:
            self.sample[table] = values[:room]
        filled = values[values != ""] if values.dtype == object else values[~np.isnan(values)]
        self.length, self.gaps = self.length + len(values), self.gaps + len(values) - len(filled)
        self.tables += 1
        if not filled.size:
            return
        if values.dtype != object:
            self.span = min(self.span[0], float(filled.min())), max(self.span[1], float(filled.max()))
        kind = "text" if values.dtype == object else "numbers" if np.any(filled != filled.round()) else "whole numbers"
        self.kind = max(self.kind, kind, key=("empty", "whole numbers", "numbers", "text").index)
        if kind == "text":
            self.counts = {as_text(value): count for value, count in self.counts.items()}
        for value, count in Counter(filled.tolist()).items():
            key = as_text(value) if self.kind == "text" else value
            if key in self.counts or len(self.counts) < _MOST_VALUES:
                self.counts[key] = self.counts.get(key, 0) + count
            else:
                self.complete = False


@dataclass
class Survey:
    """`formats` counts the tables of each format, and `rows` has each table's length. A file may hold several."""

    files: list[str]
    formats: Counter[str]
    rows: list[int]
    columns: list[ColumnSummary]
    notes: list[str]


def survey(source: Any, **arguments: Any) -> Survey:
    """Of the arguments of `read_trials`, it heeds `encoding`, `decimal`, `header` and `sheet`."""
    tables, notes = Source(source, file_options(arguments, (), surveying=True)), Notes()
    formats: Counter[str] = Counter()
    columns: dict[tuple[str, int], ColumnSummary] = {}
    rows, total = [], 0
    for _, table in tables:
        formats[table.format] += 1
        rows.append(max(map(len, table.columns), default=0))
        limits.require_within(table.origin, total := total + rows[-1], limits.MAX_ROWS, "rows in all")
        implied = [one for one in table.implied if one.name != FILE_NAME and table.named(one.name)[0] is one]
        seen, room = Counter[str](), _SAMPLED_ROWS - total + rows[-1]
        for column in (*table.columns, *table.named_in_path, *implied):
            seen[name := column.name or str(column.position)] += 1
            columns.setdefault((name, seen[name]), ColumnSummary(name, column.position < 0)).add(
                column, len(rows) - 1, room
            )
        table.notes += [f"Row {row}: {fault}" for row, fault in list(table.faults.items())[:3]]
        if others := [name for name in table.unusable if not table.named(f"{name}_1")]:
            table.notes.append(
                f"Not shown, as empty, too large or no vector or matrix: {listing(map(repr, others), 8)}."
            )
        if table.nested:
            table.notes.append(f"Not shown, as within a cell or struct array: {listing(map(repr, table.nested), 8)}.")
        table.notes += [table.remark] * bool(table.remark)
        notes.add_from(table)
    return Survey([file.path for file in tables.files], formats, rows, list(columns.values()), notes.lines())
