"""The protocol of response models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.parameters import Params
from uhgf_jax._learners.rescorla_wagner import Learner
from uhgf_jax._runtime.fingerprints import Fingerprint, attributes


class TrialView(NamedTuple):
    """What a response model sees of one trial. Every array is a scalar unless said otherwise.

    Attributes:
        beliefs: This trial's. A choice made before the outcome reads only the `predicted_` fields.
        inputs: The beliefs of the input nodes, in column order.
        previous: The previous trial's beliefs; the initial ones on a first trial and after a reset.
        previous_response: A scalar, or `(columns,)`. NaN if it was missing or there was none.
        covariates: This trial's value of each of `Trials.covariates`.
    """

    beliefs: Beliefs
    inputs: tuple[NodeBeliefs, ...]
    previous: Beliefs
    previous_response: Array
    covariates: Mapping[str, Array]


class Response:
    """Base class of response models. A subclass sets `default_params` and defines `distribution`.

    Instances with equal attributes are equal, and share compiled code.

    Attributes:
        default_params: Each parameter's name and default value.
        positive: The names of those that must be positive.
        columns: How many columns `Trials.responses` has.
    """

    default_params: Mapping[str, float] = {}
    positive: tuple[str, ...] = ()
    columns: int = 1

    def distribution(self, params: Params, trial: TrialView) -> Any:
        """The distribution of one trial's scalar response, or a tuple with one for each column.

        Anything with `log_prob(value)` and `sample(key)` will do, such as a NumPyro distribution.
        It both scores and simulates. `params` holds every parameter of the agent, as scalars.
        """
        raise NotImplementedError(f"{type(self).__name__} must define distribution(self, params, trial).")

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        """Name to NumPyro distribution (free) or number (fixed), for one subject's trials.

        Unless overridden, Normal(default, 1), or LogNormal(log default, 1) if the parameter is positive.
        """
        import numpyro.distributions as dist

        return {
            name: dist.LogNormal(np.log(value), 1.0) if name in self.positive else dist.Normal(value, 1.0)
            for name, value in self.default_params.items()
        }

    def check_learner(self, learner: Learner) -> None:
        """Raise `ValueError` if this model cannot read that learner's beliefs."""

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        """Raise `ValueError` for responses, `(trials, columns)`, that this model cannot give."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and Fingerprint(attributes(other)).key == Fingerprint(attributes(self)).key

    def __hash__(self) -> int:
        return hash((type(self), Fingerprint(attributes(self)).key))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in attributes(self).items())})"
