"""What a column's values, and those of two columns together, say about their roles."""

import re
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._files.reading.survey import ColumnSummary
from uhgf_jax._files.reading.tables.cells import as_number, as_text
from uhgf_jax._files.reading.tables.misses import missed_codes, missed_labels

_FEW = 8
_BAD = re.compile(r"(no|non|not|un|in)[\W_]?(reward|win|correct).*|los[est]+|wrong|error|miss|punish.*|fail.*|no|bad")
_GOOD = re.compile(r"reward.*|w[io]n|gain|correct|right|hit|success|yes|good")


def misses(column: ColumnSummary, *, of_choice: bool = False) -> list[Any]:
    """The values that look like marks of a missed trial."""
    if column.kind != "text":
        return (
            list(missed_codes(column.counts)) if of_choice and is_whole(column) and len(column.counts) <= _FEW else []
        )
    # Where the outcome is a reward or none, "none" is an outcome.
    found = missed_labels(column.counts)
    return found if of_choice or len(column.counts) - len(found) > 1 else []


def is_whole(column: ColumnSummary) -> bool:
    return column.kind == "whole numbers"


def levels(column: ColumnSummary, *, of_choice: bool = False) -> list[Any]:
    """Without the misses, in order, and as numbers if all are."""
    missed = misses(column, of_choice=of_choice)
    found = [x for x in column.counts if x not in missed]
    numbers = [as_number(x) if isinstance(x, str) else x for x in found]
    return sorted(found if None in numbers else {x for x in numbers if x is not None and not np.isnan(x)})


def is_text(column: ColumnSummary) -> bool:
    return any(isinstance(x, str) for x in levels(column))


def is_few(column: ColumnSummary) -> bool:
    found = levels(column, of_choice=True)
    return 0 < len(found) <= _FEW and all(isinstance(x, str) or x % 1 == 0 for x in found)


def reward_codes(column: ColumnSummary) -> dict[str, int] | None:
    """Of two labels, if either says which is the better."""
    labels = [x for x in levels(column) if isinstance(x, str)]
    for pattern, code in ((_BAD, 0), (_GOOD, 1)):
        if len(labels) == 2 and len(fitting := [x for x in labels if pattern.fullmatch(x.casefold())]) == 1:
            return {x: code if x in fitting else 1 - code for x in labels}
    return None


def _numbers(column: ColumnSummary, values: np.ndarray, *, of_choice: bool) -> np.ndarray:
    found = levels(column, of_choice=of_choice)
    if not is_text(column) and values.dtype != object:
        return np.where(np.isin(values, misses(column, of_choice=of_choice)), np.nan, values)
    codes = reward_codes(column) or {as_text(x): at if isinstance(x, str) else x for at, x in enumerate(found)}
    return pd.Series(values).map(as_text).map(codes).to_numpy(float)


def side_by_side(response: ColumnSummary, other: ColumnSummary) -> tuple[np.ndarray, np.ndarray]:
    """As numbers, with NaN for misses."""
    tables = [at for at, values in response.sample.items() if len(other.sample.get(at, ())) == len(values)]
    first, second = (np.concatenate([one.sample[at] for at in tables] or [np.zeros(0)]) for one in (response, other))
    return _numbers(response, first, of_choice=True), _numbers(other, second, of_choice=False)


def _complete(response: ColumnSummary, other: ColumnSummary) -> tuple[np.ndarray, np.ndarray]:
    first, second = side_by_side(response, other)
    known = np.isfinite(first) & np.isfinite(second)
    return first[known], second[known]


def _evidence(x: np.ndarray, y: np.ndarray) -> float:
    """A correlation, or 0 if chance could well give it."""
    if len(x) < 10 or not (np.ptp(x * 1.0) and np.ptp(y * 1.0)):
        return 0.0
    r = float(np.corrcoef(x, y)[0, 1])
    return r if abs(r) * np.sqrt(len(x)) > 3 else 0.0


def win_stay(choice: ColumnSummary, reward: ColumnSummary) -> float:
    """How far a higher reward goes with choosing the same again."""
    chosen, paid = _complete(choice, reward)
    return _evidence(chosen[1:] == chosen[:-1], paid[:-1])


def following(response: ColumnSummary, outcome: ColumnSummary) -> float:
    """How far the next response moves towards the outcome, as a prediction does."""
    said, seen = _complete(response, outcome)
    if is_few(response):
        return _evidence(said[1:], seen[:-1])
    # Noise about a steady value also moves back towards it, so that part of each step does not count.
    steps, errors = np.diff(said), seen - said
    return _evidence(steps, errors[:-1]) - max(_evidence(steps, -errors[1:]), 0.0)


def are_independent(choice: ColumnSummary, reward: ColumnSummary) -> bool:
    """Whether many switches show that what one option paid says nothing against the other."""
    chosen, paid = _complete(choice, reward)
    switched = np.flatnonzero(np.diff(chosen))
    return len(switched) >= 1000 and _evidence(paid[switched], paid[switched + 1]) >= 0


def varies(column: ColumnSummary) -> bool:
    """From trial to trial, and not as a count or a clock does."""
    parts = [values for values in column.sample.values() if len(values) > 1]
    if column.in_path or not parts or len(column.counts) < 2:
        return False
    values = np.concatenate(parts)
    if column.kind == "text":
        return is_few(column) and np.mean(values[1:] != values[:-1]) > 0.05
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.mean(steps != 0) > 0.05 and np.sum(steps > 0) < 0.9 * np.sum(steps != 0))
