"""Several responses on one trial."""

from collections import Counter
from typing import Any

import numpy as np

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.parameters import Params
from uhgf_jax._learners.rescorla_wagner import Learner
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
        self.positive = tuple(name for part in parts for name in part.positive)

    def check_learner(self, learner: Learner) -> None:
        for part in self.parts:
            part.check_learner(learner)

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        for column, part in enumerate(self.parts):
            part.check_responses(learner, responses[:, column : column + 1])

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        priors: dict[str, Any] = {}
        for column, part in enumerate(self.parts):
            own = trials if trials.responses is None else trials.replace(responses=trials.responses[:, column])
            priors |= part.default_priors(learner, own)
        return priors

    def distribution(self, params: Params, trial: TrialView) -> tuple[Any, ...]:
        return tuple(
            part.distribution(params, trial._replace(previous_response=trial.previous_response[column]))
            for column, part in enumerate(self.parts)
        )

    def __repr__(self) -> str:
        return f"JointResponse({', '.join(map(repr, self.parts))})"
