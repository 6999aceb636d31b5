"""Spreads independent compiled calls over the cores. XLA releases the GIL, so threads are enough."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle
from queue import SimpleQueue
from threading import local
from typing import Any, TypeVar

import jax

from uhgf_jax._runtime.versions import enable_x64

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = local()


def default_devices() -> list[Any]:
    """This process's devices, or the one that the user chose with `jax.default_device`."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def is_on_cpu() -> bool:
    return bool(default_devices()[0].platform == "cpu")


def worker_count() -> int:
    """A worker a core on CPU, or a device on accelerators."""
    if not is_on_cpu():
        return len(default_devices())
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _workers(count: int) -> Iterator[ThreadPoolExecutor]:
    # JAX's settings belong to a thread, so each worker enters the caller's.
    x64, debugging = jax.config.jax_enable_x64, jax.config.jax_disable_jit  # type: ignore[attr-defined]
    devices = default_devices()
    spread = devices[0].platform != "cpu" and len(devices) > 1
    homes: SimpleQueue[Any] = SimpleQueue()
    for _, device in zip(range(count), cycle(devices), strict=False):
        homes.put(device if spread else jax.config.jax_default_device)  # type: ignore[attr-defined]

    def adopt_settings() -> None:
        # Kept until the thread ends, since a context that is dropped undoes itself.
        _worker.contexts = enable_x64(x64), jax.disable_jit(debugging), jax.default_device(homes.get())
        for context in _worker.contexts:
            context.__enter__()

    pool = ThreadPoolExecutor(count, initializer=adopt_settings)
    try:
        yield pool
    finally:
        # On an error or Ctrl-C, what has not started is dropped.
        pool.shutdown(cancel_futures=True)


def thread_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    on_interrupt: Callable[[], None] | None = None,
    *,
    workers: int | None = None,
) -> list[Result]:
    """`function` of each item, in order. A worker takes the next item as soon as it is free.

    After an error or Ctrl-C, `on_interrupt` is called to tell the running calls to stop.
    """
    items = list(items)
    count = min(workers or worker_count(), len(items))
    if count <= 1:
        return [function(item) for item in items]
    with _workers(count) as pool:
        try:
            return list(pool.map(function, items))
        except BaseException:
            if on_interrupt is not None:
                on_interrupt()
            raise


@contextmanager
def compiled_in(float64: bool) -> Iterator[None]:
    """The settings of a fit. It takes thousands of likelihoods, so it compiles them even under `jax.disable_jit`."""
    with enable_x64(float64), jax.disable_jit(False):
        yield


@contextmanager
def alongside(function: Callable[[], Any]) -> Iterator[None]:
    """Calls `function` on another thread while the block runs, and waits for it at the end."""
    with _workers(1) as pool:
        pending = pool.submit(function)
        yield
        pending.result()
