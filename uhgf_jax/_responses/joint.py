"""Several responses on one trial."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing
from uhgf_jax._responses.protocol import Response, TrialView


class JointResponse(Response):
    """Several responses, `(trials, len(parts))`, independent given the beliefs: a choice and its time, say.

    Args:
        parts: A one-column response model for each column. Any column may be missing on a trial.
    """

    def __init__(self, *parts: Response) -> None:
        if len(parts) < 2 or not all(isinstance(part, Response) and part.columns == 1 for part in parts):
            raise ValueError(
                "JointResponse takes two or more one-column response models, "
                "as in JointResponse(Softmax(), LogReactionTime())."
            )
        names = Counter(name for part in parts for name in part.default_params)
        if shared := [name for name, count in names.items() if count > 1]:
            raise ValueError(f"Two parts have the parameter {listing(shared)}. Subclass one to rename it.")
        self.parts = parts
        self.columns = len(parts)
        self.default_params = {name: value for part in parts for name, value in part.default_params.items()}
        self.positive = tuple(name for part in parts for name in as_names(part.positive))
        self.unit_interval = tuple(name for part in parts for name in as_names(part.unit_interval))

    def check_learner(self, learner: Learner) -> None:
        for part in self.parts:
            part.check_learner(learner)

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        for column, part in enumerate(self.parts):
            part.check_responses(learner, responses[:, column : column + 1])

    def _check_task(self, learner: Learner, trials: Trials) -> None:
        self.parts[0]._check_task(learner, trials)

    def _payoffs(self, trials: Trials) -> Any:
        return self.parts[0]._payoffs(trials)

    @property
    def _time_column(self) -> int | None:
        return next((column for column, part in enumerate(self.parts) if part._time_column is not None), None)

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        each = [part.default_priors(learner, own) for part, own in self._with_own_column(trials)]
        return {name: prior for priors in each for name, prior in priors.items()}

    def distribution(self, params: Params, trial: TrialView) -> tuple[Any, ...]:
        return tuple(
            part.distribution(params, trial._replace(previous_response=trial.previous_response[column]))
            for column, part in enumerate(self.parts)
        )

    def _with_own_column(self, trials: Trials) -> Iterator[tuple[Response, Trials]]:
        for column, part in enumerate(self.parts):
            yield (
                part,
                trials
                if trials.responses is None
                else trials.replace(responses=trials.responses[:, column], offered=None if column else trials.offered),
            )

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        return {name: line for part in self.parts for name, line in part.meanings.items()}

    def scored_as(self, responses: np.ndarray) -> Any:
        kinds = np.empty(responses.shape, object)
        for column, part in enumerate(self.parts):
            kinds[:, column : column + 1] = part.scored_as(responses[:, column : column + 1])
        return kinds

    def _weak_prior(self, name: str, value: float, trials: Trials) -> Any:
        return next(part for part in self.parts if name in part.default_params)._weak_prior(name, value, trials)

    def _spread_over_levels(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        return reduce(lambda found, part: part._spread_over_levels(found), self.parts, dict(priors))

    def _on_trial(self, params: Params, covariates: Mapping[str, Any]) -> tuple[Params, Any]:
        all_known: Any = True
        for part in self.parts:
            params, known = part._on_trial(params, covariates)
            all_known &= known
        return params, all_known

    def _example_covariates(self) -> dict[str, list[float]]:
        return {name: values for part in self.parts for name, values in part._example_covariates().items()}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        for part in self.parts:
            part._check_covariates(trials, needed)

    def _doubts(self, learner: Learner, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        return [doubt for part, own in self._with_own_column(trials) for doubt in part._doubts(learner, priors, own)]

    @property
    def _description(self) -> str:
        return ", together with ".join(part._description for part in self.parts)

    @classmethod
    def _from_arguments(cls, arguments: dict[str, Any]) -> Any:
        return cls(*arguments["parts"])

    def __repr__(self) -> str:
        return f"JointResponse({', '.join(map(repr, self.parts))})"
