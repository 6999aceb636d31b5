"""The variational posterior over a population's model frequencies (Stephan et al. 2009; Rigoux et al. 2014)."""

from typing import NamedTuple

import numpy as np
from scipy import special


class Frequencies(NamedTuple):
    """`free_energy` is a lower bound on the log evidence for random effects."""

    counts: np.ndarray
    attributions: np.ndarray
    free_energy: float


def _log_beta(alpha: np.ndarray) -> float:
    return special.gammaln(alpha).sum() - special.gammaln(alpha.sum())


def fit_frequencies(evidence: np.ndarray, prior: np.ndarray, tolerance: float = 1e-10) -> Frequencies:
    """From log evidences, `(subjects, models)`, and the Dirichlet prior's counts."""
    counts, odds = prior, np.exp(evidence - evidence.max(axis=1, keepdims=True))
    for step in range(100_000):
        # At first by the prior's means: the expected log of a small count would rule its model out unheard.
        weights = (np.exp(special.digamma(counts)) if step else prior) + 1e-200
        counts, before = prior + weights * ((1.0 / (odds @ weights)) @ odds), counts
        if np.abs(counts - before).max() < tolerance:
            break
    attributions = odds * weights / (odds @ weights)[:, None]
    # With counts = prior + summed attributions, the terms in the expected log frequencies cancel.
    free_energy = np.sum(attributions * evidence + special.entr(attributions)) + _log_beta(counts) - _log_beta(prior)
    return Frequencies(counts, attributions, free_energy)


def omnibus_risk(evidence: np.ndarray, prior: np.ndarray, log_evidence: float) -> float:
    """The probability that the frequencies are exactly the prior's means, from the evidence that they are not."""
    return float(special.expit(special.logsumexp(evidence, axis=1, b=prior / prior.sum()).sum() - log_evidence))


def exceedance_of(counts: np.ndarray) -> np.ndarray:
    """A Dirichlet is a set of gamma variables, normalised: integrate the chance that each is the largest."""

    bounds = special.gammaincinv(counts.max(), 1e-14), special.gammainccinv(counts.max(), 1e-14)
    x = np.geomspace(max(bounds[0], 1e-300), bounds[1], 20001)[:, None]
    density = np.exp(counts * np.log(x) - x - special.gammaln(counts))  # of log x
    below = special.gammainc(counts, x)
    chances = np.array([density[:, k] @ np.delete(below, k, axis=1).prod(axis=1) for k in range(len(counts))])
    return chances / chances.sum()
