"""The priors that a model has unless the user says otherwise."""

from typing import Any

from uhgf_jax._data.trials import Trials, as_trials
from uhgf_jax._messages import unknown_name
from uhgf_jax._models.agent import Model, check_inputs, default_priors_of, learner_of


def stated_priors(model: Model, trials: Trials) -> dict[str, Any]:
    """The model's own, without the values that they imply."""
    check_inputs(learner_of(model), trials)
    priors = {name: prior for name, prior in default_priors_of(model, trials).items() if prior is not None}
    for name in priors.keys() - model._parameters.keys():
        raise ValueError(f"In default_priors: {unknown_name('parameter', name, model._parameters)}")
    return priors


def default_priors(model: Model, trials: Any) -> dict[str, Any]:
    """The priors that fits start from: name to NumPyro distribution (free) or number (fixed).

    Parameters that are not listed stay at `model.default_params`. Continuous models take their scale from
    `trials`, one series: `Trials`, or inputs of shape `(trials,)` or `(trials, input nodes)`.
    """
    trials = as_trials(trials)
    priors = stated_priors(model, trials)
    return priors | learner_of(model)._implied_values(priors, trials)
