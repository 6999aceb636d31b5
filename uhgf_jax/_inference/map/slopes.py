"""The energy and its gradient at many points: the one program of the model that a MAP fit compiles."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.batches import lane_count
from uhgf_jax._runtime.programs import Program
from uhgf_jax._runtime.threads import thread_map

# Up to this many searches run side by side, on one core, by a program that serves any of the usual lengths.
FEW_SEARCHES = 8


class Evaluation(NamedTuple):
    energy: Any
    gradient: Any
    log_likelihood: Any


def _evaluate(own: Target, positions: Array) -> Evaluation:
    def energy(position: Array, target: Target) -> tuple[Array, Array]:
        likelihood = target.log_likelihood(position)
        return -(target.log_prior(position) + likelihood), likelihood

    (energies, likelihoods), gradients = jax.vmap(jax.value_and_grad(energy, has_aux=True))(positions, own)
    return Evaluation(energies, gradients, likelihoods)


_evaluator = Program(_evaluate, effort=1)


class Slopes:
    """Evaluates `width` points at once, each for the subject in its lane."""

    def __init__(self, targets: Target, searches: int) -> None:
        self.targets, self._leaves = targets, jax.tree.leaves(targets)
        self.width = max(lane_count(searches), FEW_SEARCHES)
        self._program: Any = None

    def compile(self) -> None:
        own = self.targets[np.zeros(self.width, int)]
        self._program = _evaluator.bound(own, np.zeros_like(own.scale))

    def of(self, subjects: np.ndarray) -> list[np.ndarray]:
        """The lanes' data."""
        return [leaf[subjects] for leaf in self._leaves]

    def __call__(self, data: list[np.ndarray], positions: Any) -> Evaluation:
        return self._program(*data, positions)

    def at(self, positions: np.ndarray) -> Evaluation:
        """At any number of positions, `(subjects, points, free)`."""
        subjects, points, size = positions.shape
        flat = positions.reshape(-1, size).astype(self.targets.scale.dtype)

        def block(start: int) -> Evaluation:
            rows = np.minimum(np.arange(start, start + self.width), len(flat) - 1)
            return Evaluation(*map(np.asarray, self(self.of(rows // points), flat[rows])))

        joined = map(np.concatenate, zip(*thread_map(block, range(0, len(flat), self.width)), strict=True))
        return Evaluation(*(x[: len(flat)].reshape(subjects, points, *x.shape[1:]).astype(float) for x in joined))
