"""The protocol of response models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.component import Component
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner


class TrialView(NamedTuple):
    """What a response model sees of one trial. Every array is a scalar unless said otherwise.

    Attributes:
        beliefs: This trial's. A choice made before the outcome reads only the `predicted_` fields.
        inputs: The beliefs of the input nodes, in column order.
        previous: The previous trial's beliefs; the initial ones on a first trial and after a reset.
        previous_response: A scalar, or `(columns,)`. NaN if it was missing or there was none.
        covariates: This trial's value of each of `Trials.covariates`.
        offered: Which options could be chosen, `(options,)`, or None. The library keeps the choice to those.
    """

    beliefs: Beliefs
    inputs: tuple[NodeBeliefs, ...]
    previous: Beliefs
    previous_response: Array
    covariates: Mapping[str, Array]
    offered: Array | None = None


class Response(Component):
    """Base class of response models. A subclass sets `default_params` and defines `distribution`.

    Instances with equal attributes are equal, and share compiled code.

    Attributes:
        default_params: Each parameter's name and default value.
        positive: The names of those that must be positive.
        unit_interval: The names of those that must lie between 0 and 1.
        meanings: A parameter's name to a line that explains it, for a study's report.
        columns: How many columns `Trials.responses` has.
    """

    columns: int = 1

    def distribution(self, params: Params, trial: TrialView) -> Any:
        """The distribution of one trial's scalar response, or a tuple with one for each column.

        Anything with `log_prob(value)` and `sample(key)` will do, such as a NumPyro distribution.
        It both scores and simulates. `params` holds every parameter of the agent, as scalars.
        """
        raise NotImplementedError(f"{type(self).__name__} must define distribution(self, params, trial).")

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        """Name to NumPyro distribution (free) or number (fixed), for one subject's trials.

        Unless overridden, they are those of `Learner.default_priors`.
        """
        return self._priors_about_defaults()

    def scored_as(self, responses: np.ndarray) -> Any:
        """What the likelihood of each response is, so that only evidences of one kind are compared.

        "probability"; "density", of the response as it is given; or other words, such as "density of the log" for one
        that lacks its Jacobian. Return one for all, or an array that broadcasts to `responses`, `(trials, columns)`.
        None leaves it to the `support` of the distribution, if that has one.
        """
        return None

    def check_learner(self, learner: Learner) -> None:
        """Raise `ValueError` if this model cannot read that learner's beliefs."""

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        """Raise `ValueError` for responses, `(trials, columns)`, that this model cannot give."""

    def _check_task(self, learner: Learner, trials: Trials) -> None:
        """Refuse a task, with or without responses, that this model cannot do."""

    def _payoffs(self, trials: Trials) -> Any:
        """What each of two options would pay if it were the one, `(trials, 2)`. None if both would pay 1."""

    @property
    def _time_column(self) -> int | None:
        """The column that holds response times."""
        return None

    _time_with_choice = False  # one process gives both, so neither may read the outcome

    def _most_offered(self, learner: Learner) -> float:
        return np.inf
