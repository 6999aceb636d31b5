"""Names a program by all that could change it, in a way that holds from one process to the next."""

import os
import platform
import sys
from functools import cache
from hashlib import blake2b
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import jax
import jaxlib

from uhgf_jax._runtime.fingerprints import Fingerprint, package_of

_OUR_PACKAGE, _ROOT = "uhgf_jax", Path(__file__).parents[1]
_TRUSTED = (_OUR_PACKAGE, "builtins", "types", "numpy", "numpyro", "optax", "jax")
_ATOMS = (type(None), bool, int, str, bytes, range, type(...))
# They say where or whether programs are kept and logged, and not what is in them.
_IRRELEVANT = ("cache", "log", "dump")


class _OwnCodeError(Exception):
    """Only tracing can tell whether a user's code has changed."""


def _class_text(kind: type) -> str:
    if package_of(kind.__module__) not in _TRUSTED:
        raise _OwnCodeError
    ours = [base for base in kind.__mro__ if package_of(base.__module__) == _OUR_PACKAGE]
    members = [(name, getattr(x, "fget", x)) for base in ours for name, x in vars(base).items() if name[:2] != "__"]
    for _, member in members:
        if isinstance(member, FunctionType) and package_of(member.__module__) not in (_OUR_PACKAGE, "collections"):
            raise _OwnCodeError  # patched
    constants = [(name, x) for name, x in members if isinstance(x, dict | tuple | float | int | str)]
    return f"{kind.__module__}.{kind.__qualname__}{constants}"


def _text(key: Any) -> str:
    if type(key) is tuple:
        return f"({','.join(map(_text, key))})"
    if type(key) in _ATOMS:
        return repr(key)
    if isinstance(key, CodeType) and Path(key.co_filename).is_relative_to(_ROOT):
        return f"{Path(key.co_filename).relative_to(_ROOT)}:{key.co_firstlineno}:{key.co_qualname}"
    if isinstance(key, type):
        return _class_text(key)
    raise _OwnCodeError


def _structure(tree: Any) -> Any:
    if tree.node_data() and hasattr(tree.node_data()[0], "gather_pytree_data_fields"):
        raise _OwnCodeError  # NumPyro's order of leaves changes between processes
    return tree.node_data(), tuple(map(_structure, tree.children()))


def _processor() -> str:
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.node()} {platform.processor()}"  # its features are unknown, so it shares with no other
    return str([line for line in first if line.startswith(("model name", "flags", "Features", "CPU part", "cpu\t"))])


@cache
def library_source() -> str:
    digest = blake2b()
    for path in sorted(_ROOT.rglob("*.py")):
        digest.update(path.relative_to(_ROOT).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


@cache
def _installation() -> str:
    return str([library_source(), jax.__version__, jaxlib.__version__, sys.version, platform.machine(), _processor()])


def program_key(name: str, structure: Any, signature: Any) -> str | None:
    """None if the arguments hold a user's code. `signature` has their shapes and types, and any options."""
    try:
        static = _text(Fingerprint(_structure(structure)).key)
    except _OwnCodeError:
        return None
    # A library that the program does not use must not split the cache by having been imported.
    used = [package for package in ("numpy", "numpyro", "optax") if f"{package}." in static or package == "numpy"]
    versions = [sys.modules[package].__version__ for package in used]
    settings = sorted((key, str(x)) for key, x in jax.config.values.items() if not any(w in key for w in _IRRELEVANT))
    environment = [os.environ.get(key, "") for key in ("XLA_FLAGS", "UHGF_PLAIN")]
    devices = (
        [str(device) for device in jax.devices()],
        jax.devices()[0].device_kind,
        jax.devices()[0].client.platform_version,
    )
    parts = name, static, signature, versions, settings, environment, devices, _installation()
    return blake2b(str(parts).encode(), digest_size=20).hexdigest()
