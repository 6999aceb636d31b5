"""Summaries of chains: rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021)."""

import numpy as np
from numpyro.diagnostics import gelman_rubin
from scipy.special import ndtri

SUMMARY_COLUMNS = ("mean", "sd", "lower_95", "median", "upper_95", "ess", "r_hat")


def _split_ranks(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    _, which, ties = np.unique(halves, return_inverse=True, return_counts=True)  # scipy.stats is slow to import
    ranks = (np.cumsum(ties) - 0.5 * (ties - 1))[which]
    return ndtri((ranks.reshape(halves.shape) - 0.375) / (halves.size + 0.25))


def _effective_size(chains: np.ndarray) -> float:
    """By Geyer's initial monotone sequence, and at most N log10 N, as in Stan and ArviZ. NumPyro's has no bound."""
    length = chains.shape[1]
    if np.ptp(chains) == 0:
        return np.nan
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    within, overall = covariance[0] * length / (length - 1), covariance[0] + chains.mean(axis=1).var(ddof=1)
    correlation = np.r_[1.0, 1.0 - (within - covariance[1:]) / overall]
    pairs = correlation[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    # Half of the pair that ends the sequence counts too, which steadies the estimate for antithetic chains.
    rest = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0.0)
    time = 2.0 * np.minimum.accumulate(pairs[:last]).sum() - 1.0 + rest
    return chains.size / max(time, 1.0 / np.log10(chains.size))


def summarise(draws: np.ndarray) -> dict[str, float]:
    """`SUMMARY_COLUMNS` of one quantity's draws, `(chains, draws)`."""
    if np.isnan(draws).any():
        return dict.fromkeys(SUMMARY_COLUMNS, np.nan)
    bulk, tails = _split_ranks(draws), _split_ranks(np.abs(draws - np.median(draws)))
    with np.errstate(all="ignore"):
        mixing = _effective_size(bulk), np.maximum(gelman_rubin(bulk), gelman_rubin(tails))
    values = draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975]), *mixing
    return dict(zip(SUMMARY_COLUMNS, map(float, values), strict=True))


def sampling_status(quantities: list[np.ndarray], diverging: np.ndarray) -> str:
    """The gravest fault of a run, or "converged". Every array is `(chains, draws)`."""
    summaries = [summarise(draws) for draws in quantities]
    if not all(summary["r_hat"] <= 1.05 for summary in summaries):
        return "high_r_hat"
    if diverging.mean() > 0.005:
        return "divergences"
    return "converged" if all(summary["ess"] >= 50 * len(diverging) for summary in summaries) else "low_ess"
