"""Reads a table of a study file as the flags of the same names."""

import argparse
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

from uhgf_jax._messages import under, unknown_name


def checked_table(key: str, table: Any, known: Iterable[str] | None = None) -> dict[str, Any]:
    """With hyphens in its keys, where those must be `known` ones."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{key} must be a table. Write [{key}] on a line of its own, with its keys below.")
    if known is None:
        return dict(table)
    known, found = list(known), {}
    for name, value in table.items():
        place, spelt = f"{key}.{name}".lstrip("."), name.replace("_", "-")
        if spelt not in known:
            raise ValueError(f"{place}: {unknown_name('key', name, known)}")
        if spelt in found:
            raise ValueError(f"{place} is given twice, once with a hyphen. Give it once.")
        found[spelt] = value
    return found


def _texts(value: Any) -> list[str]:
    """A list repeats its flag; {a = 1} is a=1; {a = {b = 1}} is a:b=1."""
    if isinstance(value, list):
        return [text for item in value for text in _texts(item)]
    if isinstance(value, Mapping):
        return [
            f"{name}{':' if isinstance(x, Mapping) else '='}{text}" for name, x in value.items() for text in _texts(x)
        ]
    return [str(value).lower() if isinstance(value, bool) else str(value)]


class Flags(argparse.ArgumentParser):
    """The flags that some functions declare."""

    def __init__(self, *declare: Callable[[Any], Any]) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        for add in declare:
            add(self)
        self.keys = {(action.option_strings or [action.dest])[0].removeprefix("--"): action for action in self._actions}

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}.")

    def _value(self, name: str, value: Any) -> Any:
        action = self.keys[name]
        if action.nargs == 0:
            if not isinstance(value, bool):
                raise ValueError(f"It takes true or false, not {value!r}.")
            return value
        if action.nargs == "*" and action.option_strings and isinstance(value, bool):
            return [] if value else None
        if name.endswith("option") and isinstance(value, Mapping):
            value = {key: json.dumps(x, default=str) if isinstance(x, list) else x for key, x in value.items()}
        texts, many = _texts(value), isinstance(action.default, list)
        for text in texts if action.choices else ():
            if text not in (action.choices or ()):
                raise ValueError(unknown_name("choice", text, action.choices or ()))
        try:
            values = list(map(action.type if callable(action.type) else str, texts))
        except ValueError:
            raise ValueError(f"It takes a {'whole ' * (action.type is int)}number, not {value!r}.") from None
        count = action.nargs if isinstance(action.nargs, int) else None if many or action.nargs else 1
        if count not in (None, len(values)):
            raise ValueError(f"It takes {count} value(s), not {len(values)}.")
        return values if many or action.nargs else values[0]

    def read(self, tables: Mapping[str, Any]) -> argparse.Namespace:
        """From a table's key to the table. Later ones add to a flag that repeats, and replace any other."""
        flags = argparse.Namespace(**{action.dest: action.default for action in self._actions})
        for key, table in tables.items():
            for name, value in checked_table(key, table, self.keys).items():
                with under(f"{key}.{name}"):
                    action, value = self.keys[name], self._value(name, value)
                earlier = getattr(flags, action.dest)
                setattr(flags, action.dest, earlier + value if isinstance(action.default, list) else value)
        for name, action in self.keys.items():
            if action.required and getattr(flags, action.dest) is None:
                raise ValueError(f"{next(iter(tables))}.{name} is missing. Add it.")
        return flags
