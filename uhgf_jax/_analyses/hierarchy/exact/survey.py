"""Looks over each subject's own posterior, for the gradient-free sampler's starts and proposals."""

from typing import NamedTuple

import numpy as np

from uhgf_jax._analyses.hierarchy.exact.moves import Leaps
from uhgf_jax._analyses.hierarchy.exact.normals import Sites
from uhgf_jax._inference.exploration import Mass
from uhgf_jax._inference.importance.adaptation import Weighted, adapt, weighted_draws, with_outskirts
from uhgf_jax._inference.importance.density import BLOCK, Density
from uhgf_jax._inference.importance.fitting import fitted
from uhgf_jax._inference.importance.mixture import Mixture
from uhgf_jax._inference.importance.weights import largest_power, normalised, resample
from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.teams import team_map

_PARTS = 8


class Survey(NamedTuple):
    mass: Mass
    pool: Weighted

    def mixture(self, visited: np.ndarray | None, rng: np.random.Generator) -> Mixture:
        """Of their own posterior, or once the group's subjects have `visited` some positions, of its part there."""
        points, log_densities, logs = self.pool
        if visited is not None:
            apart = (points - visited.mean(axis=0)[:, None]) / visited.std(axis=0)[:, None]
            logs = logs + 0.5 * np.sum(points**2, axis=0) - 3.0 * np.log1p(apart**2 / 5.0).sum(axis=0)
        # Flattened, so that a small mode gets a part of its own.
        logs = logs - 0.3 * np.where(np.isfinite(logs), log_densities, 0.0)
        return fitted(points, largest_power(logs, 0.02) * logs, _PARTS, rng).defended()


def survey(targets: Target, chains: int, seed: int) -> list[Survey | None]:
    """None for a subject who has no possible point."""

    def one(row: int) -> Survey | None:
        density, rng = Density(targets[row]), np.random.default_rng([seed, 1, row])
        if not (searches := [rounds for _ in range(2) if (rounds := adapt(density, rng))]):
            return None
        proposal = with_outskirts([rounds[-1] for rounds in searches], [rounds[0] for rounds in searches])
        pool = weighted_draws(density, proposal.defended(density.rough), 4 * BLOCK * density.size, rng)
        if not np.isfinite(pool.log_weights).any():
            return None
        logs = largest_power(pool.log_weights, 0.02) * pool.log_weights
        weights, starts = normalised(logs), resample(logs, chains, rng)
        covariance = np.atleast_2d(np.cov(pool.points, aweights=weights, bias=True)) + 1e-14 * np.eye(density.size)
        return Survey(Mass(pool.points.T[starts], -pool.log_densities[starts], pool.points @ weights, covariance), pool)

    return team_map(one, range(len(targets)))


def sites_of(masses: list[Mass]) -> Sites:
    """Each subject's own posterior, with the standard normal that stands for its prior divided out."""
    widths, axes = np.linalg.eigh([mass.covariance for mass in masses])
    precisions = np.maximum(1.0 / widths - 1.0, 0.0)
    pulls = (precisions + np.minimum(precisions, 1.0)) * np.einsum("spk,sp->sk", axes, [mass.mean for mass in masses])
    return Sites((axes * precisions[:, None]) @ axes.transpose(0, 2, 1), np.einsum("spk,sk->sp", axes, pulls))


def leaps_of(mixtures: list[Mixture]) -> Leaps:
    """With one number of parts for all: the spare ones have no height."""

    def filled(values: np.ndarray, spare: float) -> np.ndarray:
        return np.concatenate([values, np.full((_PARTS + 1 - len(values), *values.shape[1:]), spare)])

    rows = [map(filled, (x.log_heights, x.means, x.inverse_roots, x.freedom), (-1e30, 0.0, 0.0, 1.0)) for x in mixtures]
    return Leaps(*(np.array(field) for field in zip(*rows, strict=True)))  # type: ignore[arg-type]
