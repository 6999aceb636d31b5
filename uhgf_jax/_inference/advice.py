"""What each status means and what to do about it."""

import warnings
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import FitWarning
from uhgf_jax._models.agent import Model, learner_of
from uhgf_jax._models.cautions import naming, warn_of_runaway
from uhgf_jax._models.filter import refuse_wrong_definition
from uhgf_jax._spelling import argument, function

_NOT_CAUSED_BY_RUNAWAYS = ("step_limit", "no_finite_start", "no_observations")


def _advice() -> dict[str, str]:
    posterior, draws = function("fit_posterior"), argument("draws")
    return {
        "step_limit": f"The search ran out of steps. Raise {argument('max_steps')}.",
        "rough_surface": (
            "The best point lies on a kink or jump of the likelihood, so its standard errors and evidence "
            f"are a rough guide. Use {posterior}, which needs no smoothness."
        ),
        "hessian_not_positive_definite": (
            "The Hessian is not positive definite, so there are no standard errors and no evidence. "
            f"Use {posterior}, which needs no Hessian; or fix a parameter, or narrow its prior."
        ),
        "no_finite_start": (
            "The likelihood is -inf wherever the priors lead. Check that the priors and the response model allow "
            f"these data, and for an HGF use {argument('update', 'uhgf')}."
        ),
        "no_observations": "There is nothing to score: every value is missing.",
        "unsettled": (
            "The posterior is too rough or too far from the priors to be settled, so its draws and evidence cannot be "
            f"trusted. Raise {draws}, fix a parameter or bring the priors nearer; and compare the results of two seeds."
        ),
        "high_r_hat": (
            f"R-hat is above 1.05: the chains disagree. Raise {argument('warmup')} and {draws}, or narrow the priors."
        ),
        "divergences": (
            f"Over 0.5% of draws diverged. Raise {argument('target_accept')} towards 0.99, or narrow the priors."
        ),
        "low_ess": f"The effective sample size is under 50 a chain. Raise {draws}.",
    }


def _other_method(method: str) -> str:
    """What suits a rough likelihood better."""
    return {
        "nuts": f" Or use {function('fit_posterior')}, which takes no gradients and also gives the evidence.",
        "hierarchical nuts": f" Or use {argument('method', 'gibbs')}, which takes no gradients.",
    }.get(method, "")


def warn_of_second_modes(fit: Any, data: Trials | Cohort) -> None:
    if (gaps := getattr(fit, "second_mode_gap", None)) is not None and np.isfinite(gaps).any():
        warnings.warn(
            f"second_mode{naming(getattr(data, 'subjects', None), np.isfinite(gaps))}: The searches ended at distinct "
            "modes of similar height, so quite other estimates fit about as well. Standard errors and evidence are "
            f"those of the highest alone. Use {function('fit_posterior')}, which weighs them all.",
            FitWarning,
            stacklevel=3,
        )


def warn_about(
    model: Model, data: Trials | Cohort, statuses: np.ndarray, runaway: Any = False, method: str = "map"
) -> None:
    """One warning for each kind of trouble, naming the subjects that have it, if there is a status for each."""
    learner = Learner() if model is None else learner_of(model)  # a record lacks a user's own model
    subjects = data.subjects if isinstance(data, Cohort) and len(data) == len(statuses) else None
    if np.isin(statuses, ("no_finite_start", "no_observations")).all():
        refuse_wrong_definition(learner, data, lambda: statuses == "no_finite_start")
    for trouble, advice in _advice().items():
        if np.any(statuses == trouble):
            if trouble not in _NOT_CAUSED_BY_RUNAWAYS:
                advice += _other_method(method)
            if trouble not in _NOT_CAUSED_BY_RUNAWAYS and learner._runaway_advice:
                advice += f" Beliefs that run away can cause this. {learner._runaway_advice}"
            warnings.warn(f"{trouble}{naming(subjects, statuses == trouble)}: {advice}", FitWarning, stacklevel=3)
    further = f" Laplace's intervals and evidence are then unreliable: use {function('fit_posterior')}."
    warn_of_runaway(learner, subjects, runaway, further, stacklevel=4)
