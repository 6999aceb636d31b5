"""Rows of text, from a text file or a sheet, to a table: title, header, empty rows and width."""

import re
from statistics import mode

import numpy as np

from uhgf_jax._files.reading import limits
from uhgf_jax._files.reading.cells import ABSENT, is_value, quoted
from uhgf_jax._files.reading.table import Column, FileOptions, Table
from uhgf_jax._messages import listing

Row = tuple[str, ...]
SAMPLE_ROWS = 100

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
            f"{origin}: the first row, {quoted(', '.join(sample[start]))}, could be column names or a trial. "
            "Give header=True or header=False."
        )
    return start, bool(options.header)


def _even_rows(origin: str, rows: list[Row], numbers: np.ndarray, names: Row | None) -> list[Row]:
    """Rows of one width. Only empty cells at the end may differ, since anything else shifts columns."""
    widths = np.fromiter(map(len, rows), int, len(rows))
    width = len(names) if names else int(np.bincount(widths).argmax())
    limits.require_within(origin, width, limits.MAX_COLUMNS, "columns")
    limits.require_within(origin, width * len(rows), limits.MAX_CELLS, "cells")
    least = _extent(names) if names else width
    for index in np.flatnonzero(widths != width):
        row = rows[index]
        if row and (len(row) < least or _extent(row) > width):
            raise ValueError(
                f"{origin}, row {numbers[index]}: {len(row)} cell(s) where the table has {width}, starting "
                f"{quoted(row[0])}. Give every row one cell a column (NA if missing), or delete the row."
            )
        rows[index] = (row + ("",) * width)[:width]
    return rows


def _refuse_summary_row(columns: list[Column]) -> None:
    column = next((one for one in columns if one.cells[-1]), columns[0])
    if _SUMMARY.fullmatch(column.cells[-1]) and np.count_nonzero(column.cells == column.cells[-1]) == 1:
        raise ValueError(
            f"{column.place(-1)}: {quoted(column.cells[-1])} starts a summary, not a trial. Delete the row."
        )


def table_from_rows(
    origin: str, rows: list[Row], numbers: np.ndarray, options: FileOptions, decimal: str | None
) -> Table:
    filled = np.fromiter((bool("".join(row).strip()) for row in rows), bool, len(rows))
    at = np.flatnonzero(filled)
    if not at.size:
        raise ValueError(f"{origin} is empty. Export it again, or leave it out.")
    limits.require_within(origin, max(map(len, rows)), limits.MAX_COLUMNS, "columns")
    sample = [tuple(map(str.strip, rows[index])) for index in at[:SAMPLE_ROWS]]
    start, has_header = _find_start(origin, sample, options)
    names = sample[start] if has_header else None
    notes = []
    if start:
        first = f"{'header' if has_header else 'first trial'} {quoted(' '.join(sample[start]))}"
        notes.append(f"Skipped {start} row(s) above the {first}, starting {quoted(' '.join(sample[0]))}.")
    if at.size == start + has_header:
        raise ValueError(f"{origin} has column names but no trials. Export it again, or leave it out.")

    index = np.arange(len(rows))
    inside = index >= (at[start] + 1 if has_header else at[start - 1] + 1 if start else 0)
    kept = filled & inside
    used = {position for row in sample[start:] for position, cell in enumerate(row) if cell}
    if len(used) == 1:
        # A missing trial and an empty row look the same here, and dropping one would shift all later trials.
        quoted_empty = np.fromiter((row == ("",) for row in rows), bool, len(rows))
        kept = inside & (quoted_empty | ((index >= at[start]) & (index <= at[-1])))
        if (gaps := numbers[kept & ~filled]).size:
            notes.append(f"Empty row(s) {listing(gaps, 5)} are read as missing trials; delete any that is not.")
        doubtful = inside & ~kept
    else:
        doubtful = inside & ~filled & np.fromiter((len(row) > 1 for row in rows), bool, len(rows))
    if doubtful.any():
        notes.append(f"Skipped empty row(s) {listing(numbers[doubtful], 5)}; write NA in any that is a trial.")

    numbers = numbers[kept]
    body = [rows[one] if filled[one] else () for one in np.flatnonzero(kept).tolist()]
    columns = []
    for position, cells in enumerate(np.array(_even_rows(origin, body, numbers, names), object).T):
        stripped = np.fromiter(map(str.strip, cells), object, len(cells))
        columns.append(Column(origin, position + 1, names[position] if names else "", stripped, numbers, decimal))
    while not columns[-1].name and not any(columns[-1].cells):
        columns.pop()
    _refuse_summary_row(columns)
    return Table(origin, columns, notes)
