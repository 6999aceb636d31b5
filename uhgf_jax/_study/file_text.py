"""A study file's bytes as tables, whichever editor or system saved it."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

_QUOTED_OR_ODD_SPACE = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|([\u00a0\u2000-\u200b\u202f\ufeff])""")
_PATH_KEYS = ("files", "join", "population", "model", "response-model", "response_model")
_BACKSLASH = "In double quotes a backslash starts an escape, so write a Windows path in single quotes, or with /."


def _decoded(content: bytes) -> str:
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError("This is no UTF-8 text. Save it as UTF-8.") from None
    # Text pasted from a page has no-break spaces, and old Mac editors end a line with a carriage return alone.
    return _QUOTED_OR_ODD_SPACE.sub(lambda found: " " if found[1] else found[0], re.sub(r"\r\n?", "\n", text))


def _mend(text: str, error: Exception) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else text.rpartition("\n")[2]
    if re.search(r'"[^"]*\\', line):
        return _BACKSLASH
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return "It has a word processor's curly quotes. Type straight ones."
    return "Text goes in quotes. To start from a data file, use uhgf study --init."


def _paths(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, str) and key in _PATH_KEYS:
        yield key, value
    for name, inner in value.items() if isinstance(value, dict) else ():
        for item in inner if isinstance(inner, list) else [inner]:
            yield from _paths(item, name)


def parsed(content: bytes) -> tuple[str, dict[str, Any]]:
    """The text, and its tables."""
    text = _decoded(content)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"This is no valid TOML: {error}. {_mend(text, error)}") from None
    for key, path in _paths(tables):
        if re.search(r"[\x00-\x1f]", path):
            raise ValueError(f"{key} was read as {path!r}. {_BACKSLASH}")
    return text, tables
