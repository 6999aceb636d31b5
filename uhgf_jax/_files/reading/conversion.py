"""A column's cells to numbers, labels or keys, refusing any cell that does not fit."""

import re
from collections.abc import Mapping

import numpy as np

from uhgf_jax._files.reading.cells import as_key, as_number, quoted
from uhgf_jax._files.reading.table import Column

Code = Mapping[float | str, float]

_FOREIGN_RUN = re.compile(r"[^\x00-\x7f]{3}")


def _mend(column: Column, text: str) -> str:
    if text.startswith("="):
        return "The formula has no stored result; open the workbook in Excel and save it."
    if re.fullmatch(r"[-+]?\d[\d.,'\s]*\d", text):
        return "Remove any thousands separators, and give decimal=',' or decimal='.' to match the file."
    if text == column.name:
        return "Delete the repeated header."
    return (
        "Correct it, write NA if it is missing, or give text a number: "
        f"codes={{{column.title}: {{{quoted(text)}: 0, ...}}}}."
    )


def to_numbers(column: Column, code: Code) -> np.ndarray:
    if column.cells.dtype != object and not code:
        values = column.cells.astype(float)
    else:
        texts, which = column.distinct()
        decimal = column.decimal_mark(texts)
        numbers = [as_number(text, decimal) for text in texts]
        if code:
            folded = {key.casefold(): target for key, target in code.items() if isinstance(key, str)}
            for index, text in enumerate(texts):
                numbers[index] = code.get(as_key(text, decimal), folded.get(text.casefold(), numbers[index]))
        if None in numbers:
            index = numbers.index(None)
            raise ValueError(
                f"{column.place(int(np.argmax(which == index)))}: {quoted(texts[index])} is not a number. "
                f"{_mend(column, texts[index])}"
            )
        values = np.array(numbers, float)[which]
    if (infinite := np.isinf(values)).any():
        raise ValueError(f"{column.place(int(infinite.argmax()))}: the value is infinite. Write NA if it is missing.")
    return values


def to_labels(column: Column) -> np.ndarray:
    texts, which = column.distinct()
    for index, text in enumerate(texts if column.guessed_encoding else ()):
        # Western text has accents here and there; a run of them is another script misread.
        if _FOREIGN_RUN.search(text):
            raise ValueError(
                f"{column.place(int(np.argmax(which == index)))}: {quoted(text)} is in an unknown encoding. "
                "Give encoding= (such as 'cp1251', 'gbk' or 'cp932'), or save the file as UTF-8."
            )
    return np.array(texts, object)[which]


def to_keys(column: Column) -> np.ndarray:
    texts, which = column.distinct()
    decimal = column.decimal_mark(texts)
    return np.array([as_key(text, decimal) for text in texts], object)[which]
