"""The quantities that a response time can be regressed on."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs, quantities
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._responses.options import _OfOneInput
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._responses.targets import refuse_labels
from uhgf_jax._responses.wording import in_words
from uhgf_jax._spelling import built_in_model, either
from uhgf_jax.kernels._elementary import decaying_exp, saturating_exp, sigmoids, total


def _has_categories(beliefs: Beliefs) -> bool:
    """As `categorical_hgf` and `transition_hgf` name them."""
    return "u0" in beliefs.names and not {"logit0", "logit0_0"}.isdisjoint(beliefs.names)


def _transition_to(beliefs: Beliefs, state: str) -> NodeBeliefs:
    """Only the transition that occurred was updated. Where its origin is unknown, all count alike."""
    cells = [beliefs[name] for name in beliefs.names if re.fullmatch(rf"logit\d+_{state}", name)]
    moved = jnp.stack([(x.variance != x.predicted_variance) | (x.prediction_error != 0) for x in cells])
    weights = jnp.where(moved.any(), moved, True).astype(cells[0].mean.dtype)
    return jax.tree.map(lambda *fields: jnp.stack(fields) @ weights / weights.sum(), *cells)


def _state_above(beliefs: Beliefs, input: str, level: int) -> NodeBeliefs:
    arm = input.removeprefix("u")
    if level == 2 and _has_categories(beliefs):
        return beliefs[f"logit{arm}"] if "logit0" in beliefs.names else _transition_to(beliefs, arm)
    names = [["arm", f"arm{arm}"], [f"vol{arm}", "vol"]][level - 2] if arm else [f"x{level}"]
    found = next((name for name in names if name in beliefs.names), None)
    if found is None or beliefs[input].predicted_logit is None:
        binary = either("binary_hgf(3)", built_in_model("binary_hgf"))
        raise ValueError(
            f"That regressor needs a binary input under the state {names[-1]!r}, as in {binary} or "
            f"{built_in_model('bandit_hgf')}. Use one, or regress on a belief by its name, such as variance_x1."
        )
    return beliefs[found]


def _slope(beliefs: Beliefs, input: str) -> Array:
    """Of the sigmoid at the posterior log-odds: it carries a variance down to the scale of probabilities."""
    if _has_categories(beliefs):
        p = (node := beliefs[input]).predicted_mean + node.learning_rate * node.prediction_error
        return p * (1.0 - p)
    p, q = sigmoids(_state_above(beliefs, input, 2).mean)
    return p * q


# Of one input. They are summed over those that were observed; of categories, it is the one that occurred.
_NAMED: dict[str, Callable[[Beliefs, str], Array]] = {
    "surprise_bits": lambda beliefs, u: beliefs[u].surprise / math.log(2.0),
    "expectedness": lambda beliefs, u: decaying_exp(-beliefs[u].surprise),
    "bernoulli_variance": lambda beliefs, u: beliefs[u].predicted_mean * (1.0 - beliefs[u].predicted_mean),
    "inferential_variance": lambda beliefs, u: _slope(beliefs, u) * _state_above(beliefs, u, 2).variance,
    "phasic_volatility": lambda beliefs, u: _slope(beliefs, u) * saturating_exp(_state_above(beliefs, u, 3).mean),
}


def _over_observed(beliefs: Beliefs, inputs: list[str], of: Callable[[Beliefs, str], Array]) -> Array:
    if len(inputs) == 1:
        return of(beliefs, inputs[0])
    seen = [beliefs[u].mean == 1 if _has_categories(beliefs) else ~jnp.isnan(beliefs[u].mean) for u in inputs]
    return total([jnp.where(flag, of(beliefs, name), 0.0) for flag, name in zip(seen, inputs, strict=True)])


def regressor_in_words(name: str) -> str:
    bare = name.removeprefix("previous_")
    words = {"surprise_bits": "surprise in bits", "bernoulli_variance": "Bernoulli variance"}.get(bare, bare)
    return words.replace("_", " ") + " on the previous trial" * (bare != name)


class _Regressed(_OfOneInput):
    """Reads `regressors` from beliefs and covariates."""

    regressors: tuple[str, ...]

    def check_learner(self, learner: Learner) -> None:
        if self.cue is not None:
            super().check_learner(learner)
        binary_only = [name for name in self.regressors if name.endswith(("expectedness", "bernoulli_variance"))]
        if binary_only and not all(learner.binary_inputs):
            raise ValueError(f"The regressor {listing(binary_only)} needs binary inputs. Use surprise or uncertainty.")

    def _example_covariates(self) -> dict[str, list[float]]:
        beliefs = ("previous_", "uncertainty", "precision", "predicted_", *_NAMED, *NodeBeliefs.__dataclass_fields__)
        own = {name: [0.0, 1.0] for name in self.regressors if not name.startswith(beliefs)}
        return own | super()._example_covariates()

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        super()._check_covariates(trials, needed)
        for name in self.regressors:
            refuse_labels(trials, name, "a regressor", most=2)

    def _regressor(self, name: str, trial: TrialView) -> Array:
        if name in trial.covariates:
            return trial.covariates[name]
        beliefs, bare = (
            trial.previous if name.startswith("previous_") else trial.beliefs,
            name.removeprefix("previous_"),
        )
        available = quantities(beliefs)
        if inputs := [node for node in beliefs.names if beliefs[node].surprise is not None]:
            if bare in _NAMED:
                return _over_observed(beliefs, inputs, _NAMED[bare])
            if self.cue is not None and name == "uncertainty":
                return self._predicted(trial).predicted_variance
            if self.cue is not None and bare == "uncertainty":
                return _over_observed(beliefs, inputs, lambda beliefs, u: beliefs[u].predicted_variance)
            if name == "uncertainty" and trial.offered is not None and len(trial.offered) == len(inputs):
                return jnp.where(trial.offered, jnp.stack([beliefs[u].predicted_variance for u in inputs]), 0.0).sum()
            available["surprise"] = beliefs.surprise
            available["uncertainty"] = total([beliefs[node].predicted_variance for node in inputs])
        if bare not in available:
            raise ValueError(unknown_name("regressor", name, [*trial.covariates, *available, *(inputs and _NAMED)]))
        return available[bare]


class _Timed(_Regressed):
    """A positive time, some function of which is linear in regressors."""

    # That function in words, and the ending of its parameters' names.
    _modelled: str
    _ending: str

    def __init__(
        self, regressors: Sequence[str] = ("previous_surprise", "uncertainty"), *, cue: str | None = None
    ) -> None:
        self.regressors = (regressors,) if isinstance(regressors, str) else tuple(regressors)
        if len(set(self.regressors)) < len(self.regressors):
            raise ValueError(f"regressors must differ, but got {listing(self.regressors)}.")
        self._read(None, cue)

    @property
    def _weights(self) -> dict[str, float]:
        return {f"weight_{name}": 0.0 for name in self.regressors}

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        return {
            f"intercept_{self._ending}": f"Mean {self._modelled} when every regressor is 0.",
            **{
                f"weight_{x}": f"Change in {self._modelled} per unit of {regressor_in_words(x)}."
                for x in self.regressors
            },
            f"variance_{self._ending}": f"Variance of {self._modelled} that the regressors leave unexplained.",
        }

    @property
    def _phrase(self) -> str:
        regressors = in_words([regressor_in_words(name) for name in self.regressors])
        return f"a linear regression of {self._modelled} on {regressors or 'a constant'}"

    def scored_as(self, responses: np.ndarray) -> Any:
        return "density"  # of the time itself: each distribution has its Jacobian

    def check_responses(self, learner: Learner, responses: Any) -> None:
        mend = "It must be positive: give the time itself, not its log, and NaN for a missed trial."
        refuse_where(responses <= 0, responses, "A reaction time", mend)

    @property
    def _time_column(self) -> int:
        return 0

    def _linear(self, intercept: Any, params: Params, trial: TrialView) -> Array:
        effects = [params[f"weight_{name}"] * self._regressor(name, trial) for name in self.regressors]
        return total([jnp.zeros_like(trial.inputs[0].predicted_mean) + intercept, *effects])
