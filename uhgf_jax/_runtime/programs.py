"""`jax.jit` with a memory between processes, which skips tracing as well as compiling."""

import gc
import pickle
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from threading import Lock, RLock
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from uhgf_jax._runtime.cache import Cache, default_folder
from uhgf_jax._runtime.cache_keys import program_key

_MOST_REMEMBERED = 256
_JAX_OPTIONS = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
# Those that change a program's results, and that a user may switch within one process.
_SETTINGS = ("jax_enable_x64", "jax_default_prng_impl", "jax_threefry_partitionable", "jax_default_matmul_precision")
# XLA stops at 256 bits by default. Where the processor has AVX-512, a batch takes little over half the time with it.
_ON_CPU = {"xla_cpu_prefer_vector_width": 512}
_cache: Cache | None = None
_tracing = RLock()


def enable_cache(folder: str | PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, so that later processes start in a fraction of the time.

    Built-in models then skip tracing and compiling. Your own code is always traced again, so an edit is never
    missed, and skips compiling through JAX's own cache, which this turns on unless it has a folder already.

    Args:
        folder: By default `uhgf-jax` under `XDG_CACHE_HOME`, or under `~/.cache`.

    Returns:
        The folder, or None if it cannot be made or others can write to it. Work then goes on without a cache.
    """
    global _cache
    cache = Cache(default_folder() if folder is None else Path(folder).expanduser().absolute())
    if not cache.prepare():
        return None
    if jax.config.values[_JAX_OPTIONS[0]] in (None, _cache and str(_cache.folder / "jax")):
        _set_jax_cache(str(cache.folder / "jax"), 0.0)
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    _cache = cache
    return cache.folder


def active_cache() -> Cache | None:
    return _cache


def _set_jax_cache(*values: Any) -> None:
    for option, value in zip(_JAX_OPTIONS, values, strict=True):
        jax.config.update(option, value)
    compilation_cache.reset_cache()


@contextmanager
def cache_for_now() -> Iterator[None]:
    global _cache
    before, settings = _cache, [jax.config.values[option] for option in _JAX_OPTIONS]
    enable_cache()
    try:
        yield
    finally:
        _cache = before
        _set_jax_cache(*settings)


def _lowered(jitted: Any, leaves: list[Any]) -> Any:
    """One thread at a time, so that the first can start compiling, which frees the GIL, while the next traces."""
    with _tracing:
        # Tracing makes many lasting objects, and collecting among them takes a fifth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return jitted.lower(*leaves)
        finally:
            if collecting:
                gc.enable()


def _loaded(cache: Cache, key: str) -> Any:
    if (content := cache.read(key)) is not None:
        with suppress(Exception):
            stored: tuple[Any, Any, Any] = pickle.loads(content)
            return serialize_executable.deserialize_and_load(*stored, execution_devices=jax.devices()[:1])
    return None


def _kept(cache: Cache, key: str, flat: Any, leaves: list[Any], options: dict[str, Any]) -> Any:
    # An executable that came from JAX's cache is broken once serialised again. A new name never comes from there.
    flat.__name__ = f"uhgf_{uuid.uuid4().hex}"
    lowered = _lowered(jax.jit(flat, compiler_options=options), leaves)
    compiled = lowered.compile()
    with suppress(Exception):
        # A call to a library or to Python is set up by lowering, which the next process would skip.
        if "custom_call" not in lowered.as_text():
            cache.write(key, pickle.dumps(serialize_executable.serialize(compiled)))
            for twin in cache.folder.glob(f"jax/*{flat.__name__}*"):
                twin.unlink()
    return compiled


def _type_of(leaf: Any) -> tuple[Any, Any, bool]:
    if isinstance(leaf, np.ndarray | np.generic):  # `jax.typeof` takes ten times as long for these
        return leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype), False
    known = jax.typeof(leaf)
    return known.shape, known.dtype, known.weak_type


class _Roaming(NamedTuple):
    jitted: Callable[..., Any]
    out_info: Any

    def __call__(self, *leaves: Any) -> Any:
        return self.jitted(*leaves)


class Program:
    """A compiled function of pytrees, whose static parts lie in their structure. Threads compile it only once.

    `effort` limits LLVM's optimisation: 1 where compiling outweighs what more would gain, 0 for a program whose
    running time does not count.
    """

    def __init__(self, function: Callable[..., Any], *, effort: int | None = None, version: str = "") -> None:
        self._function, self._name = function, f"{function.__module__}.{function.__qualname__} {version}"
        self._options = _ON_CPU | ({} if effort is None else {"xla_backend_optimization_level": effort})
        self._ready: OrderedDict[Any, Any] = OrderedDict()
        self._lock = Lock()

    def _made(self, structure: Any, leaves: list[Any], signature: Any, at_home: bool) -> Any:
        def flat(*leaves: Any) -> Any:
            return self._function(*jax.tree.unflatten(structure, leaves))

        flat.__name__ = self._function.__name__
        options, cache = self._options if jax.default_backend() == "cpu" else {}, _cache
        key = program_key(self._name, structure, (signature, options)) if cache and at_home else None
        if cache and key:
            return _loaded(cache, key) or _kept(cache, key, flat, leaves, options)
        jitted = jax.jit(flat, compiler_options=options)
        compiled = _lowered(jitted, leaves).compile()
        # Only a jitted function follows its arguments to other devices, and takes a user's large constants along.
        return _Roaming(jitted, compiled.out_info)

    def bound(self, *args: Any) -> Any:
        """The program for arguments like these. It takes their leaves, and so costs little to call in a loop."""
        leaves, structure = jax.tree.flatten(args)
        signature = tuple(map(_type_of, leaves))
        placed = any(getattr(leaf, "committed", False) for leaf in leaves)
        settings = jax.config.values
        at_home = not placed and settings["jax_default_device"] is None and jax.process_count() == 1
        key = structure, signature, at_home, *map(settings.get, _SETTINGS)
        with self._lock:
            if key not in self._ready:
                self._ready[key] = self._made(structure, leaves, list(signature), at_home)
                if len(self._ready) > _MOST_REMEMBERED:
                    self._ready.popitem(last=False)
            return self._ready[key]

    def __call__(self, *args: Any) -> Any:
        return self.bound(*args)(*jax.tree.leaves(args))
