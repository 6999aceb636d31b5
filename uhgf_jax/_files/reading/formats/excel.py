"""Excel workbooks to rows of cells."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import islice
from typing import Any

from uhgf_jax._files.reading.formats.extras import damage_named, library
from uhgf_jax._files.reading.formats.headers import SAMPLE_ROWS, table_from_rows
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_text, fold, quoted
from uhgf_jax._files.reading.tables.table import FileOptions, Table, position_of
from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._spelling import argument


def _choose_sheet(origin: str, sheets: Mapping[str, Callable[[], Iterable[Any]]], options: FileOptions) -> str:
    """A title, given each title's way to list its rows."""
    titles, wanted = list(sheets), options.sheet
    if wanted is None:
        filled = [one for one in titles if any(cell not in (None, "") for row in sheets[one]() for cell in row)]
        if len(filled) > 1 and options.names:
            rows = {one: (tuple(map(as_text, row)) for row in islice(sheets[one](), SAMPLE_ROWS)) for one in filled}
            found = {one: max(map(options.names_in, rows[one]), default=0) for one in filled}
            filled = [one for one in filled if found[one] == max(found.values())]
        if len(filled) > 1:
            raise ValueError(f"{origin} has the sheets {listing(map(quoted, filled))}. Give {argument('sheet', ...)}.")
        return (filled or titles)[0]
    for title in titles:
        if isinstance(wanted, str) and fold(title) == fold(wanted):
            return title
    if 1 <= (position := position_of(wanted) or 0) <= len(titles):
        return titles[position - 1]
    raise ValueError(f"{origin}: {unknown_name('sheet', wanted, titles)}")


def _number_text(value: Any, number_format: str, decimal: str) -> str:
    text = as_text(value, decimal)
    if not isinstance(value, str) and text.isdecimal() and re.fullmatch("00+", number_format):
        return text.zfill(len(number_format))  # The id 7 shown as 007.
    return text


def _cell_text(cell: Any, decimal: str) -> str:
    return _number_text(cell.value, cell.number_format if type(cell.value) is int else "", decimal)


def _xlsx_rows(origin: str, content: bytes, options: FileOptions) -> list[list[str]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_within(origin, unpacked, limits.MAX_BYTES, "bytes once unpacked")
    load_workbook = library("openpyxl", "excel", origin).load_workbook
    book = load_workbook(io.BytesIO(content), read_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # The stated size is often wrong, and would cut rows off.
    sheets = {one.title: partial(one.iter_rows, values_only=True) for one in book.worksheets}
    sheet = book[_choose_sheet(origin, sheets, options)]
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
    return rows


def _xls_rows(origin: str, content: bytes, options: FileOptions) -> list[list[str]]:
    xlrd = library("xlrd", "excel", origin)
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    sheets = {one.name: partial(map, one.row_values, range(one.nrows)) for one in book.sheets()}
    sheet = book.sheet_by_name(_choose_sheet(origin, sheets, options))
    limits.require_shape(origin, sheet.nrows, sheet.ncols)

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:  # Its value is a code, which would pass for a number.
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _number_text(cell.value, getattr(shown, "format_str", None) or "", options.decimal or ".")

    return [[text(cell) for cell in row] for row in sheet.get_rows()]


def read_workbook(origin: str, content: bytes, options: FileOptions) -> Table:
    suffix, read = (".xlsx", _xlsx_rows) if content.startswith(b"PK") else (".xls", _xls_rows)
    with damage_named(origin, f"{suffix} workbook", "Save it as .xlsx without a password, or as CSV."):
        rows = read(origin, content, options)
    while rows and not any(rows[-1]):
        rows.pop()
    width = max(map(len, rows), default=0)
    even = ((*row, *[""] * (width - len(row))) for row in rows)
    table = table_from_rows(origin, enumerate(even, 1), options, options.decimal)
    table.format = f"Excel {suffix}"
    return table
