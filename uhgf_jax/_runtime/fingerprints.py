"""A hashable summary of an object as it is now: its attributes, slots and class, or a function's closure."""

import sys
from argparse import Namespace
from collections.abc import Mapping
from functools import cached_property, partial
from hashlib import blake2b
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

# Their code is taken not to change while a process runs.
_LIBRARIES = sys.stdlib_module_names | {"uhgf_jax", "jax", "jaxlib", "numpy", "scipy", "pandas", "numpyro", "optax"}
_ATOMS = (type(None), bool, int, str, bytes, range, type(...))


def package_of(module: Any) -> str:
    return str(module).partition(".")[0]


def is_library(module: Any) -> bool:
    return package_of(module) in _LIBRARIES


class _Same:
    """Equal only for the same object, which it keeps alive so that no other can take its id."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def attributes(value: Any) -> dict[str, Any]:
    """An instance's own attributes, in slots or not."""
    found = dict(getattr(value, "__dict__", {}))
    for base in type(value).__mro__:
        if "__slots__" in vars(base):
            slots = [name for name, member in vars(base).items() if isinstance(member, MemberDescriptorType)]
            found |= {name: getattr(value, name) for name in slots if hasattr(value, name)}
    return found


class Fingerprint:
    """Attributes: `key`; and whether on the way there was `own` code, which is not ours, or a `traced` value."""

    def __init__(self, value: Any) -> None:
        self.own = self.traced = False
        self._seen: dict[int, tuple[int, Any]] = {}
        self.key = self._of(value)

    def _of(self, value: Any) -> Any:
        if type(value) in _ATOMS or type(value) is _Same:
            return type(value), value
        if isinstance(value, float | complex | np.generic):
            return type(value), repr(value)  # NaN is not equal to itself
        if type(value) is tuple:
            return tuple(map(self._of, value))
        if isinstance(value, type) and is_library(value.__module__):
            return value
        if isinstance(value, jax.core.Tracer):
            self.traced = True
            return _Same(value)
        if id(value) in self._seen:
            return "cycle", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        key = self._of_compound(value)
        if not isinstance(value, type | FunctionType) or is_library(value.__module__):
            # Whether two attributes share one list does not matter; shared code is only walked once.
            del self._seen[id(value)]
        return key

    def _of_compound(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, type):
            self.own = True
            members = [
                (name, _Same(member) if isinstance(member, FunctionType) else member)
                for name, member in vars(value).items()
                if not _is_bookkeeping(name)
            ]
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
        package = package_of(kind.__module__)
        if isinstance(value, SimpleNamespace | Namespace) or package in ("uhgf_jax", "numpyro"):
            return self._of((kind, attributes(value)))
        if package in _LIBRARIES or not (hasattr(value, "__dict__") or hasattr(kind, "__slots__")):
            self.own |= callable(value)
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
        self.own |= package_of(function.__globals__.get("__name__")) != "uhgf_jax"
        closure = tuple(cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell))
        return function.__code__, self._of((closure, function.__defaults__, function.__kwdefaults__))


def _is_bookkeeping(name: str) -> bool:
    return name.startswith(("__", "_abc_")) and name not in ("__call__", "__getitem__", "__getattr__")


def _compares_by_value(kind: Any) -> bool:
    return kind.__hash__ is not None and kind.__eq__ is not object.__eq__


def _is_filled(cell: Any) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False
