"""Codes to the numbers a model expects, decided once for the whole cohort and reported."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uhgf_jax._files.reading.rows.all_tables import Selection
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_key, as_text, first_item, is_value, quoted
from uhgf_jax._files.reading.tables.conversion import Code, gaps, repeated_presses, to_keys, to_labels, to_numbers
from uhgf_jax._files.reading.tables.misses import missed_codes, missed_labels
from uhgf_jax._files.reading.tables.table import ColumnRef
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument


def levels_of(values: np.ndarray) -> np.ndarray:
    return np.unique(values[~np.isnan(values)])


def _folded(key: float | str) -> float | str:
    return key.casefold() if isinstance(key, str) else key


def _is_word(key: float | str) -> bool:
    """Not a number, nor one that is badly written, such as "1,234.5" or "50%"."""
    return isinstance(key, str) and any(map(str.isalpha, key))


def _arrows(code: Mapping[Any, float]) -> str:
    return listing(f"{as_text(key) or 'empty'} -> {as_text(target) or 'missing'}" for key, target in code.items())


class Coder:
    """Reads a selection's columns as numbers: first by the user's codes, then by the automatic ones."""

    def __init__(self, selection: Selection, codes: Mapping[ColumnRef, Code], recode: bool) -> None:
        self.selection, self._codes, self.recode = selection, codes, recode

    def code(self, ref: ColumnRef) -> Code:
        """The user's code for a column, whether it was given by name or by position."""
        fitting = (code for other, code in self._codes.items() if self.selection.same(ref, other))
        return {key: target for code in fitting for key, target in code.items()}

    def refuse_unused(self, numeric: Sequence[ColumnRef]) -> None:
        for ref in self._codes:
            if not any(self.selection.same(ref, other) for other in numeric):
                raise ValueError(
                    f"{argument('codes')} has {ref!r}, which is not read as numbers. Use it, or remove its codes."
                )

    def numbers(self, ref: ColumnRef) -> np.ndarray:
        code = self.code(ref)
        values = self.selection.gather(ref, lambda column: to_numbers(column, code))
        if np.isnan(values).all():
            raise ValueError(
                f"{self.selection.origin}: {self.selection.title(ref)} has no values. Give another column."
            )
        if code:
            self._report_use(ref, code)
        if (repeated := self.selection.gather(ref, lambda column: repeated_presses(column, code))).any():
            self.selection.notes.append(
                f"{repeated.sum()} cell(s) list several key presses, of which the first is read "
                f"(first: {self.selection.place(ref, int(repeated.argmax()))})."
            )
        return values

    def covariate(self, ref: ColumnRef) -> tuple[np.ndarray, dict[str, int]]:
        """Numbers, or the codes of a column that holds nothing but a few words, with each word's code."""
        keys = np.array([0.0]) if self.code(ref) else self.selection.gather(ref, to_keys)
        words = set(keys) - {""}
        if not 0 < len(words) <= limits.MAX_LABELS or not all(map(_is_word, words)) or all(map(is_value, words)):
            return self.numbers(ref), {}
        return self._label_codes(ref, keys, sorted(words))

    def _label_codes(self, ref: ColumnRef, keys: np.ndarray, labels: list[str]) -> tuple[np.ndarray, dict[str, int]]:
        self.selection.gather(ref, to_labels)  # Which refuses text in an unknown encoding.
        if alike := self.selection.alike(ref, labels):
            raise ValueError(
                f"{self.selection.origin}: {alike} Spell each one way, or give them numbers with "
                f"{argument('codes', ...)}."
            )
        levels = {label: code for code, label in enumerate(labels)}
        self._report(ref, levels)
        return np.array([levels.get(key, np.nan) for key in keys], float), levels

    def _labels(self, ref: ColumnRef, *, none_is_label: bool) -> np.ndarray:
        empty = self.selection.gather(ref, lambda column: gaps(column, labels=none_is_label))
        return np.where(empty, "", self.selection.gather(ref, to_keys))

    def ranked(self, ref: ColumnRef, unit: str) -> tuple[np.ndarray, dict[Any, int]]:
        """Labels or numbers as 0 to n - 1 in sorted order, and the code of each."""
        selection = self.selection
        keys = np.array([0.0]) if self.code(ref) else self._labels(ref, none_is_label=True)
        distinct, place = set(keys) - {""}, f"{selection.origin}, {selection.title(ref)}"
        limits.require_within(place, len(distinct), limits.MAX_ARMS, unit)
        if any(isinstance(key, str) for key in distinct):
            self._question_misses(ref, [x for x in missed_labels(map(as_text, distinct)) if x.casefold() != "none"])
            if any(not isinstance(key, str) for key in distinct):
                selection.notes.append(
                    f"{selection.title(ref)} holds both numbers and text; each is one of the {unit}."
                )
            return self._label_codes(ref, np.array(list(map(as_text, keys)), object), sorted(map(as_text, distinct)))
        values = self.numbers(ref)
        levels = np.union1d(levels_of(values), self._targets(ref))  # One that has a code counts, though never shown.
        limits.require_within(place, len(levels), limits.MAX_ARMS, unit)
        return self._ranks(ref, values, levels), {level: rank for rank, level in enumerate(levels.tolist())}

    def as_categories(self, ref: ColumnRef, levels: Mapping[Any, int]) -> np.ndarray | None:
        """A response that names the inputs' categories, in their codes. None for any other response."""
        text = any(isinstance(level, str) for level in levels)
        if self.code(ref):
            keys: Any = ["" if np.isnan(value) else value for value in self.numbers(ref).tolist()]
        else:
            keys = self._labels(ref, none_is_label=any(str(level).casefold() == "none" for level in levels))
        keys = list(map(as_text, keys)) if text else keys
        distinct = set(keys) - {""}
        if not distinct or not distinct <= set(levels):
            if set(levels) <= distinct and len(distinct) <= 2 * len(levels):
                self.selection.notes.append(
                    f"{self.selection.title(ref)} has values that are no category of the inputs, so it is not coded "
                    f"as they are. If it should be, give both columns their numbers with {argument('codes', ...)}."
                )
            return None
        if any(key != levels[key] for key in distinct):
            self._report(ref, {level: code for level, code in levels.items() if level in distinct})
        return np.array([levels.get(key, np.nan) for key in keys], float)

    def _report_use(self, ref: ColumnRef, code: Code) -> None:
        keys = set(self.selection.gather(ref, to_keys))
        present = {_folded(key) for key in keys | {as_key(first_item(x)[0]) for x in keys if isinstance(x, str)}}
        if used := {key: target for key, target in code.items() if _folded(key) in present}:
            self._report(ref, used)
        if unused := [as_text(key) or "empty" for key in code if key not in used]:
            self.selection.notes.append(
                f"{argument('codes')} has {listing(unused)}, which {self.selection.title(ref)} never holds."
            )

    def inputs(self, refs: Sequence[ColumnRef]) -> list[np.ndarray]:
        """Columns share one mapping, so that an arm that pays 10 never comes to equal one that pays 1."""
        columns = [self.numbers(ref) for ref in refs]
        coded = [i for i, ref in enumerate(refs) if not (np.any(columns[i] % 1 > 0) or self._targets(ref).size)]
        if not (self.recode and coded):
            return columns
        levels = levels_of(np.concatenate([columns[i] for i in coded]))
        for i in coded:
            if len(levels) == 2:
                columns[i] = self._ranks(refs[i], columns[i], levels)
            elif len(own := levels_of(columns[i])) == 2 and list(own) != [0, 1]:
                self.selection.notes.append(
                    f"{self.selection.title(refs[i])} stays as it is, since the other inputs take other values. "
                    "If it is binary, give it codes."
                )
        return columns

    def binary_or_continuous(self, ref: ColumnRef) -> np.ndarray:
        values = self.numbers(ref)
        # Two fractions, such as two reaction times, are measurements and not codes.
        return values if np.any(values % 1 > 0) else self.two_values_to_binary(ref, values)

    def two_values_to_binary(self, ref: ColumnRef, values: np.ndarray) -> np.ndarray:
        levels = levels_of(values)
        if self.recode and len(levels) == 2 and not self._targets(ref).size:
            return self._ranks(ref, values, levels)
        return values

    def choices(self, ref: ColumnRef) -> tuple[np.ndarray, int]:
        """Choices as 0 to options - 1, and the number of options."""
        values, selection = self.numbers(ref), self.selection
        selection.refuse(
            ref, values % 1 > 0, f"is not a choice code. Give continuous columns as {argument('responses', ...)}."
        )
        # An option that has a code counts even if nobody chose it.
        levels = np.union1d(levels_of(values), self._targets(ref))
        limits.require_within(f"{selection.origin}, {selection.title(ref)}", len(levels), limits.MAX_ARMS, "options")
        if not self._targets(ref).size:
            self._question_misses(ref, missed_codes(Counter(values[~np.isnan(values)].tolist())))
        if len(levels) > 1:
            return self._ranks(ref, values, levels), len(levels)
        mend = f"Name both options, as in {argument('codes', {ref: {1: 0, 2: 1}})}."
        selection.refuse(ref, (values < 0) | (values > 1), f"is the only choice, so its option is unknown. {mend}")
        if levels[0] == 1:
            selection.notes.append(f"{selection.title(ref)} is always 1, read as option 1 of 0 and 1. {mend}")
        return values, 2

    def _question_misses(self, ref: ColumnRef, suspects: Sequence[Any]) -> None:
        if suspects:
            mend = argument("codes", {ref: dict.fromkeys(map(as_text, suspects), "nan")})
            self.selection.notes.append(
                f"In {self.selection.title(ref)}, {listing(map(quoted, suspects))} is read as a value like the others. "
                f"If it marks a missed trial, give {mend}."
            )

    def _targets(self, ref: ColumnRef) -> np.ndarray:
        return levels_of(np.array(list(self.code(ref).values()), float))

    def _ranks(self, ref: ColumnRef, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        if np.any(levels != np.arange(len(levels))):
            self._report(ref, {level: rank for rank, level in enumerate(levels)})
        return np.where(np.isnan(values), np.nan, np.searchsorted(levels, values))

    def _report(self, ref: ColumnRef, code: Mapping[Any, float]) -> None:
        self.selection.notes.append(f"Recoded {self.selection.title(ref)}: {_arrows(code)}.")
