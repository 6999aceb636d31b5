"""What each status means and what to do about it."""

import warnings
from collections.abc import Sequence

import numpy as np

from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._messages import FitWarning, listing
from uhgf_jax._models.agent import Model
from uhgf_jax._models.filter import learner_of

# Log-odds of 50 are a certainty of 1 - 1e-22, which no run of outcomes supports.
RUNAWAY_LOG_ODDS = 50.0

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
        "The likelihood is -inf wherever the priors lead. Use update='uhgf', and check that the priors "
        "and the response model allow these data."
    ),
    "no_observations": "There is nothing to score: every value is missing.",
    "runaway": f"The log-odds beliefs run away past {RUNAWAY_LOG_ODDS:g}, which makes the likelihood rough.",
    "high_r_hat": "R-hat is above 1.05: the chains disagree. Raise warmup and draws, or narrow the priors.",
    "divergences": "Over 0.5% of draws diverged. Raise target_accept towards 0.99, or narrow the priors.",
    "low_ess": "The effective sample size is under 50 a chain. Raise draws.",
}
_MENDED_BY_MODE = {
    "rough_surface",
    "hessian_not_positive_definite",
    "runaway",
    "high_r_hat",
    "divergences",
    "low_ess",
}


def can_run_away(model: Model) -> bool:
    learner = learner_of(model)
    return isinstance(learner, Network) and learner.binary_update == "standard" and any(learner.binary_inputs)


def warn_about(model: Model, subjects: Sequence[str] | None, statuses: np.ndarray, runaway: np.ndarray) -> None:
    """One warning for each kind of trouble, naming the subjects that have it."""
    for trouble, advice in _ADVICE.items():
        affected = np.flatnonzero(runaway if trouble == "runaway" else statuses == trouble).tolist()
        if not affected:
            continue
        who = "" if subjects is None else f" (subjects {listing([subjects[row] for row in affected], 8)})"
        if trouble in _MENDED_BY_MODE and can_run_away(model):
            advice += ' The standard binary update overshoots; binary_update="mode" mends that.'
        warnings.warn(f"{trouble}{who}: {advice}", FitWarning, stacklevel=3)
