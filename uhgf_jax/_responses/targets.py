"""Finds the nodes and covariates that a response model names, or says why it cannot."""

from collections.abc import Mapping
from typing import Any

from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._learners.rescorla_wagner import Learner
from uhgf_jax._messages import listing, require_choice, unknown_name


def input_column(response: object, name: str | None, learner: Learner) -> int:
    if name is not None:
        require_choice("input", name, learner.input_names)
        return learner.input_names.index(name)
    if len(learner.input_names) > 1:
        raise ValueError(
            f"{type(response).__name__} reads one input, and this learner has {listing(learner.input_names)}. "
            "Name it with input=, or use Softmax to choose among arms."
        )
    return 0


def require_volatility(name: str | None, learner: Learner) -> None:
    if name is not None:
        require_choice("volatility state", name, learner._graph.states if isinstance(learner, Network) else ())


def covariate(covariates: Mapping[str, Any], name: str) -> Any:
    if name not in covariates:
        raise ValueError(unknown_name("covariate", name, covariates) + " Pass it in Trials(covariates=...).")
    return covariates[name]
