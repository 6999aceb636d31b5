"""Moves each series alone, to its present position or one of a few fresh ones, chosen by importance (i-SIR).

A jump crosses cliffs and bends that a Hamiltonian move cannot. Arrays have sessions and people last.
"""

from typing import Any, NamedTuple

import numpy as np

from uhgf_jax._analyses.hierarchy.from_fits.stand_ins import StandIn, log_likelihood
from uhgf_jax._inference.importance.mixture import Mixture

PARTS, _TRIES, _FROM_POPULATION = 4, 4, 0.15


class Proposal(NamedTuple):
    """A series' mixture of normals. Each field has a first axis of parts."""

    starts: Any  # where each part's share of the unit interval begins; the population has the last share
    log_heights: Any
    means: Any
    roots: Any
    inverse_roots: Any

    @classmethod
    def like(cls, mixture: Mixture) -> "Proposal":
        parts = np.arange(PARTS) % len(mixture.shares)
        shares = (1.0 - _FROM_POPULATION) * (mixture.shares / np.bincount(parts))[parts]
        roots = np.linalg.cholesky(1.5 * mixture.scales[parts])
        heights = np.log(shares) - np.linalg.slogdet(roots)[1]
        return cls(np.cumsum(shares) - shares, heights, mixture.means[parts], roots, np.linalg.inv(roots))


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("ij...,j...->i...", matrix, vector)


def jumped(
    stand_ins: StandIn, proposal: Proposal, now: tuple[np.ndarray, np.ndarray], normal: tuple[Any, Any], rng: Any
) -> tuple[np.ndarray, np.ndarray]:
    """New positions `(chains, people, sessions, free)` and their log-likelihoods, from those `now`.

    `normal` has the centres and the root of the population's distribution of the positions.
    """
    present, centres = (x.transpose(3, 0, 2, 1)[:, None] for x in (now[0], normal[0]))
    root, inverse_root = (
        x.transpose(1, 2, 0)[:, :, None, :, None, None] for x in (normal[1], np.linalg.inv(normal[1]))
    )
    noise = rng.standard_normal((len(present), _TRIES, *present.shape[2:]))
    uniform, table = rng.random(noise.shape[1:]), np.indices(noise.shape[-2:], sparse=True)
    parts = np.sum(uniform >= proposal.starts[1:, None, None], axis=0)
    means, roots = (np.moveaxis(x, 0, -3)[..., parts, *table] for x in (proposal.means, proposal.roots))
    tried = np.where(uniform < 1.0 - _FROM_POPULATION, means + _times(roots, noise), centres + _times(root, noise))
    points = np.concatenate([present, tried], axis=1)

    def log_normal(mean: np.ndarray, inverse_root: np.ndarray) -> np.ndarray:
        standard = _times(inverse_root, points - mean)
        return -0.5 * np.einsum("i...,i...->...", standard, standard)

    prior = log_normal(centres, inverse_root) - np.linalg.slogdet(normal[1])[1][:, None, None]
    odds = np.full_like(prior, _FROM_POPULATION)
    for height, mean, back in zip(proposal.log_heights, proposal.means, proposal.inverse_roots, strict=True):
        odds += np.exp(np.clip(height + log_normal(mean[:, None, None], back[:, :, None, None]) - prior, -50.0, 600.0))
    logs = np.concatenate([now[1].mT[None], log_likelihood(stand_ins, tried)])
    taken = np.argmax(logs - np.log(odds * rng.standard_exponential(odds.shape)), axis=0)[None]
    return np.take_along_axis(points, taken[None], 1)[:, 0].transpose(1, 3, 2, 0), np.take_along_axis(logs, taken, 0)[
        0
    ].mT
