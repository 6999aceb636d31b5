"""Shares independent jobs among devices, which may belong to several processes."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from uhgf_jax._runtime.threads import thread_map
from uhgf_jax._runtime.versions import enable_x64


def fill_rows(
    tables: Any, fill: Callable[[int, Any], None], devices: Sequence[Any] | None, on_interrupt: Callable[[], None]
) -> None:
    """Calls `fill(row, device)` once for each row of `tables`, a pytree of NumPy arrays that it writes to.

    Where the devices span processes, each fills the rows of its own devices, and then all get all rows.
    """
    rows = range(len(jax.tree.leaves(tables)[0]))
    if devices is None:
        thread_map(lambda row: fill(row, None), rows, on_interrupt)
        return
    if not len(devices):
        raise ValueError("devices is empty. Pass some of jax.devices(), or None for this process's own.")
    homes = [devices[row % len(devices)] for row in rows]
    owners = np.array([device.process_index for device in homes])
    own = np.flatnonzero(owners == jax.process_index())
    thread_map(lambda row: fill(row, homes[row]), own.tolist(), on_interrupt)
    if any(device.process_index != jax.process_index() for device in devices):
        from jax.experimental.multihost_utils import process_allgather

        with enable_x64(True):
            for table in jax.tree.leaves(tables):
                table[:] = process_allgather(table)[owners, np.arange(len(table))]
