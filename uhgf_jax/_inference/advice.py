"""What each status means and what to do about it."""

import warnings
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._messages import FitWarning
from uhgf_jax._models.agent import Model, learner_of
from uhgf_jax._models.cautions import naming, warn_of_runaway
from uhgf_jax._models.filter import refuse_wrong_definition

_ADVICE = {
    "step_limit": "The search ran out of steps. Raise max_steps.",
    "rough_surface": (
        "The best point lies on a kink or jump of the likelihood, so its standard errors and evidence "
        "are a rough guide. Narrow the priors, or use sample_posterior."
    ),
    "hessian_not_positive_definite": (
        "The Hessian is not positive definite, so there are no standard errors and no evidence. "
        "Fix a parameter, narrow its prior, or use sample_posterior."
    ),
    "no_finite_start": (
        "The likelihood is -inf wherever the priors lead. Check that the priors and the response model allow "
        "these data, and for an HGF use update='uhgf'."
    ),
    "no_observations": "There is nothing to score: every value is missing.",
    "high_r_hat": "R-hat is above 1.05: the chains disagree. Raise warmup and draws, or narrow the priors.",
    "divergences": "Over 0.5% of draws diverged. Raise target_accept towards 0.99, or narrow the priors.",
    "low_ess": "The effective sample size is under 50 a chain. Raise draws.",
}
_CAUSED_BY_RUNAWAYS = {"rough_surface", "hessian_not_positive_definite", "high_r_hat", "divergences", "low_ess"}


def warn_about(model: Model, data: Trials | Cohort, statuses: np.ndarray, runaway: Any = False) -> None:
    """One warning for each kind of trouble, naming the subjects that have it, if there is a status for each."""
    learner = learner_of(model)
    subjects = data.subjects if isinstance(data, Cohort) and len(data) == len(statuses) else None
    if np.isin(statuses, ("no_finite_start", "no_observations")).all():
        refuse_wrong_definition(learner, data, lambda: statuses == "no_finite_start")
    for trouble, advice in _ADVICE.items():
        if np.any(statuses == trouble):
            if trouble in _CAUSED_BY_RUNAWAYS and learner._runaway_advice:
                advice += f" Beliefs that run away can cause this. {learner._runaway_advice}"
            warnings.warn(f"{trouble}{naming(subjects, statuses == trouble)}: {advice}", FitWarning, stacklevel=3)
    warn_of_runaway(learner, subjects, runaway, stacklevel=4)
