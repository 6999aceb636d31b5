"""Warnings about beliefs and defaults that are valid, but almost surely not what the user meant."""

import warnings
from collections.abc import Sequence
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._data.scales import spread
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import REAL, Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import FitWarning, listing

# Log-odds of 50 are a certainty of 1 - 1e-22, which no run of outcomes supports.
RUNAWAY_LOG_ODDS = 50.0


def naming(subjects: Sequence[str] | None, affected: Any) -> str:
    """The subjects for whom `affected` is true, in brackets; nothing for one series."""
    return "" if subjects is None else f" (subjects {listing(compress(subjects, affected), 8)})"


def warn_of_runaway(
    learner: Learner, subjects: Sequence[str] | None, runaway: Any, further: str = "", stacklevel: int = 3
) -> None:
    if np.any(runaway):
        warnings.warn(
            f"runaway{naming(subjects, runaway)}: The log-odds beliefs run away past {RUNAWAY_LOG_ODDS:g}, which no "
            f"outcomes support and which makes the likelihood rough. {learner._runaway_advice or 'Lower the omegas.'}"
            + further,
            FitWarning,
            stacklevel=stacklevel,
        )


def warn_of_runaway_in(learner: Learner, trajectory: Any, data: Trials | Cohort) -> None:
    if sizes := [np.abs(np.atleast_2d(trajectory[name].mean)) for name in learner._log_odds_states]:
        runaway = np.any(np.array(sizes) > RUNAWAY_LOG_ODDS, axis=(0, 2))
        warn_of_runaway(learner, getattr(data, "subjects", None), runaway)


def values_from_data(learner: Learner, params: Params, trials: Trials) -> dict[str, float]:
    """What a fit of these trials would fix by itself, of the parameters that `params` leaves out."""
    if all(learner.binary_inputs) and not learner._untested:
        return {}
    priors = dict(learner.default_priors(trials)) | dict(params)
    priors = learner._implied_values(priors, trials) | priors
    return {name: float(value) for name, value in priors.items() if name not in params and isinstance(value, Real)}


def warn_of_distant_defaults(learner: Learner, params: Params, data: Trials | Cohort) -> None:
    trials, table = as_cohort(data)[0], learner._parameters
    distant = [
        f"{name}={value:.4g} (default {table[name].default:g})"
        for name, value in values_from_data(learner, params, trials).items()
        if name in table and table[name].domain == REAL and abs(value - table[name].default) > 3 * spread(trials.inputs)
    ]
    if distant:
        warnings.warn(
            f"Some defaults are far from these inputs, and a fit would instead fix {listing(distant)}. "
            "Give those values, so that this run and a fit assume the same model.",
            FitWarning,
            stacklevel=3,
        )
