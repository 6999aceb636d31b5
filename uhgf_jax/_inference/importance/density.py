"""One subject's log posterior at many points: the only compiled program that the samplers need."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.batches import map_batch

BLOCK = 512


@jax.jit
def _energies(target: Target, positions: Array) -> Array:
    return map_batch(Target.energy, target, positions)


class Density:
    """Over positions `(free, points)`, and so integrating to the evidence. -inf where the model is impossible.

    `check` is called before each batch, and may raise to end the work.
    """

    def __init__(self, target: Target, device: Any, check: Callable[[], None]) -> None:
        self.size, self.evaluations = len(target.names), 0
        self._log_volume, self._dtype = float(np.log(target.scale).sum()), target.scale.dtype
        self._target, self._check = jax.device_put(target, device), check

    def __call__(self, points: np.ndarray) -> np.ndarray:
        self._check()
        self.evaluations += points.shape[1]
        blocks = np.ascontiguousarray(points.T, self._dtype).reshape(-1, BLOCK, self.size)
        logs = self._log_volume - np.concatenate(
            [np.asarray(_energies(self._target, block), float) for block in blocks]
        )
        return np.where(logs < np.inf, logs, -np.inf)
