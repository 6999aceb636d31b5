"""Sends a call to another machine, with the user's own code in it, so that the machine needs no copy of their files."""

import dis
import io
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import CodeType, ModuleType
from typing import Any

from uhgf_jax._runtime.fingerprints import is_library

_INSTALLED = ("site-packages", "dist-packages", sysconfig.get_paths()["stdlib"])


def own_modules() -> dict[str, ModuleType]:
    """The loaded modules that no package manager installed."""
    files = {name: vars(x).get("__file__") for name, x in list(sys.modules.items()) if type(x) is ModuleType}
    return {
        name: sys.modules[name]
        for name, file in files.items()
        if file and not (name.startswith("__") or is_library(name) or any(home in file for home in _INSTALLED))
    }


def packed(value: Any) -> bytes:
    """The value, followed by the user's modules that its functions import as they run."""
    import cloudpickle

    own, imported, stream = own_modules(), set[str](), io.BytesIO()

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            steps = dis.get_instructions(item) if isinstance(item, CodeType) else ()
            imported.update(step.argval for step in steps if step.opname == "IMPORT_NAME")
            return super().reducer_override(item)

    with ExitStack() as stack:
        for name, module in own.items():
            if name == module.__name__ and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        pickler = Pickler(stream)
        pickler.dump(value)
        while more := [name for name in own if any(f"{one}.".startswith(f"{name}.") for one in imported)]:
            pickler.dump({name: own.pop(name) for name in more})
        pickler.dump({})
    return stream.getvalue()


@contextmanager
def unpacked(content: bytes) -> Iterator[Any]:
    """The value, for as long as its modules can be imported."""
    unpickler, modules = pickle.Unpickler(io.BytesIO(content)), dict[str, ModuleType]()
    value = unpickler.load()
    while more := unpickler.load():
        modules |= more
    displaced = {name: sys.modules[name] for name in modules if name in sys.modules}
    sys.modules.update(modules)
    try:
        yield value
    finally:
        for name in modules:
            del sys.modules[name]
        sys.modules.update(displaced)
