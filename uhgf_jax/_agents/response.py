"""The protocol of response models, and the agent that pairs one with a learner."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._filtering.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._filtering.filter import check_inputs, learner_of
from uhgf_jax._messages import listing
from uhgf_jax._networks.parameters import POSITIVE, REAL, Parameter, Params
from uhgf_jax._networks.rescorla_wagner import Learner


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


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return tuple((key, _frozen(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    return (np.shape(value), np.asarray(value).tobytes()) if isinstance(value, np.ndarray | Array) else value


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
        return type(other) is type(self) and _frozen(vars(other)) == _frozen(vars(self))

    def __hash__(self) -> int:
        return hash((type(self), _frozen(vars(self))))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in vars(self).items())})"


@dataclass(frozen=True)
class Agent:
    """A learner with a response model: a model that scores and simulates responses. Immutable and hashable.

    Args:
        learner: A `Network` or `RescorlaWagner`.
        response: A `Response`, such as `UnitSquareSigmoid()`.
    """

    learner: Learner
    response: Response

    def __post_init__(self) -> None:
        if learner_of(self.learner) is not self.learner:
            raise TypeError("An Agent's learner must be a Network or RescorlaWagner(), not another Agent.")
        if not isinstance(self.response, Response):
            raise TypeError(
                f"Expected a response model such as UnitSquareSigmoid(), with its brackets, not {self.response!r}. "
                "Your own must subclass Response."
            )
        if type(self.response).__hash__ is None:
            raise TypeError(f"{type(self.response).__name__} must be hashable. Use @dataclass(frozen=True).")
        if shared := self.learner.default_params.keys() & self.response.default_params.keys():
            raise ValueError(f"Learner and response both have the parameter {listing(shared)}. Rename one.")
        self.response.check_learner(self.learner)

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return self.learner._parameters | {
            name: Parameter(float(value), POSITIVE if name in self.response.positive else REAL)
            for name, value in self.response.default_params.items()
        }

    @property
    def default_params(self) -> dict[str, float]:
        """Every parameter's name and default value."""
        return {name: parameter.default for name, parameter in self._parameters.items()}


Model = Agent | Learner


def check_trials(model: Model, trials: Trials) -> None:
    """Refuse trials that the model cannot score."""
    learner = learner_of(model)
    check_inputs(learner, trials)
    if not isinstance(model, Agent):
        if getattr(learner, "rewards", None) == "continuous":
            raise ValueError(
                "A continuous RescorlaWagner predicts no variance, so it cannot score its inputs. "
                "Pair it with a response model in an Agent."
            )
        return
    if trials.responses is None:
        raise ValueError(
            "An Agent scores responses, but the trials have none. Pass Trials(inputs, responses), "
            "or score the inputs with the bare network."
        )
    columns = 1 if trials.responses.ndim == 1 else trials.responses.shape[1]
    if columns != model.response.columns:
        raise ValueError(
            f"responses has {columns} column(s), but {model.response!r} needs {model.response.columns}. "
            "JointResponse combines one model for each column."
        )
    if is_traced((trials.responses, trials.covariates)):
        return
    responses = np.asarray(trials.responses).reshape(-1, columns)
    model.response.check_responses(learner, responses)
    for name, values in trials.covariates.items():
        mend = "Fill it in, drop the covariate, or set that trial's response to NaN."
        refuse_where(np.isnan(values) & ~np.isnan(responses).all(axis=1), values, f"The covariate {name!r}", mend)
