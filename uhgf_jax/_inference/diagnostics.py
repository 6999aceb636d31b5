"""Summaries of chains: rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021)."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata

SUMMARY_COLUMNS = ("mean", "sd", "lower_95", "median", "upper_95", "ess", "r_hat")


def _split_ranks(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    return ndtri((rankdata(halves).reshape(halves.shape) - 0.375) / (halves.size + 0.25))


def summarise(draws: np.ndarray) -> dict[str, float]:
    """`SUMMARY_COLUMNS` of one quantity's draws, `(chains, draws)`."""
    if np.isnan(draws).any():
        return dict.fromkeys(SUMMARY_COLUMNS, np.nan)
    bulk, tails = _split_ranks(draws), _split_ranks(np.abs(draws - np.median(draws)))
    with np.errstate(all="ignore"):
        mixing = np.abs(effective_sample_size(bulk)), np.maximum(gelman_rubin(bulk), gelman_rubin(tails))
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
