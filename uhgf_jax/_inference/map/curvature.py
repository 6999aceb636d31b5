"""The exact Hessian at each subject's estimate, and what else a fit reports about that point."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._inference.target import Target
from uhgf_jax._models.likelihood import scores_and_reach
from uhgf_jax._runtime.batches import map_batch
from uhgf_jax._runtime.whole_loops import call_whole


class Curvature(NamedTuple):
    """All with a leading subject axis. Derivatives are of the energy, in standardised coordinates."""

    gradient: np.ndarray
    hessian: np.ndarray
    log_likelihood: np.ndarray
    log_joint: np.ndarray
    reach: np.ndarray  # the largest |mean| of any state that sets binary log-odds


def _derivatives(target: Target, position: Array, first: Array, second: Array) -> tuple[Array, ...]:
    """Each trial's score, its derivative along `first`, that one's along `second`, and the beliefs' reach."""

    def scored(position: Array) -> tuple[Array, Array]:
        return scores_and_reach(target.model.value, target.fixed | target.free_params(position), target.trials)

    def slope(position: Array) -> tuple[Array, Any]:
        scores, slopes, reach = jax.jvp(scored, (position,), (first,), has_aux=True)
        return slopes, (scores, reach)

    slopes, bends, (scores, reach) = jax.jvp(slope, (position,), (second,), has_aux=True)
    return scores, slopes, bends, reach


def _one_entry(targets: Target, element: tuple[Array, ...]) -> tuple[Array, ...]:
    subject, position, first, second = element
    target = targets[subject]
    *by_trial, reach = call_whole(_derivatives, target, position, first, second)
    likelihood, slope, bend = map(jnp.sum, by_trial)
    prior_slope, prior_bend, prior = jax.jvp(
        lambda x: jax.jvp(target.log_prior, (x,), (first,))[::-1], (position,), (second,), has_aux=True
    )
    return -(slope + prior_slope), -(bend + prior_bend), likelihood, likelihood + prior, jnp.max(reach)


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
