"""Declares repeated flags, and reads the values of flags."""

from argparse import Namespace
from typing import Any

from uhgf_jax._spelling import argument


def given(flags: Namespace, *names: str) -> dict[str, Any]:
    """The flags that the user gave; the library's defaults stand for the rest."""
    values = {name: getattr(flags, name) for name in names}
    return {name: value for name, value in values.items() if not (value is None or value is False or value == [])}


def split(flag: str, text: str, form: str, mark: str = "=") -> tuple[str, str]:
    left, found, right = text.partition(mark)
    if not (found and left.strip()):
        raise ValueError(f"{argument(flag)} takes {form}, not {text!r}.")
    return left.strip(), right.strip()


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{argument(flag)} needs a number, with a decimal point, in place of {text!r}.") from None


def repeated(group: Any, flag: str, metavar: str | None, meaning: str, **options: Any) -> None:
    group.add_argument(
        flag, action="append", default=[], metavar=metavar, help=f"{meaning} (may be repeated)", **options
    )
