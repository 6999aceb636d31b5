"""`where`, applied a file at a time and reported once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uhgf_jax._files.reading.tables.cells import as_key, as_text, quoted
from uhgf_jax._files.reading.tables.conversion import gaps
from uhgf_jax._files.reading.tables.table import Column, ColumnRef
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument

NOT = "!="


class _Condition:
    def __init__(self, values: list[Any]) -> None:
        self.texts = [as_text(value) for value in values]
        self.title, self.survivors = "", 0
        self.seen: set[float | str] = set()
        self.present: dict[float | str, None] = {}

    def _keys(self) -> tuple[set[float | str], set[float | str]]:
        """Those to keep and those to leave out. A cell that reads "!=" is matched as it stands."""
        negated = [text for text in self.texts if text.startswith(NOT) and text not in self.seen]
        wanted = {as_key(text) for text in self.texts if text not in negated}
        return wanted, {as_key(text.removeprefix(NOT).strip()) for text in negated}

    def apply(self, column: Column, kept: np.ndarray) -> np.ndarray:
        texts, which = column.distinct()
        decimal = column.decimal_mark(texts)
        keys = [as_key(text, decimal) for text in texts]
        self.title = self.title or f"column {column.title}"
        self.seen.update(keys)
        self.present.update(dict.fromkeys(keys[index] for index in np.unique(which[kept])))
        wanted, unwanted = self._keys()
        passing = [(key in wanted or (not wanted and bool(unwanted))) and key not in unwanted for key in keys]
        kept = kept & np.array(passing, bool)[which]
        if "" in unwanted:
            kept &= ~gaps(column, labels=True)
        self.survivors += int(kept.sum())
        return kept

    def report(self, origin: str) -> list[str]:
        wanted, unwanted = self._keys()
        if not self.survivors:
            raise ValueError(
                f"{origin}: {argument('where')} keeps no row, as {self.title} is never "
                f"{listing(map(quoted, self.texts))}. Choose from: {listing(map(quoted, self.present), 10)}."
            )
        notes = []
        if unseen := sorted(map(quoted, (wanted | (unwanted - {""})) - self.seen)):
            notes.append(f"{argument('where')}: {self.title} is never {listing(unseen)}.")
        for verb, keys in (("left out", wanted), ("kept", unwanted)):
            folded = {str(key).casefold() for key in keys}
            if near := [key for key in self.present if key not in keys and str(key).casefold() in folded]:
                notes.append(
                    f"{argument('where')}: {verb} {listing(map(quoted, near))} in {self.title}, as letter case differs."
                )
        return notes


class Filter:
    def __init__(self, where: Mapping[ColumnRef, list[Any]]) -> None:
        self._conditions = {ref: _Condition(values) for ref, values in where.items()}
        self._applied: dict[ColumnRef, _Condition] = {}

    def apply(self, columns: Mapping[ColumnRef, Column], kept: np.ndarray) -> np.ndarray:
        """Which of the rows `kept` pass the conditions on these columns."""
        for ref, condition in self._conditions.items():
            if ref in columns:
                kept = self._applied.setdefault(ref, condition).apply(columns[ref], kept)
        return kept

    def report(self, origin: str) -> list[str]:
        return [note for condition in self._applied.values() for note in condition.report(origin)]
