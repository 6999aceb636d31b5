"""Shares independent jobs among devices, which may belong to several processes."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from uhgf_jax._runtime.teams import team_map
from uhgf_jax._runtime.versions import enable_x64


def fill_rows(tables: Any, fill: Callable[[int], None], devices: Sequence[Any] | None) -> None:
    """Calls `fill(row)` once for each row of `tables`, a pytree of NumPy arrays that it writes to.

    Where the devices span processes, each fills the rows of its own devices, and then all get all rows.
    """
    rows = range(len(jax.tree.leaves(tables)[0]))
    if devices is None:
        team_map(fill, rows)
        return
    if not len(devices):
        raise ValueError("devices is empty. Pass some of jax.devices(), or None for this process's own.")
    homes = [devices[row % len(devices)] for row in rows]
    owners = np.array([device.process_index for device in homes])
    own = np.flatnonzero(owners == jax.process_index())

    def at_home(row: int) -> None:
        with jax.default_device(homes[row]):
            fill(row)

    team_map(at_home, own.tolist())
    if any(device.process_index != jax.process_index() for device in devices):
        from jax.experimental.multihost_utils import process_allgather

        with enable_x64(True):
            for table in jax.tree.leaves(tables):
                table[:] = process_allgather(table)[owners, np.arange(len(table))]
