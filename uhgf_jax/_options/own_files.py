"""Runs the Python files that hold a user's models, always as they are on disk now."""

import importlib
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType

from uhgf_jax._runtime.shipping import own_modules

# The folders that are on `sys.path` for these files, and the modules that running them brought in.
_folders: set[Path] = set()
_imported: set[str] = set()


def _forget_modules_in(folder: Path) -> None:
    for name, module in own_modules().items():
        if Path(str(module.__file__)).resolve().is_relative_to(folder):
            del sys.modules[name]
    importlib.invalidate_caches()


def forget_own_files() -> None:
    """For the start of a command or a study file: whatever it loads, and all that this imports, is read again."""
    _run.cache_clear()
    while _imported:
        sys.modules.pop(_imported.pop(), None)
    while _folders:
        _forget_modules_in(folder := _folders.pop())
        if str(folder) in sys.path:
            sys.path.remove(str(folder))


@cache
def _run(path: Path) -> ModuleType:
    source = path.read_bytes()
    if path.parent not in _folders:
        _forget_modules_in(path.parent)
        _folders.add(path.parent)
        sys.path.insert(0, str(path.parent))  # as for a script, and it stays there for an import inside a method
    module, before = ModuleType(f"uhgf_user_{path.stem}"), set(own_modules())
    module.__file__, sys.modules[module.__name__] = str(path), module
    # Byte code is taken for current if its source has the same size and second, as after a quick edit.
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"{path.name}{place}: {type(error).__name__}: {error}. Mend that file.") from None
    finally:
        sys.dont_write_bytecode = writing
        _imported.update(own_modules().keys() - before)
    return module


def members_of(file: str) -> dict[str, object]:
    return vars(_run(Path(file).resolve()))
