"""Spends on one subject as much as their posterior needs, and says how far the result can be trusted."""

from typing import NamedTuple

import numpy as np

from uhgf_jax._inference.importance.adaptation import Weighted, adapt, weighted_draws, with_outskirts
from uhgf_jax._inference.importance.density import BLOCK, Density
from uhgf_jax._inference.importance.mixture import Mixture, fitted
from uhgf_jax._inference.importance.smc import temper
from uhgf_jax._inference.importance.weights import effective_size, largest_power, log_mean, pareto_k, resample

CHAINS = 4
# Each stage's points, in units of the first's.
_GROWTH = (1, 1, 2, 3, 4, 4)
_FIRST_SMC_STAGE = 2
# The standard error of the log evidence that ends the work at each stage, and the one that settles a subject.
_GOOD_ERRORS = (0.02, 0.03, 0.04, 0.06, 0.08, 0.08)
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


def _by_importance(drawn: Weighted, draws: int, rng: np.random.Generator) -> Estimate:
    logs = drawn.log_weights
    kept, k = resample(logs, CHAINS * draws, rng), pareto_k(logs)
    # With a heavy tail, most samples lack the few points that would show the true variance.
    error = np.sqrt(max(1.0 / effective_size(logs) - 1.0 / len(logs), 0.0)) * (1.0 + 3.0 * np.clip(k - 0.4, 0.0, 0.6))
    ess = effective_size(np.log(np.unique(kept, return_counts=True)[1]))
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


def _doubting(estimate: Estimate, earlier: Estimate | None) -> Estimate:
    """Both samplers err low when they miss some mass, so an earlier, higher evidence widens the error."""
    excess = 0.0 if earlier is None else max(earlier.log_evidence - estimate.log_evidence - earlier.error, 0.0)
    return estimate._replace(error=float(np.hypot(estimate.error, excess)))


def settle(density: Density, draws: int, rng: np.random.Generator) -> Estimate | None:
    """None if no point is possible. Each stage's estimate comes from fresh points, which its proposal never saw."""
    searches = [rounds for _ in range(CHAINS) if (rounds := adapt(density, rng))]
    if not searches:
        return None
    proposal = with_outskirts([rounds[-1] for rounds in searches], [rounds[len(rounds) // 3] for rounds in searches])
    unit = BLOCK * int(np.ceil(max(8192 * np.clip(2 ** (0.4 * (density.size - 3)), 1, 6), 2 * CHAINS * draws) / BLOCK))
    stages: list[Weighted] = []
    estimate = None
    for stage, (growth, good) in enumerate(zip(_GROWTH, _GOOD_ERRORS, strict=True)):
        stages.append(weighted_draws(density, proposal.defended(), growth * unit, rng))
        if not np.isfinite(stages[-1].log_weights).any():
            return None
        estimate, earlier = _doubting(_by_importance(stages[-1], draws, rng), estimate), estimate
        confirmed = earlier is None or earlier.error < 3.0 * good
        if estimate.error < good and confirmed and (earlier is not None or estimate.pareto_k < 0.7):
            break
        if stage + 1 == len(_GROWTH):
            break
        pool = Weighted(*(np.concatenate(series, axis=-1) for series in zip(*stages[-3:], strict=True)))
        proposal = Mixture.of([proposal, _refitted(pool, 8 if stage == 0 else 16, rng)], [0.35, 0.65])
        if stage + 1 >= _FIRST_SMC_STAGE and estimate.error > good:
            # Its moves follow ridges and fill a mode in which importance sampling has only a point or two.
            run = temper(density, proposal.defended(), 4 * BLOCK, rng)
            proposal = Mixture.of([proposal, fitted(run.points, np.zeros(4 * BLOCK), 12, rng)], [0.7, 0.3])
        proposal = proposal.thinned()
    assert estimate is not None
    if estimate.error >= SETTLED_ERROR and (tempered := _by_smc(density, proposal.defended(), draws, rng)):
        estimate = min(estimate, _doubting(tempered, estimate._replace(error=0.0)), key=lambda one: one.error)
    estimate = estimate._replace(error=float(np.hypot(estimate.error, _ERROR_PER_STAGE * stage)))
    if estimate.error < SETTLED_ERROR:
        return estimate
    return estimate._replace(error=max(estimate.error, _UNSETTLED_ERROR), status="unsettled")
