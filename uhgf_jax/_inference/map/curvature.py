"""The Hessian at each subject's estimate, from differences of exact gradients."""

from typing import NamedTuple

import numpy as np

from uhgf_jax._inference.map.slopes import Slopes

# The two sides of a smooth point differ by far less than this share.
_KINK = 0.1


class Curvature(NamedTuple):
    """All with a leading subject axis. Derivatives are of the energy, in standardised coordinates."""

    gradient: np.ndarray
    hessian: np.ndarray
    log_likelihood: np.ndarray
    log_joint: np.ndarray


def _differences(slopes: Slopes, positions: np.ndarray, gradient: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """`(subjects, free, free)`: how the gradient changes along each coordinate, over `steps`, `(subjects, free)`."""
    size = positions.shape[1]
    points = positions[:, None, None] + np.array([1, -1])[:, None, None] * np.eye(size) * steps[:, None, :, None]
    points = points.astype(slopes.targets.scale.dtype)
    taken = np.einsum("skii->ski", points - positions[:, None, None])[..., None]  # as rounded
    moved = slopes.at(points.reshape(len(positions), -1, size))
    sides = (moved.gradient.reshape(points.shape) - gradient[:, None, None]) / taken
    sides[~np.isfinite(moved.energy).reshape(points.shape[:3])] = np.inf
    ahead, behind = np.abs(sides).max(axis=3).transpose(1, 0, 2)
    # Across a kink or a cliff the difference is no curvature, so there the side that has none is used.
    smooth = np.abs(sides[:, 0] - sides[:, 1]).max(axis=2) <= _KINK * np.minimum(ahead, behind)
    gentler = np.where((ahead <= behind)[..., None], sides[:, 0], sides[:, 1])
    return np.where(smooth[..., None], sides.mean(axis=1), gentler)


def curvature_at(slopes: Slopes, positions: np.ndarray) -> Curvature:
    """A first pass finds the posterior's width along each coordinate, which sets the steps of the second."""
    energy, gradient, likelihood = (x[:, 0] for x in slopes.at(positions[:, None]))
    positions, share = positions.astype(float), 4.0 * np.finfo(slopes.targets.scale.dtype).eps ** (1 / 3)
    with np.errstate(invalid="ignore", over="ignore"):
        rough = np.einsum("sii->si", _differences(slopes, positions, gradient, np.full_like(positions, 0.1 * share)))
        widths = np.clip(np.nan_to_num(np.abs(rough), nan=1.0), 1.0, 1e8) ** -0.5
        least = 16.0 * np.spacing(np.abs(positions).astype(slopes.targets.scale.dtype))
        changes = _differences(slopes, positions, gradient, np.maximum(share * widths, least))
    return Curvature(gradient, 0.5 * (changes + changes.transpose(0, 2, 1)), likelihood, -energy)
