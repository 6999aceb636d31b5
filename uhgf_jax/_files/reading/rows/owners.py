"""Whose a table's rows are: the person, the session, and the series that the two make."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uhgf_jax._files.reading.tables.cells import NOTHING
from uhgf_jax._files.reading.tables.conversion import to_labels
from uhgf_jax._files.reading.tables.table import Column


def one_label(parts: Sequence[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.array(list(map("_".join, zip(*parts, strict=True))), object)


def session_labels(column: Column) -> np.ndarray:
    """Text, empty where there is none. A column of whole numbers that was saved as 1.0 gives "1"."""
    labels = to_labels(column)
    clean = {text: "" if text.lower() in NOTHING else re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in set(labels)}
    return np.array([clean[text] for text in labels], object)


@dataclass
class Owners:
    """A value a row. Without sessions, `sessions` is None and a series is a person."""

    people: np.ndarray
    sessions: np.ndarray | None
    series: np.ndarray

    @classmethod
    def of(cls, people: np.ndarray, columns: Sequence[Column]) -> "Owners":
        if not columns:
            return cls(people, None, people)
        sessions = one_label([session_labels(one) for one in columns])
        return cls(people, sessions, one_label([people, sessions]))

    def in_order(self) -> np.ndarray:
        """The rows, with each session's together, since a row is judged by its neighbours."""
        import pandas as pd

        if self.sessions is None:
            return np.arange(len(self.series))
        return np.argsort(pd.factorize(self.series)[0], kind="stable")

    def named(self) -> np.ndarray:
        """The series of the rows that have a session's label, or need none."""
        return self.series if self.sessions is None else self.series[self.sessions != ""]
