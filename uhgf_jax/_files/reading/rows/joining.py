"""`join`: the columns of a second table, put beside the rows that they belong to."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from uhgf_jax._files.reading.formats.sources import FILE_NAME, Source
from uhgf_jax._files.reading.rows.owners import Owners
from uhgf_jax._files.reading.rows.wide import unfolded
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_key, as_number, as_text, fold, quoted
from uhgf_jax._files.reading.tables.conversion import to_keys
from uhgf_jax._files.reading.tables.table import ID, Column, ColumnRef, FileOptions, Table, Variable, position_of
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument

_PREFIXES = ("sub-", "ses-")
_SESSION = re.compile(r"(ses(s(ion)?)?|visit)([ _.]?(id|nr|number))?")

Key = tuple[Any, ...]


def _without_prefix(keys: np.ndarray) -> list[Any]:
    """BIDS writes sub-01 in one place and 01 in another."""
    return [as_key(key[4:]) if isinstance(key, str) and key[:4] in _PREFIXES else key for key in keys.tolist()]


def _as_keys(labels: np.ndarray) -> list[Any]:
    return _without_prefix(np.array([as_key(one) for one in labels], object))


def _in_notation(cell: Any, own: str, mark: str) -> str:
    text = as_text(cell, mark)
    return text.replace(own, mark) if own != mark and as_number(text, own) is not None else text


def _shown(key: Key) -> str:
    return listing(map(quoted, key))


class Joined:
    """The tables of one `join` source, as if they were one."""

    def __init__(self, source: Any, options: FileOptions) -> None:
        names = tuple(ref for ref in options.wanted if position_of(ref) is None)
        found = Source(source, replace(options, wanted=names, header=None, sheet=None), "join")
        self.tables, self._many, rows = [], found.many, 0
        for _, table in found:
            self.tables.append(unfolded(table, names))
            rows += max(map(len, self.tables[-1].columns), default=0)
            limits.require_shape(table.origin, rows, len(table.columns))
        self.first, self.origin = self.tables[0], listing((one.origin for one in self.tables), 1)
        self._lengths: list[int] = []
        self._columns: dict[ColumnRef, Column] = {}
        self._indexes: dict[tuple[str, ...], dict[Key, list[int]]] = {}
        self._matched_by: dict[str, None] = {}
        self._unmatched: dict[str, None] = {}
        self._in_full: dict[str, bool] = {}
        self._matches = 0

    def measure(self, refs: Sequence[ColumnRef]) -> None:
        """Fixes each table's length, which in a MATLAB file is that of the variables asked for."""
        for table in () if self._lengths else self.tables:
            table.refuse_faults()
            self._lengths.append(table.length([table.find(ref) for ref in refs] or table.id_columns()[:1]))

    def column(self, ref: ColumnRef) -> Column:
        if ref not in self._columns:
            parts = [
                table.find(ref).stretched(length) for table, length in zip(self.tables, self._lengths, strict=True)
            ]
            like = next((one for one in parts if one.cells.dtype == object), parts[0])
            mark = like.decimal or "."
            cells = (_in_notation(cell, one.decimal or ".", mark) for one in parts for cell in one.cells.tolist())
            content = np.array([*cells, ""], object)  # The last is for no match.
            rows = np.concatenate([*(one.rows for one in parts), [0]])
            self._columns[ref] = replace(like, origin=self.origin, content=content, rows=rows)
        return self._columns[ref]

    def has_in_full(self, name: str) -> bool:
        """Whether every table has one column of this name, with a value for each of its rows."""
        if name not in self._in_full:
            self._in_full[name] = all(
                len(found := table.named(name)) == 1 and len(found[0]) in (1, length)
                for table, length in zip(self.tables, self._lengths, strict=True)
            )
        return self._in_full[name]

    @cached_property
    def names(self) -> list[str]:
        columns = [*self.first.named_in_path, *self.first.columns, *(self.first.implied if self._many else ())]
        return [name for name in dict.fromkeys(map(self._short_name, columns)) if name and self.has_in_full(name)]

    def _short_name(self, column: Column) -> str:
        """A field goes without its struct's name where that is clear, as the other table will have it."""
        last = column.name.rpartition(".")[2] if isinstance(column, Variable) else column.name
        found = self.first.named(last)
        return last if len(found) == 1 and found[0] is column else column.name

    def _index(self, names: tuple[str, ...]) -> dict[Key, list[int]]:
        if names not in self._indexes:
            index = self._indexes[names] = {}
            keys = [_without_prefix(to_keys(self.column(name))) for name in names]
            for row in range(sum(self._lengths)):
                index.setdefault(tuple(one[row] for one in keys), []).append(row)
        return self._indexes[names]

    def _keys(
        self, table: Table, owners: Owners, ids: set[int] | None, sessions: set[int]
    ) -> tuple[dict[str, list[Any]], bool]:
        """Each shared column's values on the table's rows, and whether they only say whose a row is."""
        own = {name: table.named(name) for name in self.names}
        length = len(owners.people)
        shared = {name: found[0] for name, found in own.items() if len(found) == 1 and len(found[0]) in (1, length)}
        in_path = [name for name, column in shared.items() if column.position < 0 and name != FILE_NAME]
        if in_path and FILE_NAME in shared and shared[FILE_NAME].position < 0:
            del shared[FILE_NAME]
        keys = {name: _without_prefix(to_keys(column.stretched(length))) for name, column in shared.items()}
        whose = [n for n, x in shared.items() if x.position < 0 or x.position in (ids or ()) or ID.fullmatch(fold(n))]
        when = [name for name, column in shared.items() if column.position in sessions]
        whose = [name for name in whose if name not in when]
        if not whose and ids is not None and (whose := [name for name in own if ID.fullmatch(fold(name))][:1]):
            keys[whose[0]] = _as_keys(owners.people)
        if not when and owners.sessions is not None:
            labels = _as_keys(owners.sessions)
            named = (name for name in own if name not in shared and _SESSION.fullmatch(fold(name)))
            when = [name for name in named if any((x,) in self._index((name,)) for x in set(labels))][:1]
            keys |= dict.fromkeys(when, labels)
        whose += when
        if whose and len(self._index(tuple(whose))) == sum(self._lengths):  # A row a series needs no other key.
            return {name: keys[name] for name in whose}, True
        return keys, False

    def rows_for(
        self, table: Table, owners: Owners, ids: set[int] | None, sessions: set[int], passing: np.ndarray
    ) -> np.ndarray:
        """The joined row of each of the table's rows, or -1.

        `ids` are the positions of the subject's columns, in a cohort, and `sessions` those of the session's.
        """
        keys, by_subject = self._keys(table, owners, ids, sessions)
        index, of_people, groups = self._index(tuple(keys)), defaultdict(list), defaultdict(list)
        for row, (person, *values) in enumerate(zip(owners.people, *keys.values(), strict=True)):
            of_people[person, tuple(values)].append(row)
        for (person, key), rows in of_people.items():
            # Rows in order run through all of a person's sessions, or else start again with each.
            through = len(index.get(key, ())) == len(rows)
            for row in rows:
                groups[person if through else owners.series[row], key].append(row)
        found, by = np.full(len(passing), -1), f"by {listing(map(quoted, keys))}"
        for (owner, key), all_rows in groups.items():
            theirs, rows = index.get(key, []), [row for row in all_rows if passing[row]]
            if not rows:
                continue
            if not theirs:
                if by_subject or "" in key:
                    self._unmatched[_shown(key)] = None
                    continue
                raise ValueError(
                    f"{table.origin}: {self.origin} has no row for {_shown(key)}. Rows are matched {by}, the "
                    "column(s) that both have. Add the row, or rename a column that is not meant to match."
                )
            if len(theirs) not in (1, len(all_rows), len(rows)):
                raise ValueError(
                    f"{table.origin} has {len(rows)} row(s) for {_shown(key or (owner,))} but {self.origin} has "
                    f"{len(theirs)}. Give both a column of trial numbers, or leave rows out with "
                    f"{argument('where', ...)}. To pair files, put the same {{name}} in both patterns."
                )
            found[all_rows if len(theirs) in (1, len(all_rows)) else rows] = theirs
            self._matched_by[by if len(theirs) == 1 and keys else f"{by} and in order" if keys else "in order"] = None
            self._matches += 1
        return found

    def beside(self, ref: ColumnRef, found: np.ndarray, offset: int) -> Column:
        column = self.column(ref)
        return replace(column.take_later(found, column.rows[found]), position=offset + abs(column.position))

    def report(self) -> list[str]:
        if self._unmatched and not self._matches:
            raise ValueError(
                f"{self.origin} has no row for any of {listing(self._unmatched, 5)}. Write the ids alike in both."
            )
        notes = [f"Joined {self.origin} {how}." for how in self._matched_by]
        if self._unmatched:
            notes.append(
                f"{self.origin} has no row for {listing(self._unmatched, 10)}, so its columns are missing there."
            )
        return notes
