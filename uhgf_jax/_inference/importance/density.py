"""One subject's log posterior at many points: the only compiled program that the samplers need."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.batches import map_batch
from uhgf_jax._runtime.programs import Program

BLOCK = 512


@partial(Program, effort=1)
def _energies(target: Target, positions: Array) -> Array:
    return map_batch(Target.energy, target, positions)


class Density:
    """Over positions `(free, points)`, and so integrating to the evidence. -inf where the model is impossible.

    `check` is called before each batch, and may raise to end the work.
    """

    def __init__(self, target: Target, device: Any, check: Callable[[], None]) -> None:
        self.size, self.evaluations = len(target.names), 0
        self._log_volume, self._dtype = float(np.log(target.scale).sum()), target.scale.dtype
        self._data, self._check = jax.tree.leaves(placed := jax.device_put(target, device)), check
        self._program = _energies.bound(placed, np.zeros((BLOCK, self.size), self._dtype))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        self._check()
        self.evaluations += points.shape[1]
        blocks = np.ascontiguousarray(points.T, self._dtype).reshape(-1, BLOCK, self.size)
        logs = self._log_volume - np.concatenate(
            [np.asarray(self._program(*self._data, block), float) for block in blocks]
        )
        return np.where(logs < np.inf, logs, -np.inf)
