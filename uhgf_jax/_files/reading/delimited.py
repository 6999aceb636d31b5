"""Text files to rows of cells."""

import csv
import re
from collections.abc import Iterable
from itertools import chain, islice
from statistics import mode
from typing import Any

import numpy as np

from uhgf_jax._files.reading import limits
from uhgf_jax._files.reading.decoding import decode
from uhgf_jax._files.reading.grid import SAMPLE_ROWS, Row, table_from_rows
from uhgf_jax._files.reading.table import FileOptions, Table, decimal_marks, position_of

_ONE_COLUMN = "\0"  # A separator that decoded text never holds.
_SAMPLE_WIDTH = 10_000
_COMMA_NUMBER = re.compile(r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?|NA|NaN")
_COMMENT_MARK = re.compile(r"^[#%] +(?=[^\W\d])")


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
        f"{origin}: a row such as {example!r} could be one number or two columns. "
        "Give decimal=',' for one number, or decimal='.' for two columns."
    )


def _separator(origin: str, sample: list[str], options: FileOptions) -> str:
    """The first separator that splits the rows below any title, preferring one that reveals the names."""
    half = len(sample) // 2
    found = {}
    for separator in ("\t", ";", ",", "|", " ", _ONE_COLUMN):
        rows = [tuple(row) for row in _reader(sample, separator, strict=False)]
        split = [row for row in rows if len(row) > 1 or separator == _ONE_COLUMN]
        fits = separator == _ONE_COLUMN or mode(map(len, rows[len(rows) // 2 :])) > 1
        found[separator] = (max(map(options.names_in, split), default=0), fits)
    best = max(found, key=found.__getitem__)
    if best == "," and not found[best][0] and _commas_are_decimal(origin, sample[half:], options):
        return " " if found[" "][1] else _ONE_COLUMN
    return best


def _split(origin: str, lines: list[str], separator: str) -> tuple[list[Row], np.ndarray]:
    """The rows, and the line on which each starts."""
    reader = _reader(lines, separator, strict=True)
    rows, ends = [], [0]
    try:
        for row in reader:
            rows.append(tuple(row))
            ends.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(
            f"{origin}, row {ends[-1] + 1}: a quotation mark is unpaired or a cell is too long ({error}). "
            "Mend that row."
        ) from None
    return rows, np.array(ends[:-1]) + 1


def _decimal(rows: list[Row], separator: str) -> str | None:
    """A comma if the first rows show it, so that 1.234 in another column is not taken at face value."""
    cells = [cell.strip() for cell in chain.from_iterable(rows[:SAMPLE_ROWS])]
    if separator == "," or "," not in "".join(cells):
        return None
    marks = decimal_marks(cells, certain=True)
    if not marks and separator == ";":
        marks = decimal_marks(cells, certain=False)
    return "," if marks == {","} else None


def read_text(origin: str, content: bytes, options: FileOptions) -> Table:
    text, guessed = decode(origin, content, options.encoding)
    limits.require_within(origin, text.count("\n"), limits.MAX_ROWS, "rows")
    if '" ' in text:  # The strict reader refuses a space after a closing quote.
        text = re.sub(r'" +(?=[,;\t|\n]|$)', '"', text)
    lines = text.removesuffix("\n").split("\n")
    for index, line in enumerate(lines[:SAMPLE_ROWS]):  # numpy.savetxt writes its header as a comment.
        if not line.startswith(("#", "%")):
            break
        lines[index] = _COMMENT_MARK.sub("", line)
    sample = list(islice((line for line in lines if line.strip(" \t,;")), SAMPLE_ROWS))
    if not sample:
        raise ValueError(f"{origin} is empty. Export it again, or leave it out.")
    try:
        separator = _separator(origin, [line[:_SAMPLE_WIDTH] for line in sample], options)
    except csv.Error:
        raise ValueError(f"{origin}: a quotation mark in the first rows is unpaired. Remove it.") from None
    # Runs of spaces align columns, so counting them would overstate the size.
    cells = text.count(separator) if separator != " " else len(sample[-1].split()) * len(lines)
    limits.require_within(origin, cells, limits.MAX_CELLS, "cells")
    rows, numbers = _split(origin, lines, separator)
    table = table_from_rows(origin, rows, numbers, options, options.decimal or _decimal(rows, separator))
    if len(rows) < len(lines):
        row = numbers[np.argmax(np.diff(numbers, append=len(lines) + 1) > 1)]
        table.notes.append(f"A quoted cell in row {row} spans several lines, which count as one trial.")
    if guessed:
        table.notes.append("Not UTF-8, so read as Windows-1252. Give encoding= if text looks wrong.")
        for column in table.columns:
            column.guessed_encoding = True
    return table
