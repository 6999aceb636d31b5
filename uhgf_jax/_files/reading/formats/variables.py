"""MATLAB variables to columns. How they are laid out follows from the variables asked for, and from no others."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uhgf_jax._files.reading.formats.matlab import OBJECTS, Tabular, is_single, single_text
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_text, is_value, quoted
from uhgf_jax._files.reading.tables.table import FileOptions, Table, Variable, answers_to, position_of

# m_2, m(:,2) and m(2,:); and with * for the trial's number, m_*, m(:,*) and m(*,:).
_INDEXED = re.compile(r"(.+?)(?:_(\d+|\*)|\( ?: ?, ?(\d+|\*) ?\)|\( ?(\d+|\*) ?, ?: ?\))")
_MOST_LISTED = 100


@dataclass
class _Contents:
    """By dotted name: the arrays, the lists whose elements each hold a series, and why the rest is no column."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    lists: dict[str, list[Any]] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    alone: set[str] = field(default_factory=set)

    def add(self, name: str, value: Any, in_table: bool = False) -> None:
        if isinstance(value, dict):
            for key, inner in value.items():
                self.add(f"{name}.{key}" if name else key, inner, isinstance(value, Tabular))
        elif isinstance(value, list):
            self._add_elements(name, value)
        elif value is None:
            self.unusable[name] = "is an object that holds no array. Save its numbers as a plain variable."
        elif value.ndim > 2:
            self.unusable[name] = f"has {value.ndim} dimensions. Save a vector or a matrix of it."
        elif not value.size:
            self.unusable[name] = "is empty. Give another variable."
        else:
            self.arrays[name] = np.atleast_1d(value)
            self.alone.update([name] * (value.ndim == 1 and not in_table))

    def _add_elements(self, name: str, elements: list[Any]) -> None:
        """Where most elements have one value an element is a trial, and otherwise it may be a series."""
        leaves = [dict(_leaves(name, one)) for one in elements]
        for leaf in dict.fromkeys(key for one in leaves for key in one):
            values = [one.get(leaf) for one in leaves]
            if all(one is None for one in values):
                continue
            several = sum(not is_single(one) for one in values)
            if several <= sum(is_single(one) and bool(single_text(one)) for one in values):
                self.arrays[leaf] = np.array([_cell_text(one) for one in values], object)
            else:
                self.lists[name] = elements


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}", inner)
    else:
        yield name, value


def _cell_text(value: Any) -> str:
    if is_single(value):
        return single_text(value)
    return f"[{', '.join(map(as_text, value.flat[:5]))}]" if isinstance(value, np.ndarray) else "[...]"


def _names_within(name: str, value: Any) -> set[str]:
    if isinstance(value, list):
        return set().union(*(_names_within(name, one) for one in value))
    if isinstance(value, dict):
        return set().union(*(_names_within(f"{name}.{key}", one) for key, one in value.items()))
    return {name}


def _stem(ref: str) -> str:
    return found[1] if (found := _INDEXED.fullmatch(ref)) else ref


def _lengths(name: str, elements: list[Any]) -> set[int]:
    """Of the longest series in each element."""
    return {max((len(x) for _, x in _leaves(name, one) if not is_single(x)), default=0) for one in elements}


def _list_to_split(origin: str, contents: _Contents, options: FileOptions) -> str | None:
    """The list within whose elements lies something that is asked for."""
    if options.surveying:
        # Settings have shorter arrays than the trials beside them, unless those have a value an element.
        trials = {len(x) for x in contents.arrays.values() if x.ndim == 1 and len(x) > 1}
        longest = {name: max(_lengths(name, elements)) for name, elements in contents.lists.items()}
        series = [
            name for name in longest if longest[name] >= max(trials, default=0) or {len(contents.lists[name])} == trials
        ]
        return max(series, key=longest.__getitem__, default=None)

    def fits(names: Any, ref: str) -> bool:
        return any(answers_to(name, ref) or answers_to(name, _stem(ref)) for name in names)

    lacking = [ref for ref in options.names if not fits(contents.arrays, ref)]
    within = {name: _names_within(name, elements) for name, elements in contents.lists.items()} if lacking else {}
    found = [name for name, names in within.items() if any(fits(names, ref) for ref in lacking)]
    if len({len(contents.lists[name]) for name in found}) > 1:
        raise ValueError(
            f"{origin}: the names given fit within both {quoted(found[0])} and {quoted(found[1])}, which differ in "
            "length. Give each name in full."
        )
    return found[0] if found else None


def _trials_run_down(name: str, matrix: np.ndarray, lengths: set[int], options: FileOptions) -> tuple[bool, str]:
    """Whether a trial is a row, and a note if that is a guess."""
    height, width = matrix.shape
    asked = [found for ref in options.names if (found := _INDEXED.fullmatch(ref)) and answers_to(name, found[1])]
    highest = max((int(found[2]) for found in asked if (found[2] or "").isdecimal()), default=0)
    if height != width and height in lengths:
        return True, ""
    down = height >= width or highest > height
    if height != width and width in lengths:
        down = False
    size, other = f"{quoted(name)} is {height} x {width}", f"{name}(1,:)" if down else f"{name}(:,1)"
    how = "is read as a column of its matrix" if down else "is read as a row of its matrix"
    return down, f"{size}, and {name + '_1'!r} {how}: {height if down else width} trials. Otherwise give {other!r}."


def _add_slices(table: Table, name: str, matrix: np.ndarray, options: FileOptions) -> None:
    """The columns and rows that are asked for in MATLAB's own notation, and whole matrices of many series."""
    for ref in map(str, options.wanted):
        found = _INDEXED.fullmatch(ref.strip())
        if not (found and answers_to(name, found[1])) or (found[2] or "").isdecimal():
            continue
        index, lines = found[2] or found[3] or found[4], matrix if found[4] else matrix.T
        title = name + found[0][len(found[1]) :]
        if index == "*":
            table.matrices[title] = lines.T
        elif 1 <= int(index) <= len(lines):
            rows = np.arange(1, lines.shape[1] + 1)
            table.implied.append(Variable(table.origin, -1 - len(table.implied), title, lines[int(index) - 1], rows))
        else:
            table.unusable[title] = f"lies outside a matrix of {len(matrix)} x {matrix.shape[1]}. Count from 1."


def _has_header(array: np.ndarray) -> bool:
    """Whether a cell array has names in its first row, as xlsread and readcell give it."""
    if array.ndim != 2 or array.dtype != object or len(set(array[0]) - {""}) < array.shape[1]:
        return False
    return not any(map(is_value, array[0])) and any(map(is_value, array[-1]))


def _table(origin: str, contents: _Contents, options: FileOptions) -> Table:
    table = Table(origin, [], format="MATLAB", unusable=contents.unusable)
    for name, elements in contents.lists.items():
        table.nested += sorted(_names_within(name, elements) - set(contents.arrays))
    for name, array in list(contents.arrays.items()):
        if _has_header(array):  # After all others, so that their positions stay.
            contents.arrays |= {f"{name}.{title}": cells for title, cells in zip(array[0], array[1:].T, strict=True)}
    asked = {name for name in contents.arrays if any(answers_to(name, ref) for ref in options.names)}
    lengths = {len(contents.arrays[name]) for name in asked if contents.arrays[name].ndim == 1}
    by_position, cells = any(position_of(ref) is not None for ref in options.wanted), 0
    longest = max((max(one.shape) for one in contents.arrays.values()), default=0)
    numbers = np.arange(1, min(longest, limits.MAX_ROWS) + 1)
    for name, array in contents.arrays.items():
        lines, guess = array[None], ""
        if max(array.shape) > limits.MAX_ROWS and not by_position:  # Such as a recording of sound.
            table.unusable[name] = f"has more than {limits.MAX_ROWS:,} rows, which is the limit. Read it in parts."
            continue
        limits.require_within(origin, max(array.shape), limits.MAX_ROWS, "rows")
        if array.ndim == 2:
            _add_slices(table, name, array, options)
            down, guess = _trials_run_down(name, array, lengths, options)
            lines = array.T if down else array
            table.unusable[name] = (
                f"is a matrix of {len(array)} x {array.shape[1]}. Give one of {name + '_1'!r} to "
                f"{f'{name}_{len(lines)}'!r}; or if it holds many subjects, {name + '(:,*)'!r} where a row is a "
                f"subject and {name + '(*,:)'!r} where a column is."
            )
            indexed = any(answers_to(name, _stem(ref)) and not ref.count("*") for ref in options.names)
            if len(lines) > _MOST_LISTED and not (by_position or indexed):  # Such as an image.
                continue
            cells += array.size
        limits.require_within(origin, len(table.columns) + len(lines), limits.MAX_COLUMNS, "columns")
        limits.require_within(origin, cells, limits.MAX_CELLS, "cells")
        rows = numbers[: lines.shape[1]]
        for number, line in enumerate(lines, 1):
            title = f"{name}_{number}" if array.ndim == 2 else name
            position, alone = len(table.columns) + 1, name in contents.alone
            table.columns.append(Variable(origin, position, title, line, rows, guess=guess, alone=alone))
    return table


def _element(contents: _Contents, split: str, index: int, square: bool) -> _Contents:
    """The contents with one element in place of the list, and of every other list that is as long."""
    size = len(contents.lists[split])
    lists = {name: elements for name, elements in contents.lists.items() if len(elements) == size}
    outside = {
        name: array[index : index + 1] if array.shape == (size,) and not square else array
        for name, array in contents.arrays.items()
        if not any(name.startswith(f"{one}.") for one in lists)
    }
    own = _Contents(outside, {name: x for name, x in contents.lists.items() if name not in lists}, {})
    own.unusable, own.alone = dict(contents.unusable), set(contents.alone)
    for name, elements in lists.items():
        own.add(name, elements[index])
    for name in [name for name, why in own.unusable.items() if why.startswith("is empty")]:
        own.arrays[name] = np.array([""], object)  # One subject's empty field is missing, like an empty cell.
    return own


def _tables(origin: str, contents: _Contents, options: FileOptions, part: tuple[str, ...] = ()) -> Iterator[Table]:
    if (split := _list_to_split(origin, contents, options)) is None:
        table = _table(origin, contents, options)
        if part:
            table.part = table.constant("element", "/".join(part))
            table.implied.append(table.part)
        yield table
        return
    elements = contents.lists[split]
    # A vector beside the list has a value an element, unless it is also as long as the series within them.
    lengths = _lengths(split, elements)
    for index in range(len(elements)):
        place, own = f"{origin} {split}({index + 1})", _element(contents, split, index, lengths == {len(elements)})
        if options.surveying and index:  # What lies outside the list is counted once.
            own.arrays = {name: x for name, x in own.arrays.items() if x is not contents.arrays.get(name)}
            own.lists = {name: x for name, x in own.lists.items() if name not in contents.lists}
        yield from _tables(place, own, options, (*part, str(index + 1)))


def tables_of_variables(origin: str, variables: dict[str, Any], options: FileOptions) -> list[Table]:
    objects, contents = variables.pop(OBJECTS, ""), _Contents()
    contents.add("", variables)
    if not (contents.arrays or contents.lists):
        raise ValueError(f"{origin} holds no vectors or matrices. {objects or 'Save the trials as such.'}")
    tables = list(_tables(origin, contents, options))
    for table in tables:
        table.remark = objects
    return tables
