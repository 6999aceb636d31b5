"""Rows of text, from a text file or a sheet, to a table: title, header, empty rows and width."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from statistics import mode

import numpy as np

from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import ABSENT, fold, is_value, quoted
from uhgf_jax._files.reading.tables.table import Column, FileOptions, Table
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument

Row = tuple[str, ...]
NumberedRow = tuple[int, Row]
SAMPLE_ROWS = 100

_CHUNK_CELLS = 50_000
_END_MARK = "END OF FILE"  # Gorilla's last line.
_DAMAGED_NUMBER = re.compile(r"[-+<>~(]?[.,]?\d\S*|\S+ [-+]?\d+[.,]\d+|#[A-Z/0]+[!?]")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average):?", re.IGNORECASE)


def _extent(row: Row) -> int:
    """The row's length without its trailing empty cells."""
    return next((index for index in range(len(row), 0, -1) if row[index - 1].strip()), 0)


def _column(rows: list[Row], position: int) -> list[str]:
    return [row[position] for row in rows if position < len(row)]


def _looks_like_trial(row: Row, below: list[Row], extent: int) -> bool:
    filled = [cell for cell in row if cell]
    if any(map(is_value, filled)):  # Except a line of export details, such as "Age, 31".
        return is_value(filled[0]) or len(filled) >= min(3, extent)
    return (len(filled) >= extent and all(map(_DAMAGED_NUMBER.fullmatch, filled))) or all(
        cell in _column(below, position) for position, cell in enumerate(row) if cell
    )


def _could_be_header(row: Row, below: list[Row]) -> bool:
    """Whether a first row that holds numbers may still be names: text above numbers, or pandas' 0, 1, 2."""
    names = list(row[1:] if row[0] == "" else row)
    if names == [str(index) for index in range(len(names))] and (row[0] == "" or len(row) > 2):
        return row not in below
    for position, cell in enumerate(row):
        if cell and not is_value(cell):
            under = [one for one in _column(below, position) if one.lower() not in ABSENT]
            if under and all(map(is_value, under)):
                return True
    return False


def _find_start(origin: str, sample: list[Row], options: FileOptions) -> tuple[int, bool]:
    """Which of the first filled rows starts the table, and whether it is a header."""
    if options.names and options.header is not False:
        # A name can also occur as a cell of a trial, so below the first row a header holds no numbers.
        found = [0 if index and any(map(is_value, row)) else options.names_in(row) for index, row in enumerate(sample)]
        best = [index for index, count in enumerate(found) if count and count == max(found)]
        if best:
            return min(best, key=lambda index: any(map(is_value, sample[index]))), True
    body = sample[len(sample) // 2 :]
    width, extent = mode(map(len, body)), mode(map(_extent, body))
    trials = (i for i, row in enumerate(sample) if _looks_like_trial(row, sample[i + 1 :], extent))
    first_trial = next(trials, len(sample))
    fitting = [i for i, row in enumerate(sample[:first_trial]) if len(row) >= extent and _extent(row) <= width]
    if options.header is False:
        return min([*fitting, first_trial, len(sample) - 1]), False
    if fitting:
        # Above numbers the header is the nearest full row; in a table of text only the first can be.
        nearest_first = fitting[::-1] if any(map(is_value, body[-1])) else fitting
        return max(nearest_first, key=lambda index: sum(map(bool, sample[index]))), True
    start = first_trial % len(sample)
    if options.header is None and _could_be_header(sample[start], sample[start + 1 :]):
        raise ValueError(
            f"{origin}: the first row, {quoted(', '.join(sample[start]))}, could be column names or a trial. Give "
            f"{argument('header', True)} or {argument('header', False)}."
        )
    return start, bool(options.header)


def _looks_transposed(sample: list[Row]) -> bool:
    """Long rows, each with a name of its own. Subjects' ids would differ only in their digits."""
    names = [re.sub(r"\d+", "", fold(row[0])) for row in sample if row[0]]
    first = [cell for cell in sample[0][1:] if cell]
    is_header = not any(map(is_value, first)) and len(set(first)) == len(first)
    named = 2 * len(set(names)) > len(names) and not any(is_value(row[0]) for row in sample)
    return named and min(map(_extent, sample)) > max(len(sample), 4) + 1 and not (is_header and sample[0][0])


def _names_run_down(sample: list[Row], options: FileOptions) -> bool:
    """Whether each row is a variable, with its name in the first cell."""
    if options.surveying:
        return options.header is None and _looks_transposed(sample)
    named = [row for row in sample if options.names_in(row[:1])]
    if options.header is False or not named or any(options.names_in(row[1:]) for row in sample):
        return False
    if len({fold(row[0]) for row in named}) < len(named) or min(map(_extent, named)) < 3:
        return False
    if any(is_value(row[0]) for row in sample):
        return False
    return len(named) > 1 or (len(options.names) == 1 and all(is_value(cell) for cell in named[0][1:] if cell))


def _transposed(origin: str, rows: Iterable[NumberedRow], decimal: str | None) -> Table:
    filled = [row for _, row in rows if _extent(row) > 1]
    length = max(map(_extent, filled)) - 1
    limits.require_shape(origin, length, len(filled))
    numbers = np.arange(1, length + 1)
    columns = []
    for position, (name, *cells) in enumerate(filled, 1):
        content = np.array([*map(str.strip, cells), *[""] * length][:length], object)
        columns.append(Column(origin, position, name.strip(), content, numbers, decimal))
    return Table(origin, columns, ["The names stand in the first column, so each further column is read as a trial."])


class _Body:
    """The filled rows, with each column packed into a few long strings: an object a cell takes ten times the memory."""

    def __init__(self, origin: str, width: int, least: int) -> None:
        self.origin, self.width, self.least = origin, width, least
        self.numbers: list[int] = []
        self.faults: dict[int, str] = {}
        self.short: dict[int, str] = {}
        self._packed: list[list[str]] = [[] for _ in range(width)]
        self._waiting: list[Row] = []

    def add(self, number: int, row: Row) -> None:
        if len(row) != self.width:
            # Only empty cells at the end may differ, since anything else shifts columns.
            if len(row) < self.least or _extent(row) > self.width:
                self.faults[number] = (
                    f"{len(row)} cell(s) where the table has {self.width}, starting {quoted(row[0])}. "
                    "Give every row one cell a column (NA if missing), or delete the row."
                )
            if len(row) < self.least:
                self.short[number] = row[0].strip()
            row = (row + ("",) * self.width)[: self.width]
        self.numbers.append(number)
        self._waiting.append(row)
        if len(self._waiting) * self.width >= _CHUNK_CELLS:
            self.pack()

    def pack(self) -> None:
        limits.require_shape(self.origin, len(self.numbers), self.width)
        for packed, cells in zip(self._packed, zip(*self._waiting, strict=True), strict=False):
            packed.append("\0".join(cells))
        self._waiting = []

    def cells(self, position: int, index: np.ndarray) -> np.ndarray:
        """The cells of some rows, where -1 is an empty row."""
        cells = "\0".join([*self._packed[position], ""]).split("\0")
        return np.fromiter(map(str.strip, cells), object, len(cells))[index]

    def footer(self) -> int:
        """How many of the last rows are remarks: too short, and starting with text that no trial starts with."""
        count = 0
        while count < len(self.numbers) - 1 and (start := self.short.get(self.numbers[-1 - count])):
            if is_value(start):
                break
            count += 1
        above = set(self.cells(0, np.arange(len(self.numbers) - count))) if count else set()
        return next((index for index in range(count) if self.short[self.numbers[-1 - index]] in above), count)


def _mark_summary_row(table: Table, last: Row) -> None:
    position = next((index for index, cell in enumerate(last) if cell.strip()), 0)
    if position < len(table.columns) and _SUMMARY.fullmatch(word := last[position].strip()):
        column = table.columns[position]
        if column.cells[-1] == word and np.count_nonzero(column.cells == word) == 1:
            table.faults[int(column.rows[-1])] = f"{quoted(word)} starts a summary, not a trial. Delete the row."


def _first_rows(rows: Iterator[NumberedRow]) -> tuple[list[NumberedRow], list[int]]:
    """Enough rows to find the header in, and which of them are filled."""
    head, filled = [], []
    for number, row in rows:
        head.append((number, row))
        if "".join(row).strip():
            filled.append(len(head) - 1)
            if len(filled) == SAMPLE_ROWS:
                break
    return head, filled


def _empty_rows(empty: list[NumberedRow], span: range | None, notes: list[str]) -> list[int]:
    """The empty rows that count as trials. `span` is that of the values, in a table of one column."""
    if span is None:
        kept, doubtful = [], [number for number, row in empty if len(row) > 1]
    else:
        # A missing trial and an empty row look the same here, and dropping one would shift all later trials.
        kept = [number for number, row in empty if row == ("",) or number in span]
        doubtful = sorted({number for number, _ in empty} - set(kept))
    if kept:
        notes.append(f"Empty row(s) {listing(kept, 5)} are read as missing trials; delete any that is not.")
    if doubtful:
        notes.append(f"Skipped empty row(s) {listing(doubtful, 5)}; write NA in any that is a trial.")
    return kept


def table_from_rows(origin: str, rows: Iterator[NumberedRow], options: FileOptions, decimal: str | None) -> Table:
    head, at = _first_rows(rows)
    if not at:
        raise ValueError(f"{origin} is empty. Export it again, or leave it out.")
    limits.require_within(origin, max(len(row) for _, row in head), limits.MAX_COLUMNS, "columns")
    sample = [tuple(map(str.strip, head[index][1])) for index in at]
    if _names_run_down(sample, options):
        return _transposed(origin, chain(head, rows), decimal)
    start, has_header = _find_start(origin, sample, options)
    names = sample[start] if has_header else None
    notes = []
    if start:
        first = f"{'header' if has_header else 'first trial'} {quoted(' '.join(sample[start]))}"
        notes.append(f"Skipped {start} row(s) above the {first}, starting {quoted(' '.join(sample[0]))}.")

    width = len(names) if names else int(np.bincount([len(row) for row in sample[start:]]).argmax())
    body, empty, last = _Body(origin, width, _extent(names) if names else width), [], sample[start]
    for number, row in chain(head[at[start] + 1 if has_header else at[start - 1] + 1 if start else 0 :], rows):
        if not (content := "".join(row).strip()):
            empty.append((number, row[:2]))
        elif content == _END_MARK:
            notes.append(f"Skipped the line {_END_MARK!r}.")
        else:
            body.add(number, last := row)
    body.pack()
    if not body.numbers:
        raise ValueError(f"{origin} has column names but no trials. Export it again, or leave it out.")
    if remarks := body.footer():
        opening = quoted(body.short[body.numbers[-remarks]])
        notes.append(f"Skipped {remarks} short row(s) below the table, starting {opening}.")

    used = {position for row in sample[start:] for position, cell in enumerate(row) if cell}
    span = range(head[at[start]][0], body.numbers[-1]) if len(used) == 1 else None
    filled = body.numbers[: len(body.numbers) - remarks]
    numbers = np.array(filled + _empty_rows(empty, span, notes))
    order = np.argsort(numbers, kind="stable")
    numbers, index = numbers[order], np.where(order < len(filled), order, -1)
    columns = [
        Column(origin, position + 1, name, partial(body.cells, position, index), numbers, decimal)
        for position, name in enumerate(names or [""] * width)
    ]
    while len(columns) > 1 and not columns[-1].name and not any(columns[-1].cells):
        columns.pop()
    table = Table(origin, columns, notes, faults=body.faults)
    _mark_summary_row(table, last)
    return table
