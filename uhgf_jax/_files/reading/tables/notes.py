"""The notes of one reading: each said once, however many files give cause for it."""

from collections import defaultdict

import numpy as np

from uhgf_jax._files.reading.tables.table import Column, Table
from uhgf_jax._messages import listing


class Notes:
    def __init__(self) -> None:
        self._origins: dict[str, list[str]] = defaultdict(list)
        self._counts: dict[tuple[str, str], tuple[int, str]] = {}

    def add_from(self, table: Table) -> None:
        for note in dict.fromkeys(table.notes):
            self._origins[note].append(table.origin)

    def count(self, rows: np.ndarray, column: Column, what: str, mend: str = "") -> None:
        """Adds the rows of a mask to a total that stands before `what`."""
        if rows.any():
            first = f"{column.origin}, row {column.rows[rows.argmax()]}"
            total, first = self._counts.get((what, mend), (0, first))
            self._counts[what, mend] = total + int(rows.sum()), first

    def lines(self) -> list[str]:
        return [f"{listing(origins, 3)}: {note}" for note, origins in self._origins.items()] + [
            f"{total} {what} (first: {first}). {mend}".strip() for (what, mend), (total, first) in self._counts.items()
        ]
