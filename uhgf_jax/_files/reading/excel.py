"""Excel workbooks to rows of cells."""

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

import numpy as np

from uhgf_jax._files.reading import limits
from uhgf_jax._files.reading.cells import as_text, fold
from uhgf_jax._files.reading.grid import SAMPLE_ROWS, Row, table_from_rows
from uhgf_jax._files.reading.table import FileOptions, Table, position_of
from uhgf_jax._messages import listing, unknown_name


def _has_names(sheet: Any, options: FileOptions) -> bool:
    return any(options.names_in(row) == len(options.names) for row in islice(sheet.values, SAMPLE_ROWS))


def _choose_sheet(origin: str, book: Any, options: FileOptions) -> Any:
    sheets, wanted = book.worksheets, options.sheet
    for sheet in sheets:
        sheet.reset_dimensions()  # The stated size is often wrong, and would cut rows off.
    if wanted is None:
        filled = [one for one in sheets if any(cell is not None for row in one.values for cell in row)]
        if len(filled) > 1 and options.names:
            filled = [one for one in filled if _has_names(one, options)] or filled
        if len(filled) > 1:
            raise ValueError(f"{origin} has the sheets {listing(one.title for one in filled)}. Give sheet=.")
        return (filled or sheets)[0]
    for sheet in sheets:
        if isinstance(wanted, str) and fold(sheet.title) == fold(wanted):
            return sheet
    if 1 <= (position := position_of(wanted) or 0) <= len(sheets):
        return sheets[position - 1]
    raise ValueError(f"{origin}: {unknown_name('sheet', wanted, (one.title for one in sheets))}")


def _cell_text(cell: Any, decimal: str) -> str:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):  # The id 7 shown as 007.
        return str(cell.value).zfill(len(cell.number_format))
    return as_text(cell.value, decimal)


def _read_rows(origin: str, content: bytes, options: FileOptions) -> list[Row]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ImportError(
            f"Reading {origin} needs openpyxl. Run: pip install 'uhgf-jax[excel]', or save the sheet as CSV."
        ) from None
    sheet = _choose_sheet(origin, load_workbook(io.BytesIO(content), read_only=True), options)
    rows, formulas, width = [], [], 0
    for cells in sheet.rows:
        row = [_cell_text(cell, options.decimal or ".") for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        formulas.append([position for position, cell in enumerate(cells) if cell.data_type == "f"])
        width = max(width, len(row))
        limits.require_within(origin, len(rows), limits.MAX_ROWS, "rows")
        limits.require_within(origin, len(rows) * max(width, len(cells)), limits.MAX_CELLS, "cells")
    if any(formulas):
        # A formula that was never calculated keeps its text, so that it cannot pass for a missing value.
        results = load_workbook(io.BytesIO(content), read_only=True, data_only=True)[sheet.title]
        results.reset_dimensions()
        for row, positions, cells in zip(rows, formulas, results.rows, strict=True):
            for position in positions:
                if cells[position].value is not None or cells[position].data_type != "n":
                    row[position] = _cell_text(cells[position], options.decimal or ".")
    while rows and not any(rows[-1]):
        rows.pop()
    return [(*row, *[""] * (width - len(row))) for row in rows]


def read_workbook(origin: str, content: bytes, options: FileOptions) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_within(origin, unpacked, limits.MAX_BYTES, "bytes once unpacked")
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which hold no data.
            rows = _read_rows(origin, content, options)
    except ImportError:
        raise
    except Exception as error:  # openpyxl reports damage with many types, ValueError among them.
        if isinstance(error, ValueError) and str(error).startswith(origin):
            raise
        raise ValueError(f"{origin} is not a readable .xlsx workbook. Save it again, or as CSV.") from error
    return table_from_rows(origin, rows, np.arange(1, len(rows) + 1), options, options.decimal)
