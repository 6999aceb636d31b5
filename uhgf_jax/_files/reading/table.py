"""The columns of one file, whatever its format, and how the user's names find them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from uhgf_jax._files.reading.cells import as_text, fold, quoted
from uhgf_jax._messages import listing, unknown_name

ColumnRef = str | int

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FRACTION = re.compile(r"[-+\N{MINUS SIGN}]?\d*([.,])\d+(?:[eE][-+]?\d+)?")


def position_of(ref: ColumnRef) -> int | None:
    """The position, from 1, that a reference can stand for."""
    return int(ref) if isinstance(ref, int) or ref.strip().isdecimal() else None


def decimal_marks(cells: list[str], *, certain: bool) -> set[str]:
    """The marks used in fractions. With `certain`, 1,234 and 1.234 do not count."""
    return {
        match[1]
        for cell in cells
        if (match := _FRACTION.fullmatch(cell)) and not (certain and _MAYBE_THOUSANDS.fullmatch(cell))
    }


@dataclass(frozen=True)
class FileOptions:
    """How to read a file. The columns asked for help to find its header and separator."""

    wanted: tuple[ColumnRef, ...]
    encoding: str | None
    decimal: str | None
    header: bool | None
    sheet: str | int | None

    @cached_property
    def names(self) -> set[str]:
        return {fold(str(ref)) for ref in self.wanted if position_of(ref) is None}

    def names_in(self, row: tuple[str, ...]) -> int:
        return len(self.names.intersection(map(fold, row))) if self.names else 0


@dataclass
class Column:
    """Cells, either numbers or stripped text, with the row each came from."""

    origin: str
    position: int
    name: str
    cells: np.ndarray
    rows: np.ndarray
    decimal: str | None = None
    guessed_encoding: bool = False

    @property
    def title(self) -> str:
        return quoted(self.name) if self.name else str(self.position)

    def place(self, index: int) -> str:
        return f"{self.origin}, row {self.rows[index]}, column {self.title}"

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The different cells as text in order of appearance, and which of them each row holds."""
        import pandas as pd

        which, values = pd.factorize(self.cells, use_na_sentinel=False)
        return [as_text(value) for value in values.tolist()], which

    def decimal_mark(self, texts: list[str]) -> str:
        if self.cells.dtype != object:
            return "."
        if self.decimal:
            return self.decimal
        comma = "," in "".join(texts) and decimal_marks(texts, certain=True) == {","}
        return "," if comma else "."


@dataclass
class Table:
    origin: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)

    def _choices(self) -> list[str]:
        return [" ".join(column.name.split()) or str(column.position) for column in self.columns]

    def only_column(self) -> Column:
        """The column meant when `inputs` is left out. Unnamed empty columns and constants do not compete."""
        filled = [one for one in self.columns if one.name or any(one.cells)]
        series = [one for one in filled if len(one.cells) > 1] or filled
        if len(series) != 1:
            raise ValueError(
                f"{self.origin} has {len(self.columns)} columns: {listing(self._choices())}. "
                "Say which holds the inputs with inputs=, or give choice=, reward= and derive=."
            )
        return series[0]

    def find(self, ref: ColumnRef) -> Column:
        named, position = self._named(str(ref)), position_of(ref)
        if named and isinstance(ref, str):
            if len(named) > 1:
                fitting = listing(f"{one.position} ({one.title})" for one in named)
                raise ValueError(f"{self.origin}: {ref!r} fits columns {fitting}. Give the exact name or the position.")
            return named[0]
        if position is None:
            if any(column.name for column in self.columns):
                raise ValueError(f"{self.origin}: {unknown_name('column', ref, self._choices())}")
            raise ValueError(
                f"{self.origin}: no column {ref!r}, as no header with a name for each of the "
                f"{len(self.columns)} column(s) was found. Give its position, counting from 1."
            )
        if not 1 <= position <= len(self.columns):
            raise ValueError(f"{self.origin}: no column {position}. Positions count from 1 to {len(self.columns)}.")
        if named and named[0].position != position:
            self.notes.append(f"{ref} is read as a position from 1; for the column of that name give '{ref}'.")
        return self.columns[position - 1]

    def _named(self, name: str) -> list[Column]:
        """Exact matches, else those up to case and spaces, else struct fields by their last part."""
        exact, folded = as_text(name), fold(name)
        return (
            [one for one in self.columns if as_text(one.name) == exact]
            or [one for one in self.columns if fold(one.name) == folded]
            or [one for one in self.columns if isinstance(one, Variable) and one.is_field(folded)]
        )


@dataclass
class Variable(Column):
    """A MATLAB variable, whose length may differ from its neighbours'. `sideways` if it is a matrix row."""

    sideways: bool = False

    def is_field(self, folded_name: str) -> bool:
        return fold(self.name).endswith(f".{folded_name}")
