"""Text files to rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from statistics import mode
from typing import Any

from uhgf_jax._files.reading.formats.headers import SAMPLE_ROWS, NumberedRow, Row, table_from_rows
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import is_value
from uhgf_jax._files.reading.tables.table import ROW_NAMES, FileOptions, Table, decimal_marks, position_of
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument

_ONE_COLUMN = "\0"  # A separator that decoded text never holds.
_SEPARATORS = {
    "\t": "separated by tabs",
    ";": "separated by semicolons",
    ",": "separated by commas",
    "|": "separated by bars",
    " ": "separated by spaces",
    _ONE_COLUMN: "one column",
}
_SAMPLE_WIDTH = 10_000
_COMMA_NUMBER = re.compile(r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?|NA|NaN")
_COMMENT_MARK = re.compile(r"^[#%] +(?=[^\W\d])", re.MULTILINE)


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)


def _commas_are_decimal(origin: str, body: list[str], options: FileOptions) -> bool:
    """Whether lines such as `1,5` hold one number and not two."""
    if options.decimal == "." or not any("," in line for line in body):
        return False
    if not all(_COMMA_NUMBER.fullmatch(word) for line in body for word in line.split()):
        return False
    if options.decimal == "," or any(" " in line.strip() for line in body):
        return True
    if options.names or any((position_of(ref) or 1) > 1 for ref in options.wanted):
        return False
    if all(re.search(r",[012]$", line.strip()) for line in body):  # Inputs beside binary responses.
        return False
    example = next(line.strip() for line in body if "," in line)
    raise ValueError(
        f"{origin}: a row such as {example!r} could be one number or two columns. Give {argument('decimal', ',')} for "
        f"one number, or {argument('decimal', '.')} for two columns."
    )


def _separator(origin: str, sample: list[str], options: FileOptions) -> str:
    """The first separator that splits the rows below any title, preferring one that reveals the names."""
    half, whole = len(sample) // 2, "".join(sample)
    found = {}
    for separator in _SEPARATORS:
        if separator not in whole and separator not in (" ", _ONE_COLUMN):
            found[separator] = (0, False)
            continue
        rows = [tuple(row) for row in _reader(sample, separator, strict=False)]
        split = [row for row in rows if len(row) > 1 or separator == _ONE_COLUMN]
        fits = separator == _ONE_COLUMN or mode(map(len, rows[len(rows) // 2 :])) > 1
        found[separator] = (max(map(options.names_in, split), default=0), fits)
    best = max(found, key=found.__getitem__)
    if best == "," and not found[best][0] and _commas_are_decimal(origin, sample[half:], options):
        return " " if found[" "][1] else _ONE_COLUMN
    return best


def _rows(lines: list[str], separator: str, notes: list[str]) -> Iterator[NumberedRow]:
    """The rows, each with the line on which it starts."""
    done, spanning, stray = 0, 0, []
    while done < len(lines):
        offset = done
        reader = _reader(map(lines.__getitem__, range(offset, len(lines))), separator, strict=True)
        try:
            for row in reader:
                yield done + 1, tuple(row)
                if offset + reader.line_num > done + 1:
                    spanning = spanning or done + 1
                done = offset + reader.line_num
        except csv.Error:
            # The damage may lie in a cell that is not used. If it shifts cells, the row's width will show it.
            stray.append(done + 1)
            yield done + 1, tuple(next(_reader([lines[done]], separator, strict=False)))
            done += 1
    if spanning:
        notes.append(f"A quoted cell in row {spanning} spans several lines, which count as one trial.")
    if stray:
        notes.append(f"Row(s) {listing(stray, 5)} have a stray quotation mark, and were each read as one line.")


def _has_row_names(first_lines: list[str], rows: list[Row], separator: str, options: FileOptions) -> bool:
    """Whether this is the work of R's write.table, which has no header cell for the row names."""
    names, *body = rows
    if options.header is False or not body or any(len(row) != len(names) + 1 for row in body):
        return False
    if len({row[0] for row in body}) < len(body) or not any(row[-1].strip() for row in body):
        return False
    if options.names_in(body[0]) > options.names_in(names):
        return False
    if all(line.startswith('"') for line in first_lines[:2]):
        return len(names) > 1 or is_value(body[0][-1]) or bool(options.names_in(names))
    return separator in " \t" and (bool(options.names_in(names)) or (options.surveying and body[0][0] == "1"))


def _row_names_last(rows: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
    """So that positions count the named columns, as they do in R."""
    for number, row in rows:
        yield number, (*row, ROW_NAMES) if row else row
        if row:
            break
    yield from ((number, row[1:] + row[:1]) for number, row in rows)


@contextmanager
def _long_cells() -> Iterator[None]:
    """Online tasks store images and mouse tracks in cells. The setting is global, so it is put back."""
    before = csv.field_size_limit(max(limits.MAX_BYTES, csv.field_size_limit()))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _decimal(rows: list[Row], separator: str) -> str | None:
    """A comma if the first rows show it, so that 1.234 in another column is not taken at face value."""
    cells = [cell.strip() for cell in chain.from_iterable(rows[:SAMPLE_ROWS])]
    if separator == "," or "," not in "".join(cells):
        return None
    marks = decimal_marks(cells, certain=True)
    if not marks and separator == ";":
        marks = decimal_marks(cells, certain=False)
    return "," if marks == {","} else None


def _sample(text: str) -> list[str]:
    lines = (found[0] for found in re.finditer(r"[^\n]+", text))
    return [line[:_SAMPLE_WIDTH] for line in islice((line for line in lines if line.strip(" \t,;")), SAMPLE_ROWS)]


def _without_comment_marks(text: str) -> str:
    """numpy.savetxt writes its header as a comment."""
    comments = re.match(rf"(?:[#%][^\n]*\n){{1,{SAMPLE_ROWS}}}", text)
    return _COMMENT_MARK.sub("", comments[0]) + text[comments.end() :] if comments else text


def read_text(origin: str, text: str, options: FileOptions) -> Table:
    count = text.count("\n")
    limits.require_within(origin, count, limits.MAX_ROWS, "rows")
    if '" ' in text:  # The strict reader refuses a space after a closing quote.
        text = re.sub(r'" +(?=[,;\t|\n]|$)', '"', text)
    text = _without_comment_marks(text)
    if not (sample := _sample(text)):
        raise ValueError(f"{origin} is empty. Export it again, or leave it out.")
    with _long_cells():
        separator = _separator(origin, sample, options)
        # Runs of spaces align columns, so counting them would overstate the size.
        cells = text.count(separator) + count if separator != " " else mode(len(x.split()) for x in sample) * count
        limits.require_within(origin, cells - len(sample[0]), limits.MAX_CELLS, "cells")
        notes: list[str] = []
        rest = _rows(text.removesuffix("\n").split("\n"), separator, notes)
        head = list(islice(rest, SAMPLE_ROWS))
        first = [row for _, row in head if row]
        rows: Iterator[NumberedRow] = chain(head, rest)
        if first and _has_row_names(sample, first, separator, options):
            rows = _row_names_last(rows)
            notes.append("The header is one cell short, so each row's first cell is read as a row name, as R writes.")
        table = table_from_rows(origin, rows, options, options.decimal or _decimal(first, separator))
    table.notes += notes
    table.format = f"text, {_SEPARATORS[separator]}"
    return table
