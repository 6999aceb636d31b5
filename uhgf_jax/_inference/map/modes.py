"""Tells a second mode from a search that ended at the best one, or stalled on its slope."""

import numpy as np

from uhgf_jax._inference.map.slopes import Slopes

# In log joint: a mode is of similar height within the first, and a valley is one if it is deeper than the second.
_SIMILAR, _SHALLOWEST = 2.0, 0.01
# A mode is distinct a standard error away, or this many prior SDs if that is less.
_FARTHEST = 0.5
_WAY_BACK = np.array([0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0])


def second_modes(
    slopes: Slopes, ends: np.ndarray, energies: np.ndarray, best: np.ndarray, deviations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's highest other mode and by how much it is lower, or NaN.

    `ends` are `(subjects, searches, free)`, and `energies` are infinite for a search that was cut short.
    """
    second, gaps, rows = np.full_like(best, np.nan), np.full(len(best), np.nan), np.arange(len(best))
    near = np.fmin(deviations, _FARTHEST)[:, None]
    left = (np.abs(ends - best[:, None]) > near).any(axis=2) & np.isfinite(energies)
    left &= energies <= energies.min(axis=1, keepdims=True) + _SIMILAR
    while (trying := left.any(axis=1)).any():
        other = ends[rows, np.where(left, energies, np.inf).argmin(axis=1)]
        way = slopes.at(np.nan_to_num(other[:, None] + _WAY_BACK[:, None] * (best - other)[:, None])).energy
        way = np.nan_to_num(way, nan=np.inf, posinf=1e300).clip(max=1e300)
        gap = way[:, 0] - way[:, -1]
        found = trying & (way.max(axis=1) > way[:, 0] + _SHALLOWEST) & (gap <= _SIMILAR)
        second[found], gaps[found] = other[found], gap[found].clip(min=0.0)
        left &= ~found[:, None] & (np.abs(ends - other[:, None]) > near).any(axis=2)
    return second, gaps
