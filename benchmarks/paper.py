"""The four simulations of Mathys et al. (2026), by this library's kernels, beside the paper's figures.

    python -m benchmarks.paper [SERIES]

SERIES is data/suff_stat.csv of UnboundedHGF.jl. Without it, a seeded series with the same regimes is used.
"""

import argparse
from functools import partial

import jax
import numpy as np
from scipy.special import logsumexp

import uhgf_jax as hgf
from uhgf_jax.kernels import Gaussian, VolatilityChild, classic_update, uhgf_update

STANDARD = {"variance_u": 1000.0, "variance0_x1": 200.0, "mean0_x2": 1.0, "omega_x1": 2.0, "omega_x2": -1.0}


def divergence_from_exact(prior, children, approximation, *, as_published=False):
    """KL(variational posterior || approximation) by quadrature, for vectors of cases.

    The paper's figures count log(p / q) as 50 wherever q is under 1e-300.
    """
    x = np.linspace(-60, 60, 12001)[:, None]
    energy = -0.5 * (x - prior.mean) ** 2 / prior.variance
    for child in children:
        variance = child.previous_variance + np.exp(child.kappa * x + child.offset)
        energy = energy - 0.5 * (np.log(variance) + child.beta / variance)
    log_mass = energy - logsumexp(energy, axis=0)
    mean, variance = map(np.asarray, approximation)
    variance = np.where(variance > 0, variance, np.nan)
    log_gaussian = -0.5 * (np.log(2 * np.pi * variance) + (x - mean) ** 2 / variance)
    log_ratio = log_mass - np.log(x[1] - x[0]) - log_gaussian
    return np.sum(np.exp(log_mass) * np.where(as_published & (log_gaussian < np.log(1e-300)), 50, log_ratio), axis=0)


def canonical_cases():
    """The prior and the child at the paper's 488 points."""
    ratio, gamma = (x.ravel() for x in np.meshgrid([1, 2, 5, 10, 20, 50, 100, 200], np.linspace(-15, 15, 61)))
    return Gaussian(gamma, np.full_like(gamma, 2.0)), [VolatilityChild(1.0, 0.0, 0.005, 0.005 * ratio)]


def approximation_quality():
    prior, children = canonical_cases()
    classic = partial(divergence_from_exact, prior, children, classic_update(prior, children, prior.mean, prior.mean))
    return {
        "classic failures of 488": np.isnan(classic()).sum(),
        "classic mean KL": np.nanmean(classic()),
        "the same, as the paper counts": np.nanmean(classic(as_published=True)),
        "uHGF mean KL": divergence_from_exact(prior, children, uhgf_update(prior, children)).mean(),
    }


def both_filters(params, series):
    return (hgf.run_filter(hgf.continuous_hgf(update=update), params, series) for update in ("classic", "uhgf"))


def standard_conditions(series):
    classic, unbounded = both_filters(STANDARD, series)
    return {
        "level-1 RMSE": np.sqrt(np.mean((classic["x1"].mean - unbounded["x1"].mean) ** 2)),
        "largest level-2 difference": np.max(np.abs(classic["x2"].mean - unbounded["x2"].mean)),
        "uHGF log-likelihood": hgf.log_likelihood(hgf.continuous_hgf(), STANDARD, series),
    }


def extreme_errors(series):
    classic, unbounded = both_filters(STANDARD | {"omega_x2": 2.0}, series)
    return {
        "classic breaks at step": np.nan if classic.valid.all() else np.argmin(classic.valid) + 1,
        "uHGF least level-2 precision": unbounded["x2"].precision.min(),
    }


def grid(series, size):
    omega_x1, omega_x2 = (x.ravel() for x in np.meshgrid(*[np.linspace(-16, 2, size)] * 2))
    return {
        "mean0_x1": series[0],
        "variance0_x1": 100.0,
        "variance_u": 100.0,
        "omega_x1": omega_x1,
        "omega_x2": omega_x2,
    }


def coverage(series):
    return {
        f"{label} completes of 32,761": np.isfinite(
            hgf.batch_log_likelihood(hgf.continuous_hgf(update=update), grid(series, 181), series)
        ).sum()
        for label, update in (("classic", "classic"), ("uHGF", "uhgf"))
    }


# The paper gives these to two or three digits. The rest, and the log-likelihood, are independent reference values.
PUBLISHED = {
    "classic failures of 488": "31",
    "classic mean KL": "21.13",
    "the same, as the paper counts": "1.34",
    "uHGF mean KL": "0.023",
    "level-1 RMSE": "5.1302",
    "largest level-2 difference": "2.3139",
    "uHGF log-likelihood": "-1593.4720999",
    "classic breaks at step": "115",
    "uHGF least level-2 precision": "0.15277",
    "classic completes of 32,761": "25331",
    "uHGF completes of 32,761": "32761",
}


def to_published_digits(results):
    return {name: f"{float(value):.{len(PUBLISHED[name].partition('.')[2])}f}" for name, value in results.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("series", nargs="?")
    path = parser.parse_args().series
    jax.config.update("jax_enable_x64", True)
    if path is None:
        print("No series given: using a seeded one with the paper's regimes, so simulations 2 to 4 will differ.")
    series = (hgf.example_series() if path is None else hgf.read_trials(path, inputs=1)).inputs
    print(f"{'':34}{'ours':>15}{'reference':>15}")
    runs = approximation_quality(), standard_conditions(series), extreme_errors(series), coverage(series)
    for number, results in enumerate(runs, 1):
        for name, ours in to_published_digits(results).items():
            print(f"{number}  {name:31}{ours:>15}{PUBLISHED[name]:>15}")


if __name__ == "__main__":
    main()
