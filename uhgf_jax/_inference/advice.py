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
        "are a rough guide. Use fit_posterior, which needs no smoothness."
    ),
    "hessian_not_positive_definite": (
        "The Hessian is not positive definite, so there are no standard errors and no evidence. "
        "Use fit_posterior, which needs no Hessian; or fix a parameter, or narrow its prior."
    ),
    "no_finite_start": (
        "The likelihood is -inf wherever the priors lead. Check that the priors and the response model allow "
        "these data, and for an HGF use update='uhgf'."
    ),
    "no_observations": "There is nothing to score: every value is missing.",
    "unsettled": (
        "The posterior is too rough or too far from the priors to be settled, so its draws and evidence cannot be "
        "trusted. Raise draws, fix a parameter or bring the priors nearer; and compare the results of two seeds."
    ),
    "high_r_hat": "R-hat is above 1.05: the chains disagree. Raise warmup and draws, or narrow the priors.",
    "divergences": "Over 0.5% of draws diverged. Raise target_accept towards 0.99, or narrow the priors.",
    "low_ess": "The effective sample size is under 50 a chain. Raise draws.",
}
_CAUSED_BY_RUNAWAYS = _ADVICE.keys() - {"step_limit", "no_finite_start", "no_observations"}
# What suits a rough likelihood better than each method does.
_OTHER_METHOD = {
    "nuts": "Or use fit_posterior, which takes no gradients and also gives the evidence.",
    "hierarchical nuts": 'Or use method="gibbs", which takes no gradients.',
}


def warn_about(
    model: Model, data: Trials | Cohort, statuses: np.ndarray, runaway: Any = False, method: str = "map"
) -> None:
    """One warning for each kind of trouble, naming the subjects that have it, if there is a status for each."""
    learner = learner_of(model)
    subjects = data.subjects if isinstance(data, Cohort) and len(data) == len(statuses) else None
    if np.isin(statuses, ("no_finite_start", "no_observations")).all():
        refuse_wrong_definition(learner, data, lambda: statuses == "no_finite_start")
    for trouble, advice in _ADVICE.items():
        if np.any(statuses == trouble):
            if trouble in _CAUSED_BY_RUNAWAYS and method in _OTHER_METHOD:
                advice += f" {_OTHER_METHOD[method]}"
            if trouble in _CAUSED_BY_RUNAWAYS and learner._runaway_advice:
                advice += f" Beliefs that run away can cause this. {learner._runaway_advice}"
            warnings.warn(f"{trouble}{naming(subjects, statuses == trouble)}: {advice}", FitWarning, stacklevel=3)
    further = " Laplace's intervals and evidence are then unreliable: use fit_posterior."
    warn_of_runaway(learner, subjects, runaway, further, stacklevel=4)
