"""Finds the nodes and covariates that a response model names, or says why it cannot."""

from collections.abc import Mapping
from typing import Any

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing, require_choice, unknown_name
from uhgf_jax._spelling import argument, built_in_model, either, option

OWN_RESPONSE = "For anything else, subclass Response: see docs/responses.md."


def response_model(name: str) -> str:
    """For advice to use a built-in one."""
    return built_in_model(name, of_response=True)


def cued(name: str) -> str:
    """For advice to let that response model read the input of each trial's cue."""
    return either(f"{name}(cue='cue') on data read with cue=", argument("cue", ...))


def input_column(response: object, name: str | None, learner: Learner) -> int:
    if name is not None:
        require_choice("input", name, learner.input_names)
        return learner.input_names.index(name)
    if len(learner.input_names) > 1:
        raise ValueError(
            f"{type(response).__name__} reads one input, and this learner has {listing(learner.input_names)}. "
            f"Name it with {option('input', of_response=True)}. If one cue of several is shown on each trial, use "
            f"{cued(type(response).__name__)}. "
            f"Use {response_model('Softmax')} only if the response chooses which input is observed. {OWN_RESPONSE}"
        )
    return 0


def require_volatility(name: str | None, learner: Learner) -> None:
    if name is not None:
        require_choice("volatility state", name, [one for one in learner._node_names if one not in learner.input_names])


def refuse_labels(trials: Trials, name: str, use: str, *, most: int) -> None:
    """The codes of a text covariate are no quantities, though two of them make a contrast."""
    if len(labels := trials.levels.get(name, ())) > most:
        raise ValueError(
            f"The covariate {name!r} is text ({listing(labels, 6)}), and {use} needs numbers. "
            f"Give each label its number with {argument('codes', ...)}, or let a parameter vary by it with levels."
        )


def covariate(covariates: Mapping[str, Any], name: str) -> Any:
    if name not in covariates:
        mend = either("Pass it in Trials(covariates=...)", f"Give its column with {argument('covariates', ...)}")
        raise ValueError(f"{unknown_name('covariate', name, covariates)} {mend}.")
    return covariates[name]


def require_options(response: object, trials: Trials, count: int) -> None:
    if trials.offered is not None and (found := trials.offered.shape[-1]) != count:
        raise ValueError(
            f"{argument('offered')} has {found} options, but {type(response).__name__} chooses among {count} here. "
            f"Give the learner an arm for each option ({argument('derive', 'per_arm')}), and use "
            f"{response_model('Softmax')}."
        )
