"""The toolbox's models and their parameters in plain words, for a study's report."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from uhgf_jax._responses.wording import in_words, with_features

_SOURCE = "as in the MATLAB HGF Toolbox (Frässle et al. 2021)"
_UPDATES = {
    "hgf": "the classic volatility update",
    "ehgf": "the enhanced volatility update",
    "uhgf": "the unbounded volatility update (Mathys et al. 2026)",
}
# By what follows the update in a model's name.
_TASKS = {
    "": "continuous inputs",
    "binary": "binary outcomes",
    "binary_pu": "binary outcomes under perceptual uncertainty",
    "binary_pu_tbt": "binary outcomes under perceptual uncertainty that changes by trial",
    "jget": "the mean and noise of continuous inputs",
    "mab": "a bandit's continuous rewards",
    "binary_mab": "a bandit's binary rewards",
    "categorical": "categorical outcomes",
    "categorical_norm": "categorical outcomes whose predictions sum to 1",
    "whatworld": "transitions between outcomes",
    "whichworld": "which of two worlds gives the outcomes",
}
_OTHER_LEARNERS = {
    "rw_binary": "a delta rule (Rescorla & Wagner 1972)",
    "rw_binary_dual": "a delta rule (Rescorla & Wagner 1972) that also updates the option not chosen",
    "ph_binary": "a learner whose rate follows its last error (Pearce & Hall 1980)",
    "sutton_k1_binary": "the K1 learner of adaptive gain (Sutton 1992)",
    "kf": "a Kalman filter (Kalman 1960)",
    "hmm": "a hidden Markov model (Rabiner 1989)",
}
_HEARD = "a model of conditioned hallucinations that"
_DISTORTED = "values that the last win or loss has shifted"
_RESPONSES = {
    "unitsq_sgm": "a unit-square sigmoid of the predicted probability",
    "unitsq_sgm_mu3": "a unit-square sigmoid whose noise follows the predicted volatility",
    "softmax_binary": "a softmax choice between two options",
    "softmax": "a softmax choice among the options' values",
    "softmax_mu3": "a softmax choice whose noise follows the updated volatility",
    "softmax_wld": f"a softmax choice among {_DISTORTED}",
    "softmax_mu3_wld": f"a softmax choice, whose noise follows the updated volatility, among {_DISTORTED}",
    "softmax_2beta": "a softmax choice whose noise differs between rewarded and unrewarded trials",
    "beta_obs": "a beta distribution of ratings about the believed probability",
    "cdfgaussian_obs": "a probit choice by the sign of the updated log-odds",
    "gaussian_obs": "a report of the prediction in Gaussian noise",
    "gaussian_obs_offset": "a report of the prediction plus a constant offset in Gaussian noise",
    "condhalluc_obs": f"{_HEARD} joins belief and stimulus by Bayes' rule",
    "condhalluc_obs2": f"{_HEARD} weighs belief against stimulus",
    "condhalluc_obs3": f"{_HEARD} weighs belief against stimulus by the predicted volatility",
    "logrt_linear_binary": "a linear regression of log reaction time on surprise, two uncertainties and volatility",
    "logrt_linear_binary_minimal": "a linear regression of log reaction time on surprise and the outcome's variance",
    "logrt_linear_whatworld": "a linear regression of log reaction time on surprise, uncertainty and volatility",
    "rs_belief": "a linear model of response speed by the predicted probability",
    "rs_precision": "a linear model of response speed by the precision of the prediction",
    "rs_precision_whatworld": "a linear model of response speed by the precision of the predicted transition",
    "squared_pe": "a score of the inputs themselves by their squared prediction errors",
    "rs_surprise": "a linear model of response speed by the surprise that the cued outcome would bring",
}

_SHARPNESS = "the higher it is, the more surely choices follow beliefs."
# A pattern of names, whose groups fill the line. The first that fits is taken.
_MEANINGS = {
    "zeta|beta": f"Inverse temperature: {_SHARPNESS}",
    "beta_win": f"Inverse temperature on rewarded trials: {_SHARPNESS}",
    "beta_loss": f"Inverse temperature on unrewarded trials: {_SHARPNESS}",
    "variance_y": "Variance of the responses about what the model predicts.",
    "offset": "Amount by which reports lie above the prediction.",
    "b0": "Mean log reaction time when every regressor is 0.",
    "speed_(valid|invalid)": "Response speed on {} trials when the outcome has no attention.",
    "speed": "Response speed when the outcome has no attention.",
    "(win|loss)_distortion": "Amount added to the value of the option last chosen, after a {}.",
    "slope": "Response speed that is gained by full attention to the outcome.",
    "learning_rate": "Share of each prediction error by which the value moves.",
    "kappa": "Learning rate of the option not chosen, as a share of that of the chosen one.",
    "value0": "Value before the first trial.",
    r"value0_(\d+)": "Value of option {} before the first trial.",
    "associability0": "Associability before the first trial.",
    "intensity": "Factor that turns associability into a learning rate.",
    "meta_rate": "How fast the gain adapts to runs of like errors.",
    "noise": "Assumed variance of the inputs, which cancels out of the updates.",
    "trace0": "Memory of recent errors before the first trial.",
    "gain0": "Kalman gain before the first trial.",
    "mean0": "Believed mean of the inputs before the first trial.",
    "omega": "Log variance of the mean's steps: the higher it is, the faster it is learnt.",
    "precision_u": "Assumed precision of the inputs about their mean.",
    r"initial_(\d+)": "Probability of state {} before the first trial.",
    r"transition_(\d+)_(\d+)": "Probability that state {} gives way to state {}.",
    r"emission_(\d+)_(\d+)": "Probability that state {} gives the outcome {}.",
    "variance_u": "Assumed variance of the noise in the inputs.",
    "omega_u": "Constant part of the log variance of the noise in the inputs.",
    "kappa_u_n1": "How strongly the state n1 sets the noise in the inputs.",
    r"eta(\d)": "Mean input when the category is {}.",
    "alpha_u_(.+)": "Factor that turns {} into the log-odds of the outcome.",
    "mean0_(.+)": "Mean of the belief about {} before the first trial.",
    "variance0_(.+)": "Variance of the belief about {} before the first trial.",
    "omega_(.+)": "Tonic volatility of {}: the higher it is, the faster that is learnt.",
    "kappa_(.+)_(.+)": "How strongly the speed at which {} changes is set by {}.",
    "rho_(.+)": "Constant drift of {} on each trial.",
    "phi_(.+)": "Share of the way to its resting level that {} goes on each trial.",
    "m_(.+)": "Resting level to which {} returns.",
}
_STATES = {"arm": "an option's value", "vol": "the volatility"}


def _weights(*regressors: str) -> dict[str, str]:
    return {f"b{at}": f"Change in log reaction time per unit of {x}." for at, x in enumerate(regressors, 1)}


_HIGHER = "inferential variance", "phasic volatility"
RESPONSE_MEANINGS = {
    "beta_obs": {"nu": "Precision of the ratings: the higher it is, the closer they lie to the belief."},
    "condhalluc_obs2": {"nu": "Weight of the learnt belief, where the stimulus has a weight of 1."},
    "logrt_linear_binary": _weights("surprise in bits", "Bernoulli variance", *_HIGHER),
    "logrt_linear_binary_minimal": _weights("surprise in bits", "Bernoulli variance"),
    "softmax_wld": {
        "win_distortion": "By the toolbox's bug, the amount added to the value of the option last chosen after a loss.",
        "loss_distortion": "Declared by the toolbox for this model, but without effect.",
    },
    "squared_pe": {"variance_y": "The larger it is, the less the prediction errors weigh against the priors."},
    "logrt_linear_whatworld": _weights("surprise", *_HIGHER),
}


def meaning_of(name: str) -> str:
    for pattern, line in _MEANINGS.items():
        if found := re.fullmatch(pattern, name):
            return line.format(*(_STATES.get(part, part) for part in found.groups()))
    raise KeyError(name)


def learner_description(name: str, options: Mapping[str, Any]) -> str:
    features = [f"{options[what]} {what}" for what in ("levels", "arms", "states", "outcomes") if what in options]
    if name in _OTHER_LEARNERS:
        return f"{with_features(_OTHER_LEARNERS[name], features)}, {_SOURCE}"
    update, *words = name.split("_")
    features += ["mean reversion"] * ("ar1" in words) + ["opposite outcomes on the arms"] * options.get("coupled", 0)
    features += ["unclipped predictions"] * (not options.get("clipped", True)) + [_UPDATES[update]]
    task = _TASKS["_".join(word for word in words if word != "ar1")]
    return f"{with_features(f'a Hierarchical Gaussian Filter (Mathys et al. 2011) of {task}', features)}, {_SOURCE}"


def response_description(name: str, posterior: bool, magnitudes: Sequence[str] | None) -> str:
    features = [f"probabilities weighted by the payoffs {in_words(magnitudes)}"] if magnitudes else []
    return f"{with_features(_RESPONSES[name], features + ['beliefs read after the outcome'] * posterior)}, {_SOURCE}"
