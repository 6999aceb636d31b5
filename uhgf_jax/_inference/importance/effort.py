"""Spends on one subject as much as their posterior needs, and says how far the result can be trusted."""

from typing import NamedTuple

import numpy as np

from uhgf_jax._inference.importance.adaptation import Weighted, adapt, weighted_draws, with_outskirts
from uhgf_jax._inference.importance.density import BLOCK, Density
from uhgf_jax._inference.importance.fitting import fitted
from uhgf_jax._inference.importance.mixture import Mixture
from uhgf_jax._inference.importance.smc import temper
from uhgf_jax._inference.importance.weights import effective_size, largest_power, log_mean, pareto_k, resample

CHAINS = 4
_FEWEST_POINTS = 8192
# Each stage's points, in units of the first's.
_GROWTH = (1, 1, 2, 4, 6, 8)
_FIRST_SMC_STAGE = 2
# The standard error of the log evidence that ends the work at each stage, and the one that settles a subject.
_GOOD_ERRORS = np.array([0.02, 0.03, 0.04, 0.06, 0.08, 0.08])
SETTLED_ERROR = 0.2
_UNSETTLED_ERROR = 1.0
# A posterior that needed more stages is rougher, and likelier to have a small mode that no stage has seen.
_ERROR_PER_STAGE = 0.015


class Estimate(NamedTuple):
    """`positions` is `(chains, draws, free)`, and `ess` is what those draws are worth."""

    positions: np.ndarray
    log_evidence: float
    error: float
    ess: float
    pareto_k: float
    sampler: str
    status: str = "converged"


def _error(logs: np.ndarray) -> tuple[float, float]:
    """Of the log evidence, and the weights' Pareto k."""
    plain, k = np.sqrt(max(1.0 / effective_size(logs) - 1.0 / len(logs), 0.0)), pareto_k(logs)
    # With a heavy tail, most samples lack the few points that would show the true variance.
    return plain * (1.0 + 3.0 * np.clip(k - 0.4, 0.0, 0.6)), k


def _by_importance(drawn: Weighted, draws: int, rng: np.random.Generator) -> Estimate:
    logs = drawn.log_weights
    kept, (error, k) = resample(logs, CHAINS * draws, rng), _error(logs)
    ess = len(kept) ** 2 / np.sum(np.bincount(kept) ** 2)
    return Estimate(drawn.points.T[kept].reshape(CHAINS, draws, -1), log_mean(logs), error, ess, k, "importance")


def _by_smc(density: Density, start: Mixture, draws: int, rng: np.random.Generator) -> Estimate | None:
    """From independent runs, two for each chain, whose scatter gives the error."""
    count = BLOCK * max(4, -(-draws // (2 * BLOCK)))
    runs = [temper(density, start, count, rng) for _ in range(2 * CHAINS)]
    logs = np.array([run.log_evidence for run in runs])
    if not np.isfinite(logs).all():
        return None
    points = np.concatenate([run.points for run in runs], axis=1).T.reshape(CHAINS, 2 * count, -1)
    positions = points[:, rng.permutation(2 * count)[:draws]]
    # Widened from the normal's to Student's interval, as the scatter is itself estimated.
    error = 1.2 * logs.std(ddof=1) / np.sqrt(len(logs))
    means = np.array([run.points.mean(axis=1) for run in runs])
    ess = len(runs) * np.min(points.var(axis=(0, 1)) / means.var(axis=0, ddof=1))
    return Estimate(positions, log_mean(logs), error, min(ess, CHAINS * draws), np.nan, "smc")


def _refitted(pool: Weighted, parts: int, rng: np.random.Generator) -> Mixture:
    flatter = pool.log_weights - 0.5 * np.where(np.isfinite(pool.log_densities), pool.log_densities, 0.0)
    share = min(0.1, 100.0 * parts / len(pool.log_weights))
    core, outskirts = (
        fitted(pool.points, largest_power(logs, share) * logs, most, rng)
        for logs, most in ((pool.log_weights, parts), (flatter, parts // 2))
    )
    return with_outskirts([core], [outskirts])


def _whole_blocks(count: float) -> int:
    return BLOCK * int(np.ceil(count / BLOCK))


def _joined(parts: list[Weighted]) -> Weighted:
    return Weighted(*(np.concatenate(series, axis=-1) for series in zip(*parts, strict=True)))


def _doubting(estimate: Estimate, earlier: Estimate | None) -> Estimate:
    """Both samplers err low when they miss some mass, so an earlier, higher evidence widens the error."""
    excess = 0.0 if earlier is None else max(earlier.log_evidence - estimate.log_evidence - earlier.error, 0.0)
    return estimate._replace(error=float(np.hypot(estimate.error, excess)))


def _stage(density: Density, proposal: Mixture, count: int, good: float, rng: np.random.Generator) -> Weighted:
    """With up to as many points again, if those would make the error `good`."""
    drawn = weighted_draws(density, proposal, count, rng)
    if np.isfinite(drawn.log_weights).any() and 1.0 < (need := (_error(drawn.log_weights)[0] / good) ** 2) < 2.0:
        return _joined([drawn, weighted_draws(density, proposal, _whole_blocks((1.3 * need - 1.0) * count), rng)])
    return drawn


def _searched(density: Density, rng: np.random.Generator) -> Mixture | None:
    searches = [rounds for _ in range(1 if density.size < 4 else 2) if (rounds := adapt(density, rng))]
    if not searches:
        return None
    return with_outskirts([rounds[-1] for rounds in searches], [rounds[len(rounds) // 3] for rounds in searches])


def _agree(density: Density, sketch: Density, proposal: Mixture, rng: np.random.Generator) -> bool:
    points = proposal.draw(BLOCK, rng)
    return bool(np.isclose(density(points), sketch(points), rtol=0.0, atol=0.02).mean() > 0.8)


def settle(
    density: Density, draws: int, rng: np.random.Generator, sketch: Density | None = None, slack: float = 1.0
) -> Estimate | None:
    """None if no point is possible. Each stage's estimate comes from fresh points, which its proposal never saw.

    `sketch` is a quicker likeness of the density. Where it holds, it does the work that only shapes the proposal.
    `slack` multiplies the error that ends the work.
    """
    proposal = None if sketch is None else _searched(sketch, rng)
    if sketch is None or proposal is None or not _agree(density, sketch, proposal, rng):
        sketch, proposal = density, _searched(density, rng)
    if proposal is None:
        return None
    fewest = _FEWEST_POINTS / slack**2
    unit = 0.5 * fewest * np.clip(2 ** (0.4 * (density.size - 3)), 1, 6)
    stages: list[Weighted] = []
    estimate = None
    for stage, (growth, good) in enumerate(zip(_GROWTH, np.minimum(slack * _GOOD_ERRORS, 0.1), strict=True)):
        count, last = _whole_blocks(max(growth * unit, fewest, 2 * CHAINS * draws)), stage + 1 == len(_GROWTH)
        # One stage that looks good after one that was far off may be luck, and so cannot end the work.
        may_end = last or estimate is None or estimate.error < 3.0 * good
        stages.append(_stage(density if may_end else sketch, proposal.defended(density.rough), count, good, rng))
        if not np.isfinite(stages[-1].log_weights).any():
            return None
        estimate = _doubting(_by_importance(stages[-1], draws, rng), estimate)
        if last or (may_end and estimate.error < good and (stage > 0 or estimate.pareto_k < 0.7)):
            break
        proposal = Mixture.of([proposal, _refitted(_joined(stages[-3:]), 16, rng)], [0.35, 0.65]).thinned()
        if stage + 1 >= _FIRST_SMC_STAGE and estimate.error > good:
            # Its moves follow ridges and fill a mode in which importance sampling has only a point or two.
            run = temper(sketch, proposal.defended(density.rough), 4 * BLOCK, rng)
            proposal = Mixture.of([proposal, fitted(run.points, np.zeros(4 * BLOCK), 12, rng)], [0.7, 0.3]).thinned()
    assert estimate is not None
    if estimate.error >= SETTLED_ERROR and (tempered := _by_smc(density, proposal.defended(density.rough), draws, rng)):
        estimate = min(estimate, _doubting(tempered, estimate._replace(error=0.0)), key=lambda one: one.error)
    estimate = estimate._replace(error=float(np.hypot(estimate.error, _ERROR_PER_STAGE * stage)))
    if estimate.error < SETTLED_ERROR:
        return estimate
    return estimate._replace(error=max(estimate.error, _UNSETTLED_ERROR), status="unsettled")
