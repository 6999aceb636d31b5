"""A {name} in a column's name is a column, as in a path: each of its values has a table of its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_key, fold, natural_order, quoted
from uhgf_jax._files.reading.tables.conversion import gaps, to_keys
from uhgf_jax._files.reading.tables.table import FIELD, ID, Column, FileOptions, Table, Variable, fields_in, position_of
from uhgf_jax._messages import listing

Values = dict[str, str]
Matches = list[tuple[Values, Column]]


def _agree(one: Values, other: Values) -> bool:
    return all(other.get(name, value) == value for name, value in one.items())


def _matches(table: Table, ref: str) -> Matches:
    in_path = {one.name: as_key(one.cells[0]) for one in table.named_in_path}
    found = []
    for column in (*table.columns, *table.implied):
        values = fields_in(column.name, ref) if column.position > 0 or isinstance(column, Variable) else None
        if values is not None and all(in_path.get(name, as_key(x)) == as_key(x) for name, x in values.items()):
            found.append((values, column))
    return found


def _own_row(table: Table, values: Values, matched: set[int]) -> dict[int, Column]:
    """In a MATLAB file, a struct with a row for each value gives only this value's row."""
    found: dict[int, Column] = {}
    variables = [one for one in table.columns if isinstance(one, Variable) and one.position not in matched]
    for ids in variables:
        struct, _, last = ids.name.rpartition(".")
        named = [x for name, x in values.items() if fold(name) == fold(last)]
        if struct and len(ids) > 1 and (named or ID.fullmatch(fold(last))):
            keys = to_keys(ids).tolist()
            rows = [keys.index(key) for key in map(as_key, named or values.values()) if key in keys]
            for one in variables if len(set(keys)) == len(keys) and (named or rows) else ():
                if one.name.rpartition(".")[0] == struct and len(one) == len(ids):
                    empty = replace(one, content=np.array([""], object), rows=np.ones(1, int))
                    found[one.position] = one.take(np.array(rows[:1])) if rows else empty
    return found


def _table_of(table: Table, values: Values, matches: dict[str, Matches], keeps_positions: bool) -> Table:
    origin, chosen = f"{table.origin} ({listing(f'{name} = {x}' for name, x in values.items())})", {}
    for ref, found in matches.items():
        own = [column for theirs, column in found if _agree(theirs, values)]
        if len(own) != 1:
            name = FIELD.sub(lambda field: values.get(field[1], field[0]), ref)
            problem = f"fits {listing(x.title for x in own)}. Write out more of it." if own else "is not there."
            raise ValueError(
                f"{origin}: {quoted(name)} {problem}" + " Add it, or write out more of the names." * (not own)
            )
        chosen[ref] = replace(own[0], origin=origin, name=ref)
    matched = {column.position for found in matches.values() for _, column in found}
    rows = _own_row(table, values, matched)
    columns = [rows.get(one.position, one) for one in table.columns if keeps_positions or one.position not in matched]
    columns, notes = [*columns, *chosen.values()], list(table.notes)
    if not any(isinstance(one, Variable) for one in chosen.values()):
        # In one table, a shorter series is padded with empty cells.
        filled = ~np.all([gaps(one, labels=True) for one in chosen.values()], axis=0)
        if (length := len(filled) - int(filled[::-1].argmax())) < len(filled):
            columns = [one.take_later(np.arange(length), one.rows[:length]) for one in columns]
            notes.append("Left out the empty rows at the end of a shorter series.")
    own_table = replace(table, origin=origin, columns=columns, notes=notes, named_in_path=list(table.named_in_path))
    fields = {name: x for name, x in values.items() if name not in {one.name for one in table.named_in_path}}
    for name, value in fields.items():
        own_table.named_in_path.append(own_table.constant(name, value))
    if fields:
        label = "/".join([*(table.part.cells[:1] if table.part else ()), *fields.values()])
        alone = len(fields) == 1 and table.part is None
        own_table.part = own_table.named_in_path[-1] if alone else own_table.constant("element", label)
    return own_table


def by_fields(table: Table, options: FileOptions) -> Iterator[Table]:
    """The table itself, unless a name that is asked for has a {name} and fits some of its columns."""
    literal = {fold(one.name) for one in table.columns}
    refs = [ref for ref in options.wanted if isinstance(ref, str) and FIELD.search(ref) and fold(ref) not in literal]
    matches = {ref: found for ref in refs if (found := _matches(table, ref))}
    if not matches:
        yield table
        return
    every: list[Values] = []
    for found in sorted(matches.values(), key=lambda found: -len(found[0][0])):
        own = [values for values, _ in found]
        # Values that only one name has stay in, so that the lack of the other is an error.
        joined = [one | x for one in every for x in [x for x in own if _agree(x, one)] or [{}]]
        every = joined + [x for x in own if not any(_agree(x, one) for one in every)]
        limits.require_within(table.origin, len(every), limits.MAX_FILES, "series")
    keeps_positions = any(position_of(ref) is not None for ref in options.wanted)
    for values in sorted(every, key=lambda values: list(map(natural_order, values.values()))):
        yield _table_of(table, values, matches, keeps_positions)
