"""The exact Hessian at each subject's estimate, and what else a fit reports about that point."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._inference.target import Target
from uhgf_jax._models.likelihood import score_and_reach
from uhgf_jax._runtime.batches import map_batch


class Curvature(NamedTuple):
    """All with a leading subject axis. Derivatives are of the energy, in standardised coordinates."""

    gradient: np.ndarray
    hessian: np.ndarray
    log_likelihood: np.ndarray
    log_joint: np.ndarray
    reach: np.ndarray  # the largest |mean| of any state that sets binary log-odds


def _one_entry(targets: Target, element: tuple[Array, ...]) -> tuple[Array, ...]:
    subject, position, first, second = element
    target = targets[subject]

    def energy(position: Array) -> tuple[Array, Any]:
        likelihood, reach = score_and_reach(target.model, target.fixed | target.free_params(position), target.trials)
        joint = likelihood + target.log_prior(position)
        return -joint, (likelihood, joint, reach)

    def slope(position: Array) -> tuple[Array, Any]:
        return jax.jvp(energy, (position,), (first,), has_aux=True)[1:]

    gradient, hessian, values = jax.jvp(slope, (position,), (second,), has_aux=True)
    return gradient, hessian, *values


def curvature_at(targets: Target, positions: np.ndarray) -> Curvature:
    """Each entry of each Hessian is one element of a batch, so the program's size is the same for any model."""
    subjects, size = positions.shape
    rows, columns = np.triu_indices(size)
    basis = np.eye(size, dtype=jnp.result_type(float))
    subject = np.repeat(np.arange(subjects), len(rows))
    directions = (np.tile(basis[index], (subjects, 1)) for index in (rows, columns))
    flat = map_batch(_one_entry, targets, (subject, positions[subject].astype(basis.dtype), *directions))
    slopes, entries, *values = (np.asarray(x, float).reshape(subjects, -1) for x in flat)
    hessian = np.empty((subjects, size, size))
    hessian[:, rows, columns] = hessian[:, columns, rows] = entries
    return Curvature(slopes[:, rows == columns], hessian, *(x[:, 0] for x in values))
