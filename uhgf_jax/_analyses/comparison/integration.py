"""The posterior over model frequencies, and its evidence, by sampling (Penny et al. 2010).

Variational Bayes takes people's models as known when it updates the frequencies. With prior counts under 1 that starves
a family of many alike models, and its bound on the evidence is loose by an amount that grows with the sample.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from uhgf_jax._analyses.comparison.tempering import Tempering
from uhgf_jax._analyses.comparison.urn import by_urn, resampled
from uhgf_jax._messages import FitWarning

# Standard errors of a probability: the one aimed at, and the one that is warned of.
_AIM, _MOST_ERROR = 0.003, 0.01
# Each sampler's budget is a count of operations, worth some seconds, so that results do not depend on the clock.
_URN_WORK, _TEMPERING_WORK, _FEWEST_RUNS = 3e9, 3e9, 8

Run = tuple[float, np.ndarray]


class Integral(NamedTuple):
    """`draws` is `(draws, models)`. `error` is the largest standard error of a family's frequency or exceedance."""

    log_evidence: float
    log_evidence_se: float
    frequency: np.ndarray
    exceedance: np.ndarray
    error: float
    draws: np.ndarray

    @property
    def worst_error(self) -> float:
        # A probability moves by at most a quarter of its log-odds.
        return max(self.error, 0.25 * self.log_evidence_se)


def _urn_runs(odds: np.ndarray, prior: np.ndarray, rng: np.random.Generator) -> Iterator[Run]:
    affordable = int(_URN_WORK / (len(odds) + 10) / (len(prior) + 5) / (1 + len(prior) / 1000))  # the cache overflows
    particles = int(np.clip(affordable // _FEWEST_RUNS, 250, 8000))
    for _ in range(max(affordable // particles, _FEWEST_RUNS)):
        yield by_urn(odds, prior, particles, rng)


def _tempered_runs(odds: np.ndarray, prior: np.ndarray, rng: np.random.Generator) -> Iterator[Run]:
    sampler, runs = Tempering(odds, prior, rng), 0
    while runs < _FEWEST_RUNS or sampler.evaluations * (len(odds) + 100 * len(prior)) < _TEMPERING_WORK:
        runs += 1
        yield sampler(rng)


def _pooled(runs: Iterator[Run], membership: np.ndarray, rng: np.random.Generator) -> Integral:
    """Takes independent runs until they agree closely enough, or run out."""
    logs, means, kept = [], [], []
    for log_evidence, draws in runs:
        shares = draws @ membership
        logs.append(log_evidence)
        means.append([shares.mean(axis=0), np.bincount(shares.argmax(axis=1), minlength=shares.shape[1]) / len(shares)])
        kept.append(draws[:: 1 + len(draws) // 1000].copy())
        weights = softmax(logs)
        mean = np.tensordot(weights, means, 1)
        error = np.sqrt(np.tensordot(weights**2, (means - mean) ** 2, 1).max())
        log_error = np.linalg.norm(weights - 1.0 / len(logs))
        if len(logs) >= _FEWEST_RUNS and max(error, 0.25 * log_error) < _AIM:
            break
    draws = np.concatenate(kept)[rng.permutation(resampled(np.repeat(logs, len(kept[0])), rng))]
    return Integral(logsumexp(logs) - np.log(len(logs)), float(log_error), mean[0], mean[1], error, draws)


def _odds(evidence: np.ndarray) -> np.ndarray:
    return np.exp(evidence - evidence.max(axis=1, keepdims=True)).clip(1e-16)


def integrate(evidence: np.ndarray, prior: np.ndarray, membership: np.ndarray) -> Integral:
    """From log evidences `(people, models)`, the Dirichlet prior's counts, and each model's family as 0s and 1s."""
    odds, rng = _odds(evidence), np.random.default_rng(0)
    # With few people a model, or very many models, most frequencies are all but 0, and tempering misses modes.
    sparse = len(odds) < 3 * len(prior) or len(prior) > 100
    found = _pooled((_urn_runs if sparse else _tempered_runs)(odds, prior, rng), membership, rng)
    if found.worst_error > _MOST_ERROR and not sparse and len(odds) <= 1000:
        other = _pooled(_urn_runs(odds, prior, rng), membership, rng)
        # A sampler that has missed a mode can still look precise, but its evidence is then the lower.
        found = max(found, other, key=lambda one: one.log_evidence - 2.0 * one.log_evidence_se)
    return found._replace(log_evidence=found.log_evidence + evidence.max(axis=1).sum())


def attributions_and_slopes(evidence: np.ndarray, draws: np.ndarray, membership: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each person's chance of each model, and how each family's frequency changes with each log evidence."""
    odds, draws = _odds(evidence), draws[: max(10_000_000 // len(evidence), 1000)]
    inverse, shares = 1.0 / (odds @ draws.T) / len(draws), draws @ membership
    # The derivative of a posterior mean by a log evidence is its covariance with that attribution.
    slopes = [odds * (inverse @ (draws * (share - share.mean())[:, None])) for share in shares.T]
    return odds * (inverse @ draws), np.array(slopes)


def warn_if_rough(probability: float, log_odds_se: float, error: float = 0.0) -> None:
    """For a probability made from sampled evidences, and the standard error of whatever else is reported."""
    if (error := max(error, probability * (1.0 - probability) * log_odds_se)) > _MOST_ERROR:
        warnings.warn(
            f"With so many models, these probabilities have a Monte Carlo standard error of {error:.2f} or more. "
            "For more digits, compare fewer models.",
            FitWarning,
            stacklevel=4,
        )
