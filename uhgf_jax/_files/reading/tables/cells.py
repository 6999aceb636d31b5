"""What a single cell means: a number, a missing value or text."""

import math
import re
import unicodedata
from typing import Any

import numpy as np

ABSENT = frozenset({"", "na", "nan", "n/a", "#n/a", "<na>"})
NOTHING = ABSENT | {"null", "undefined", "[]"}
# As labels these can be meant (medication "none"), so they are missing only where a number is expected.
_MISSING = NOTHING | {"none", "."}
_WORDS = dict.fromkeys(_MISSING, math.nan) | {"true": 1.0, "false": 0.0}
_ITEM = r"""u?'([^']*)'|"([^"]*)"|([^\s,;'"\[\]]+)"""
_LIST = re.compile(rf"\[\s*(?:{_ITEM})\s*([,;\s][^\[\]]*)?\]")


def first_item(text: str) -> tuple[str, bool]:
    """The first item of a list such as PsychoPy's [0.53] or ['left'], and whether more follow. Else the text."""
    if not (text.startswith("[") and (found := _LIST.fullmatch(text))):
        return text, False
    return found[1] or found[2] or found[3] or "", bool((found[4] or "").strip())


def _unwrapped(text: str) -> str:
    item, more = first_item(text)
    return text if more else item


def as_number(text: str, decimal: str = ".") -> float | None:
    """The cell's number, NaN if it is marked missing, None if it is text."""
    if text.startswith("["):
        text = _unwrapped(text)
    if "_" in text:  # float() reads the id "1_2" as 12.
        return None
    if decimal == "," and text != ".":
        if "." in text:
            return None
        text = text.replace(",", ".")
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return _WORDS.get(text.lower())


def is_value(text: str) -> bool:
    """Whether a filled cell is a number in either notation or a mark for a missing one."""
    return bool(text) and (as_number(text) is not None or as_number(text, ",") is not None)


def as_text(value: Any, decimal: str = ".") -> str:
    """A cell, key or name of any type as it would stand in a clean file."""
    if type(value) is str and value.isascii():
        return value.replace("\0", "").strip()
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0").replace(".", decimal)
    return "" if value is None else unicodedata.normalize("NFC", str(value)).replace("\0", "").strip()


def as_key(text: str, decimal: str = ".") -> float | str:
    """What cells are compared by, so that "1", "1.0" and 1 are equal, as are all absent ones."""
    text = _unwrapped(text)
    if text.lower() in ABSENT:
        return ""
    number = as_number(text, decimal)
    return text if number is None or math.isnan(number) else number


def fold(name: str) -> str:
    return " ".join(as_text(name).casefold().split())


def quoted(value: Any) -> str:
    """A cell for a message of one line."""
    text = as_text(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def natural_order(text: str) -> list[str | int]:
    return [int(part) if part.isdecimal() else part.casefold() for part in re.split(r"(\d+)", text)]
