"""One subject's log posterior at many points: the only program of the model that the samplers need."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from uhgf_jax._inference.target import Target
from uhgf_jax._models.agent import learner_of
from uhgf_jax._models.padding import common_length, unpadded_length
from uhgf_jax._runtime.batches import map_first
from uhgf_jax._runtime.teams import Piecewise

# Counts of points are multiples of a block, and a program takes at most a piece.
BLOCK, PIECE = 512, 2048


def in_pieces(columns: np.ndarray, dtype: Any) -> list[np.ndarray]:
    """The last is filled up with zeros."""
    pieces = np.zeros((-(-columns.shape[1] // PIECE), len(columns), PIECE), dtype)
    for index, piece in enumerate(pieces):
        some = columns[:, index * PIECE : (index + 1) * PIECE]
        piece[:, : some.shape[1]] = some
    return list(pieces)


@partial(Piecewise, effort=1)
def _log_joints(subject: tuple[Target, Array], piece: tuple[Array, Array]) -> Array:
    target, length = subject
    return map_first(lambda position: target.log_prior(position) + target.log_likelihood(position, length), *piece)


class Density:
    """Over positions `(free, points)`, and so integrating to the evidence. -inf where the model is impossible."""

    def __init__(self, target: Target) -> None:
        self.size, self.evaluations = len(target.names), 0
        # Cliffs and second modes come from the learner. A response model is smooth in its own parameters.
        self.rough = np.isin(target.names, list(learner_of(target.model.value)._parameters))
        self._log_volume, self._dtype = float(np.log(target.scale).sum()), target.scale.dtype
        # The loop ends at the subject's last trial, so rows that spare compiling for another length cost nothing.
        rows = np.minimum(np.arange(common_length(len(target.trials), coarse=True)), len(target.trials) - 1)
        trials = jax.tree.map(lambda column: column[rows], target.trials)
        self._subject = replace(target, trials=trials), np.int32(unpadded_length(target.trials))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        self.evaluations += (count := points.shape[1])
        counts = np.minimum(np.arange(count, 0, -PIECE, dtype=np.int32), PIECE)
        logs = np.concatenate(
            _log_joints(self._subject, list(zip(in_pieces(points, self._dtype), counts, strict=True)))
        )
        return np.where(logs[:count] < np.inf, self._log_volume + logs[:count].astype(float), -np.inf)


def sketch_of(target: Target) -> Density | None:
    """The density in float32, where that repays a second compilation. A user's code may insist on float64."""
    if target.scale.dtype == np.float32 or target.model.own or len(target.names) < 5:
        return None
    return Density(jax.tree.map(lambda x: x.astype(np.float32) if x.dtype == np.float64 else x, target))
