"""`uhgf inspect`: what some files hold, and what the data flags make of them. It does not import JAX."""

import io
import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from uhgf_jax._files.reading.assembly import Reading, read_arrays
from uhgf_jax._files.reading.survey import ColumnSummary, Survey, survey
from uhgf_jax._files.reading.tables.bids import BIDS
from uhgf_jax._files.reading.tables.cells import quoted
from uhgf_jax._messages import listing
from uhgf_jax._options.data_flags import data_arguments, data_source

_FILE_OPTIONS = {"encoding", "decimal", "header", "sheet"}
_FIRST_TRIALS = 10
_MOST_COLUMNS = 200
_MOST_VALUES = 6


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}")


def _range(counts: Sequence[int]) -> str:
    return str(min(counts)) if min(counts) == max(counts) else f"{min(counts)} to {max(counts)}"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return quoted(value)
    return "-" if np.isnan(value) else str(int(value)) if abs(value) < 1e15 and value == int(value) else f"{value:.6g}"


def _values(column: ColumnSummary) -> str:
    if len(column.counts) <= _MOST_VALUES:
        return listing(f"{_cell(value)} ({count})" for value, count in sorted(column.counts.items()))
    different = f"{'' if column.complete else 'over '}{len(column.counts)} different"
    if column.kind == "text":
        return f"{listing(map(_cell, list(column.counts)[:3]))}, ... ({different})"
    return f"{_cell(column.span[0])} to {_cell(column.span[1])} ({different})"


def _print_survey(found: Survey) -> None:
    tables = len(found.rows)
    series = f"{tables} series of " if tables > 1 else ""
    print(f"{listing(found.files, 1)}: {'; '.join(found.formats)}; {series}{_range(found.rows)} row(s)\n")
    rows = [("column", "kind", "cells", "gaps", "values")]
    for one in found.columns[:_MOST_COLUMNS]:
        name = quoted(one.name)[1:-1] + (f" (in {one.tables} of {tables})" if one.tables < tables else "")
        rows.append((name, "label" if one.in_path else one.kind, str(one.length), str(one.gaps), _values(one)))
    _print_table(rows)
    if len(found.columns) > _MOST_COLUMNS:
        print(f"  and {len(found.columns) - _MOST_COLUMNS} more, up to {quoted(found.columns[-1].name)}")
    print()


def print_reading(reading: Reading) -> None:
    subjects = f"{len(reading.groups)} subject(s): {listing(reading.groups, 5)}" if reading.is_cohort else "One series"
    if reading.people is not None:
        subjects = f"{len(set(reading.people))} people, {len(reading.groups)} session(s): {listing(reading.groups, 5)}"
    print(f"{subjects}; {_range([len(rows) for rows in reading.groups.values()])} trial(s)")
    subject, rows = next(iter(reading.groups.items()))
    columns = {"trial": np.arange(1, len(rows) + 1)}
    for name, values in (("input", reading.inputs), ("response", reading.responses)):
        if values is not None:
            matrix = values.reshape(len(values), -1)
            missed = np.isnan(matrix).all(axis=1)
            print(f"{missed.sum()} of {len(matrix)} trials have no {name} ({missed.mean():.1%}).")
            columns |= {f"{name} {n}" if matrix.shape[1] > 1 else name: x[rows] for n, x in enumerate(matrix.T, 1)}
    for name, values in {"dt": reading.dt, "reset": reading.reset, **reading.covariates}.items():
        if values is not None:
            columns[f"covariate {name}" if name in columns else name] = values[rows] * 1
    kept = [(name, values) for name, values in (reading.source or {}).items() if name != BIDS]
    columns |= {f"kept {name}": values[rows] for name, values in kept[:_MOST_VALUES]}
    for name, values in reading.attributes.items():
        print(f"Attribute {name!r}: {listing(map(_cell, values.tolist()), 5)}")
    print(f"\nThe first trials{f' of {subject}' * reading.is_cohort}, as the model will see them (- is missing):")
    cells = ([_cell(value) for value in values[:_FIRST_TRIALS].tolist()] for values in columns.values())
    _print_table([list(columns), *zip(*cells, strict=True)])
    print()
    _print_notes(reading.notes)


def escape_what_the_console_lacks() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def inspect(flags: Namespace) -> None:
    escape_what_the_console_lacks()
    source, arguments = data_source(flags), data_arguments(flags)
    has_roles = bool(set(arguments) - _FILE_OPTIONS)
    try:
        found = survey(source, **arguments)
    except ValueError:
        if not has_roles:
            raise
        # The columns' names can settle what the file alone leaves open, such as the sheet or the header.
    else:
        _print_survey(found)
        if not has_roles:
            _print_notes(found.notes)
            print("Add --input and other data flags to see the trials as the model will.")
    if has_roles:
        print_reading(read_arrays(source, **arguments))
