"""Finds the nodes and covariates that a response model names, or says why it cannot."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uhgf_jax._messages import listing, require_choice, unknown_name
from uhgf_jax._networks.network import Network
from uhgf_jax._networks.rescorla_wagner import Learner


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


def observed_values(values: Any) -> np.ndarray:
    flat = np.asarray(values, float).ravel()
    return flat[~np.isnan(flat)]


def centre(values: Any) -> float:
    seen = observed_values(values)
    return float(seen.mean()) if seen.size else 0.0


def spread(values: Any) -> float:
    """The standard deviation, or for constant or absent values, some positive number of their magnitude."""
    seen = observed_values(values)
    return float(seen.std()) if seen.size and np.ptp(seen) > 0 else abs(centre(seen)) or 1.0
