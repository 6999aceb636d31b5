"""Adaptive importance sampling: a proposal that narrows from the prior to the posterior, round by round."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uhgf_jax._inference.importance.density import BLOCK, Density
from uhgf_jax._inference.importance.fitting import fitted
from uhgf_jax._inference.importance.mixture import Mixture
from uhgf_jax._inference.importance.weights import largest_power

_MOST_ROUNDS, _PARTS = 30, 12
_EFFECTIVE_SHARE = 0.1
_OUTSKIRTS = 0.2


class Weighted(NamedTuple):
    points: np.ndarray
    log_densities: np.ndarray
    log_weights: np.ndarray


def weighted_draws(density: Density, proposal: Mixture, count: int, rng: np.random.Generator) -> Weighted:
    points, proposed = proposal.draw_with_density(count, rng)
    log_densities = density(points)
    return Weighted(points, log_densities, log_densities - proposed)


def with_outskirts(core: Sequence[Mixture], outskirts: Sequence[Mixture]) -> Mixture:
    """Fits to a flatter posterior keep some points in the places where a second mode would be."""
    return Mixture.of([Mixture.of(core), Mixture.of(outskirts)], [1.0 - _OUTSKIRTS, _OUTSKIRTS])


def adapt(density: Density, rng: np.random.Generator) -> list[Mixture]:
    """Each round's proposal in a search that starts at the prior; none if it finds no possible point."""
    proposal, count = Mixture.wide(density.size), BLOCK * (2 + density.size // 3)
    found, best, stalled = list[Mixture](), -np.inf, 0
    while len(found) < _MOST_ROUNDS + 4 * density.size:
        drawn = weighted_draws(density, proposal, count, rng)
        if not np.isfinite(drawn.log_weights).any():
            if (stalled := stalled + 1) > 8:
                break
            continue
        # Tempered until enough points count, so that no part of the posterior is dropped on one round's luck.
        power = largest_power(drawn.log_weights, _EFFECTIVE_SHARE)
        found.append(fitted(drawn.points, power * drawn.log_weights, _PARTS, rng))
        proposal, height = (
            found[-1].defended(density.rough),
            np.quantile(drawn.log_densities[np.isfinite(drawn.log_weights)], 0.9),
        )
        best, stalled = max(best, height), 0 if height > best + 0.5 else stalled + 1
        if (power == 1.0 and len(found) > 1) or stalled >= 3:
            break
    return found
