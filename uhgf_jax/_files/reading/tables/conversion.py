"""A column's cells to numbers, labels or keys, refusing any cell that does not fit."""

import re
from collections.abc import Mapping

import numpy as np

from uhgf_jax._files.reading.tables.cells import NOTHING, as_key, as_number, as_text, first_item, quoted
from uhgf_jax._files.reading.tables.misses import proposed_codes
from uhgf_jax._files.reading.tables.table import Column
from uhgf_jax._spelling import argument

Code = Mapping[float | str, float]

_FOREIGN_RUN = re.compile(r"[^\x00-\x7f]{3}")


def _mend(column: Column, text: str, words: list[str]) -> str:
    if text.startswith("="):
        return "The formula has no stored result; open the workbook in Excel and save it."
    if re.fullmatch(r"[-+]?\d[\d.,'\s]*\d", text):
        return (
            f"Remove any thousands separators, and give {argument('decimal', ',')} or {argument('decimal', '.')} to "
            "match the file."
        )
    if text == column.name:
        return "Delete the repeated header."
    if first_item(text)[1]:
        return "It is a list of several values. Give a column that has one value a trial."
    if re.search(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d", text):
        return f"It looks like a clock time or a date: give such a column as {argument('time', ...)}."
    codes = proposed_codes({as_text(as_key(word)) for word in words})
    missed = {label: code for label, code in codes.items() if code == "nan"}
    example = argument("codes", {column.ref: dict(list(codes.items())[:4]) | missed})
    if missed == codes:
        return f"If it marks a missed trial, give {example}."
    return (
        f"Correct it, write NA if it is missing, leave its row out with {argument('where', ...)} if that is no trial, "
        f"or give text a number: {example}."
    )


def _first_presses(texts: list[str], code: Code) -> list[str]:
    """Where most lists have one item, a longer one is a second key press. Otherwise lists are something else."""
    items = {text: first_item(text) for text in texts if text.startswith("[") and text != "[]"}
    if all(more for _, more in items.values()):
        return texts
    return [items[text][0] if text in items and items[text][1] and text not in code else text for text in texts]


def repeated_presses(column: Column, code: Code) -> np.ndarray:
    """The rows on which `to_numbers` takes the first of several values."""
    if column.cells.dtype != object or "[" not in "".join(column.cells):
        return np.zeros(len(column), bool)
    texts, which = column.distinct()
    return (np.array(_first_presses(texts, code), object) != np.array(texts, object))[which]


def to_numbers(column: Column, code: Code) -> np.ndarray:
    if column.cells.dtype != object and not code:
        values = column.cells.astype(float)
    else:
        texts, which = column.distinct()
        texts = _first_presses(texts, code)
        decimal = column.decimal_mark(texts)
        numbers = [as_number(text, decimal) for text in texts]
        if code:
            folded = {key.casefold(): target for key, target in code.items() if isinstance(key, str)}
            for index, key in enumerate(as_key(text, decimal) for text in texts):
                spelling = key.casefold() if isinstance(key, str) and key else texts[index].casefold()
                numbers[index] = code.get(key, folded.get(spelling, numbers[index]))
        if None in numbers:
            index = numbers.index(None)
            words = [text for text in texts if as_number(text, decimal) is None]
            raise ValueError(
                f"{column.place(int(np.argmax(which == index)))}: {quoted(texts[index])} is not a number. "
                f"{_mend(column, texts[index], words)}"
            )
        values = np.array(numbers, float)[which]
    if (infinite := np.isinf(values)).any():
        raise ValueError(f"{column.place(int(infinite.argmax()))}: the value is infinite. Write NA if it is missing.")
    return values


def gaps(column: Column, *, labels: bool = False) -> np.ndarray:
    """The rows that hold nothing. With `labels`, "none" is a label, unless it stands among numbers."""
    if column.cells.dtype != object:
        return np.isnan(column.cells.astype(float))
    texts, which = column.distinct()
    numbers = [as_number(text) for text in texts]
    if labels and None in numbers:
        return np.array([text.lower() in NOTHING for text in texts], bool)[which]
    return np.array([number is not None and number != number for number in numbers], bool)[which]


def to_labels(column: Column) -> np.ndarray:
    texts, which = column.distinct()
    for index, text in enumerate(texts if column.guessed_encoding else ()):
        # Western text has accents here and there; a run of them is another script misread.
        if _FOREIGN_RUN.search(text):
            raise ValueError(
                f"{column.place(int(np.argmax(which == index)))}: {quoted(text)} is in an unknown encoding. Give "
                f"{argument('encoding', ...)} (such as 'cp1251', 'gbk' or 'cp932'), or save the file as UTF-8."
            )
    return np.array(texts, object)[which]


def to_keys(column: Column) -> np.ndarray:
    texts, which = column.distinct()
    decimal = column.decimal_mark(texts)
    return np.array([as_key(text, decimal) for text in texts], object)[which]
