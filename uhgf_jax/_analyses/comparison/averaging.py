"""Bayesian model averaging (Penny et al. 2010)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.comparison.evidences import evidence_tables, observations
from uhgf_jax._analyses.comparison.models import check_evidence, select
from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._inference.result import Result


def _mixture(samples: list[np.ndarray], shares: np.ndarray) -> list[float]:
    weights = np.concatenate([np.full(len(x), share / len(x)) for x, share in zip(samples, shares, strict=True)])
    values = np.concatenate(samples)
    mean = weights @ values
    quantiles = np.quantile(values, [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf")
    return [mean, np.sqrt(weights @ (values - mean) ** 2), *quantiles]


def average_models(fits: Mapping[str, Any], *, prior_count: float = 1.0) -> pd.DataFrame:
    """Each subject's posterior of the parameters that are free in every model, mixed over the models.

    A model's weight is the probability that the person follows it in all their sessions, from `compare_models`. A
    shared name must mean the same in all. The result has a row a series and parameter: `mean`, `sd`, `lower_95`,
    `median` and `upper_95`, NaN for a series without observations and for a person who lacks an evidence.

    Args:
        fits: A model's name to its result of `fit_posterior` or `fit_map`.
        prior_count: As for `compare_models`.
    """
    table = evidence_tables(fits, "log_evidence")[0]
    if not all(isinstance(fits[name], Result) for name in fits):
        raise TypeError("average_models needs the fits themselves, not only their evidences.")
    shared = [name for name in fits[next(iter(fits))].free if all(name in fit.free for fit in fits.values())]
    if not shared:
        raise ValueError("No parameter is free in all of these models. Average over some of them, such as one family.")
    check_evidence(table, prior_count)
    first, rows = fits[next(iter(fits))], {}
    cohort, attributions = as_cohort(first.trials), select(table, None, prior_count).attributions
    for (subject, count), person in zip(observations(first).items(), cohort.people, strict=True):
        if not count or person not in attributions.index:
            continue
        own = [fit if fit.subjects is None else fit[subject] for fit in fits.values()]
        for name in shared:
            rows[subject, name] = _mixture([fit._marginal(name) for fit in own], attributions.loc[person].to_numpy())
    index = pd.MultiIndex.from_product([cohort.subjects, shared], names=["subject", "parameter"])
    columns = ["mean", "sd", "lower_95", "median", "upper_95"]
    return pd.DataFrame([rows.get(key, [np.nan] * 5) for key in index], index, columns)
