"""A hashable summary of all that some Python code and its data could do when traced.

It follows attributes, slots, classes, closures, defaults and the globals that functions name. So it changes
when a user edits any of them, which an object's own hash need not.
"""

import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, partial
from hashlib import blake2b
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

# Their code is taken not to change while a process runs.
_LIBRARIES = sys.stdlib_module_names | {"uhgf_jax", "jax", "jaxlib", "numpy", "scipy", "pandas", "numpyro", "optax"}
_ATOMS = (type(None), bool, int, str, bytes, range, type(...))


def _is_library(module: Any) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


class _Same:
    """Equal only for the same object, which it keeps alive so that no other can take its id."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def attributes(value: Any) -> dict[str, Any]:
    """An instance's own attributes, in slots or not."""
    found = dict(getattr(value, "__dict__", {}))
    for base in type(value).__mro__:
        if "__slots__" in vars(base):
            slots = [name for name, member in vars(base).items() if isinstance(member, MemberDescriptorType)]
            found |= {name: getattr(value, name) for name in slots if hasattr(value, name)}
    return found


class Fingerprint:
    """Attributes: `key`, the summary; and `traced`, whether some value on the way was a tracer."""

    def __init__(self, value: Any) -> None:
        self.traced = False
        self._seen: dict[int, tuple[int, Any]] = {}
        self.key = self._of(value)

    def _of(self, value: Any) -> Any:
        if type(value) in _ATOMS:
            return type(value), value
        if isinstance(value, float | complex | np.generic):
            return type(value), repr(value)  # NaN is not equal to itself
        if type(value) is tuple:
            return tuple(map(self._of, value))
        if isinstance(value, type) and _is_library(value.__module__):
            return value
        if isinstance(value, jax.core.Tracer):
            self.traced = True
            return _Same(value)
        if id(value) in self._seen:
            return "cycle", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        key = self._of_compound(value)
        if not isinstance(value, type | FunctionType) or _is_library(value.__module__):
            # Whether two attributes share one list does not matter; shared code is only walked once.
            del self._seen[id(value)]
        return key

    def _of_compound(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, type):
            members = [(name, member) for name, member in vars(value).items() if not _is_bookkeeping(name)]
            return _Same(value), self._of(value.__bases__), self._of(tuple(members))
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, MethodType):
            return kind, self._of((value.__func__, value.__self__))
        if isinstance(value, property | cached_property | staticmethod | classmethod):
            return kind, self._of(tuple(getattr(value, name, None) for name in ("fget", "func", "__func__")))
        if isinstance(value, partial):
            return kind, self._of((value.func, value.args, value.keywords))
        if isinstance(value, ModuleType):
            return _Same(value)
        if hasattr(kind, "_identity"):
            return self._of((kind, value._identity()))
        if isinstance(value, Mapping):
            return self._of((kind, tuple(value.items())))
        if isinstance(value, list | tuple | set | frozenset):
            return self._of((kind, tuple(value)))
        if hasattr(kind, "__array__"):
            return self._of_array(value)
        package = str(kind.__module__).partition(".")[0]
        if isinstance(value, SimpleNamespace | Namespace) or package in ("uhgf_jax", "numpyro"):
            return self._of((kind, attributes(value)))
        if package in _LIBRARIES or not (hasattr(value, "__dict__") or hasattr(kind, "__slots__")):
            return value if _compares_by_value(kind) else _Same(value)
        return self._of((kind, attributes(value)))

    def _of_array(self, value: Any) -> Any:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.extended):
            return _Same(value)
        array = np.asarray(value)
        content = self._of(array.tolist()) if array.dtype == object else blake2b(array.tobytes()).digest()
        labels = tuple(self._of_array(axis) for axis in getattr(value, "axes", ()))
        return array.dtype.str, array.shape, content, labels

    def _of_function(self, function: FunctionType) -> Any:
        reached = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        if not _is_library(function.__globals__.get("__name__")):
            names = _names(function.__code__)
            reached += [function.__globals__[name] for name in names if name in function.__globals__]
            for value in reached:  # grows as it goes, for package.settings.rate
                if isinstance(value, ModuleType) and not _is_library(value.__name__):
                    members = (vars(value)[name] for name in names if name in vars(value))
                    reached += [member for member in members if not any(member is known for known in reached)]
        return function.__code__, self._of((tuple(reached), function.__defaults__, function.__kwdefaults__))


@cache
def _names(code: CodeType) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_names_in(code)))


def _is_bookkeeping(name: str) -> bool:
    return name.startswith(("__", "_abc_")) and name not in ("__call__", "__getitem__", "__getattr__")


def _compares_by_value(kind: Any) -> bool:
    return kind.__hash__ is not None and kind.__eq__ is not object.__eq__


def _is_filled(cell: Any) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False
