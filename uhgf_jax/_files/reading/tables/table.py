"""The columns of one file, whatever its format, and how the user's names find them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from uhgf_jax._files.reading.tables.cells import as_text, fold, quoted
from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._spelling import argument

ColumnRef = str | int
ROW_NAMES = "row.names"
FIELD = re.compile(r"\{([^\W\d]\w*)\}")
# Of a folded name.
ID = re.compile(
    r"(participant|subj(ect)?|sub|ppt?|p)[ _.]?(ids?|nr|no|num(ber)?|code)|(participant|subj(ect)?|sub|id)s?"
)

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
    surveying: bool = False  # Nothing is asked for, and all is to be shown.

    @cached_property
    def names(self) -> set[str]:
        return {fold(str(ref)) for ref in self.wanted if position_of(ref) is None}

    def names_in(self, row: tuple[str, ...]) -> int:
        if not self.names:
            return 0
        return len(self.names.intersection(fold(cell) for cell in row if cell and not cell.isdecimal()))


@dataclass
class Column:
    """Cells, either numbers or stripped text, with the row each came from. They may be made on first use."""

    origin: str
    position: int
    name: str
    content: np.ndarray | Callable[[], np.ndarray]
    rows: np.ndarray
    decimal: str | None = None
    guessed_encoding: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def cells(self) -> np.ndarray:
        if callable(self.content):
            self.content = self.content()
        return self.content

    def take(self, index: np.ndarray) -> Column:
        return replace(self, content=self.cells[index], rows=self.rows[index])

    def take_later(self, index: np.ndarray, rows: np.ndarray) -> Column:
        return replace(self, content=lambda: self.cells[index], rows=rows)

    def stretched(self, length: int) -> Column:
        """A single value, such as a MATLAB scalar or a part of the path, holds for every trial."""
        return self.take(np.zeros(length, int)) if len(self) == 1 != length else self

    @property
    def title(self) -> str:
        return quoted(self.name) if self.name else str(self.position)

    @property
    def ref(self) -> ColumnRef:
        """What the user would write for it."""
        return self.name or self.position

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
    """One file, or one of the series that a file holds.

    Attributes:
        format: What kind of file it is, in words.
        faults: A damaged row's number to what is wrong with it, which matters only if the row is used.
        unusable: The name of something that is no column to why not.
        named_in_path: Values that the user's pattern takes from the path. They outrank the file's columns.
        implied: Values that are there if asked for, such as the BIDS entities of the path.
        part: Which of the file's series each row belongs to, if it has several.
        matrices: Those asked for as a whole, `(series, trials)`.
        unfolded: The positions of columns that each held one trial.
        nested: The names that hold a series in each element of a struct or cell array.
        remark: What to add when a column is not found.
        bids: The file's BIDS name, if it has one.
    """

    origin: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    format: str = ""
    faults: dict[int, str] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    named_in_path: list[Column] = field(default_factory=list)
    implied: list[Column] = field(default_factory=list)
    part: Column | None = None
    matrices: dict[str, np.ndarray] = field(default_factory=dict)
    unfolded: set[int] = field(default_factory=set)
    nested: list[str] = field(default_factory=list)
    remark: str = ""
    bids: str = ""

    def constant(self, name: str, value: str) -> Column:
        position = -1 - len(self.named_in_path) - len(self.implied)
        return Column(self.origin, position, name, np.array([value], object), np.ones(1, int))

    def _choices(self) -> list[str]:
        return [" ".join(column.name.split()) or str(column.position) for column in self.columns]

    def only_column(self) -> Column:
        """The column meant when `inputs` is left out. Unnamed empty columns and constants do not compete."""
        filled = [one for one in self.columns if one.name != ROW_NAMES and (one.name or any(one.cells))]
        series = [one for one in filled if len(one) > 1] or filled
        if self.nested:
            raise ValueError(
                f"{self.origin} holds several series, in {listing(self.nested)}. Give one as {argument('inputs', ...)}."
            )
        if len(series) != 1:
            raise ValueError(
                f"{self.origin} has {len(self.columns)} columns: {listing(self._choices())}. Say which holds the "
                f"inputs with {argument('inputs', ...)}, or give {argument('choice', ...)}, {argument('reward', ...)} "
                f"and {argument('derive', ...)}. If each column is a trial, write * for its number in the name, or "
                f"give {argument('inputs', '*')}."
            )
        self._note_namesakes(series[0].name, series[0])
        return series[0]

    def find(self, ref: ColumnRef) -> Column:
        named, position = self.named(str(ref)), position_of(ref)
        if named and isinstance(ref, str):
            if len(named) > 1:
                fitting = listing(f"{one.position} ({one.title})" for one in named)
                raise ValueError(f"{self.origin}: {ref!r} fits columns {fitting}. Give the exact name or the position.")
            self._note_namesakes(ref, named[0])
            return named[0]
        if position is None:
            for name, why in self.unusable.items():
                if answers_to(name, str(ref)):
                    raise ValueError(f"{self.origin}: {quoted(name)} {why}")
            if any(column.name for column in self.columns):
                in_path = [column.name for column in self.named_in_path]
                unknown = unknown_name("column", ref, self._choices() + self.nested + in_path)
                raise ValueError(f"{self.origin}: {unknown} {self.remark.strip()}".strip())
            raise ValueError(
                f"{self.origin}: no column {ref!r}, as no header with a name for each of the "
                f"{len(self.columns)} column(s) was found. Give its position, counting from 1."
            )
        if not 1 <= position <= len(self.columns):
            raise ValueError(f"{self.origin}: no column {position}. Positions count from 1 to {len(self.columns)}.")
        if named and named[0].position != position:
            self.notes.append(f"{ref} is read as a position from 1; for the column of that name give '{ref}'.")
        self._note_namesakes(self.columns[position - 1].name, self.columns[position - 1])
        return self.columns[position - 1]

    def length(self, asked: list[Column]) -> int:
        """The number of rows. Only MATLAB's variables can differ, and then those asked for decide."""
        plain = next((one for one in self.columns if not isinstance(one, Variable)), None)
        asked = asked if plain is None else [*asked, plain]
        return common_length(self.origin, asked or [max(self.columns, key=len)])

    def id_columns(self) -> list[Column]:
        """Those named as subjects' ids are, whatever struct they lie in."""
        return [one for one in self.columns if ID.fullmatch(fold(one.name.rpartition(".")[2]))]

    def refuse_faults(self) -> None:
        """For a table of which every row is used."""
        if self.faults:
            raise ValueError(f"{self.origin}, row {min(self.faults)}: {self.faults[min(self.faults)]}")

    def has(self, ref: ColumnRef) -> bool:
        position = position_of(ref)
        return bool(self.named(str(ref))) or (position is not None and 1 <= position <= len(self.columns))

    def named(self, name: str) -> list[Column]:
        """Exact matches, else those up to case and spaces, else struct fields by their last part."""
        exact, folded = as_text(name), fold(name)
        alike = self._by_folded_name.get(folded, [])
        return (
            [one for one in self.named_in_path if fold(one.name) == folded]
            or [one for one in alike if as_text(one.name) == exact]
            or alike
            or self._fields(name)
            or [one for one in self.implied if answers_to(one.name, name)]
        )

    @cached_property
    def _by_folded_name(self) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        for column in self.columns:
            found.setdefault(fold(column.name), []).append(column)
        return found

    def _fields(self, name: str) -> list[Column]:
        return [one for one in self.columns if isinstance(one, Variable) and answers_to(one.name, name)]

    def _note_namesakes(self, name: str, chosen: Column) -> None:
        if isinstance(chosen, Variable) and chosen.guess:
            self.notes.append(chosen.guess)
        if any(chosen is one for one in self.named_in_path):
            if fold(name) in self._by_folded_name:
                self.notes.append(f"{chosen.title} is taken from the path, not from the column of that name.")
            return
        others = [one.title for one in self._fields(name) if one is not chosen]
        if others := others + [quoted(one) for one in self.nested if answers_to(one, name)]:
            self.notes.append(f"{name!r} is read from {chosen.title}, not {listing(others, 5)}, which it also fits.")


@dataclass
class Variable(Column):
    """A MATLAB variable, whose length may differ from its neighbours'. `guess` says what was assumed of it.

    It is `alone` if it is a vector of its own, and no column of a matrix, a table or a struct array.
    """

    guess: str = ""
    alone: bool = False


def fields_in(full_name: str, name: str) -> dict[str, str] | None:
    """The value of each {field} of `name`, if that fits the whole of a dotted name, or its end."""
    pieces, parts = FIELD.split(" ".join(name.split())), []
    for at, piece in enumerate(pieces):
        again = piece in pieces[1:at:2]
        parts.append(re.escape(piece) if at % 2 == 0 else f"(?P={piece})" if again else f"(?P<{piece}>[^.]+?)")
    found = re.fullmatch(rf"(?:.*\.)?{''.join(parts)}", " ".join(full_name.split()), re.IGNORECASE)
    return found and found.groupdict()


def answers_to(full_name: str, name: str) -> bool:
    """Whether `name` is the whole of a dotted name, or its end."""
    if "{" in name and FIELD.search(name):
        return fields_in(full_name, name) is not None
    return f".{fold(full_name)}".endswith(f".{fold(name)}")


def common_length(origin: str, columns: list[Column]) -> int:
    longest = max(columns, key=len)
    for column in columns:
        if len(column) not in (1, len(longest)):
            raise ValueError(
                f"{origin}: {column.title} has {len(column)} values but {longest.title} has "
                f"{len(longest)}. Give each one value a trial, with NaN for a missing one."
            )
    return len(longest)
