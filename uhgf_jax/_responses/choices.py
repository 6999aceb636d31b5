"""Response models of choices."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.scales import spread
from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._learners.distributions import Bernoulli, Categorical
from uhgf_jax._learners.parameters import Params
from uhgf_jax._learners.protocol import Learner
from uhgf_jax._responses.protocol import Response, TrialView
from uhgf_jax._responses.targets import OWN_RESPONSE, covariate, input_column, refuse_labels, require_volatility
from uhgf_jax.kernels._elementary import saturating_exp


class _Choice(Response):
    """A choice among numbered options, with an inverse temperature as its first parameter."""

    volatility: str | None
    _discrete = (True,)

    def _inverse_temperature(self, params: Params, trial: TrialView) -> Array:
        base = params[self.positive[0]]
        return (
            base if self.volatility is None else base * saturating_exp(-trial.beliefs[self.volatility].predicted_mean)
        )

    def _value_scale(self, learner: Learner, trials: Trials) -> float:
        return 1.0

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        centre = 1.0 - np.log(self._value_scale(learner, trials))
        return self._priors_about_defaults() | {
            name: dist.LogNormal(centre, 1.0) if name in self.positive else dist.Normal(0.0, 1.0)
            for name in self.default_params
            if name not in self.unit_interval
        }

    def _option_count(self, learner: Learner) -> int:
        return 2

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        count = self._option_count(learner)
        bad = ~np.isin(responses, np.arange(count)) & ~np.isnan(responses)
        options = "0, 1" if count == 2 else f"a whole number from 0 to {count - 1},"
        mend = "recode it, or use GaussianResponse for ratings and LogReactionTime for times."
        refuse_where(bad, responses, "A choice", f"For {type(self).__name__} it must be {options} or NaN: {mend}")


class _BinaryChoice(_Choice):
    input: str | None

    def check_learner(self, learner: Learner) -> None:
        if not learner.binary_inputs[input_column(self, self.input, learner)]:
            raise ValueError(
                f"{type(self).__name__} needs a binary input, and this learner's is continuous. "
                "If the inputs are 0 and 1, use a binary learner such as binary_hgf. If the response is a number in "
                "the inputs' units, use GaussianResponse. For a choice made by a threshold on a continuous belief, "
                "subclass Response: see docs/responses.md."
            )
        require_volatility(self.volatility, learner)

    def _predicted(self, trial: TrialView) -> Any:
        return trial.inputs[0] if self.input is None else trial.beliefs[self.input]


class UnitSquareSigmoid(_BinaryChoice):
    """A 0/1 response, `(trials,)`, with `logit P(1) = zeta logit(p)`; p is the predicted probability of a 1.

    Args:
        input: The binary input that is predicted, where the learner has several.
        volatility: A state whose predicted mean v makes choices noisier: zeta is multiplied by exp(-v).
    """

    default_params = {"zeta": 1.0}
    positive = ("zeta",)

    def __init__(self, *, input: str | None = None, volatility: str | None = None) -> None:
        self.input, self.volatility = input, volatility

    def distribution(self, params: Params, trial: TrialView) -> Bernoulli:
        return Bernoulli(self._inverse_temperature(params, trial) * self._predicted(trial).predicted_logit)


class BinarySoftmax(_BinaryChoice):
    """A 0/1 response, `(trials,)`, with `logit P(1) = beta (2p - 1)`; p is the predicted probability of a 1.

    Args:
        magnitudes: The covariates that hold what options 0 and 1 would pay. Then
            `logit P(1) = beta (p m1 - (1 - p) m0)`.
        input: The binary input that is predicted, where the learner has several.
        volatility: A state whose predicted mean v makes choices noisier: beta is multiplied by exp(-v).
    """

    default_params = {"beta": 1.0}
    positive = ("beta",)

    def __init__(
        self,
        *,
        magnitudes: Sequence[str] | None = None,
        input: str | None = None,
        volatility: str | None = None,
    ) -> None:
        if magnitudes is not None and (isinstance(magnitudes, str) or len(magnitudes) != 2):
            raise ValueError(f"magnitudes must name two covariates, for options 0 and 1, not {magnitudes!r}.")
        self.magnitudes = None if magnitudes is None else tuple(magnitudes)
        self.input, self.volatility = input, volatility

    def _example_covariates(self) -> dict[str, list[float]]:
        return {name: [1.0, 2.0, 3.0] for name in self.magnitudes or ()}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        for name in self.magnitudes or ():
            refuse_labels(trials, name, "a magnitude", most=0)

    def _value_scale(self, learner: Learner, trials: Trials) -> float:
        if self.magnitudes is None:
            return 1.0
        sizes = np.abs([covariate(trials.covariates, name) for name in self.magnitudes])
        return float(np.mean(sizes[sizes > 0])) if np.any(sizes > 0) else 1.0

    def distribution(self, params: Params, trial: TrialView) -> Bernoulli:
        p = self._predicted(trial).predicted_mean
        if self.magnitudes is None:
            return Bernoulli(self._inverse_temperature(params, trial) * (2.0 * p - 1.0))
        first, second = (covariate(trial.covariates, name) for name in self.magnitudes)
        return Bernoulli(self._inverse_temperature(params, trial) * (p * second - (1.0 - p) * first))


class Softmax(_Choice):
    """A choice of arm, `(trials,)` counting from 0, with `P(i)` proportional to `exp(beta prediction_i)`.

    Args:
        stickiness: Add the parameter `stickiness` to the exponent of the arm chosen on the previous trial.
        volatility: A state whose predicted mean v makes choices noisier: beta is multiplied by exp(-v).
    """

    positive = ("beta",)

    def __init__(self, *, stickiness: bool = False, volatility: str | None = None) -> None:
        self.stickiness, self.volatility = bool(stickiness), volatility

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {"beta": 1.0, "stickiness": 0.0} if self.stickiness else {"beta": 1.0}

    def _option_count(self, learner: Learner) -> int:
        return len(learner.input_names)

    def _value_scale(self, learner: Learner, trials: Trials) -> float:
        return 1.0 if all(learner.binary_inputs) else 2.0 * spread(trials.inputs)

    def check_learner(self, learner: Learner) -> None:
        if len(learner.input_names) < 2:
            raise ValueError(
                "Softmax chooses among arms, and this learner has one input. "
                "Give the learner arms, as in bandit_hgf(2), and the data an input for each (derive='per_arm'); "
                "or use BinarySoftmax for one binary input. " + OWN_RESPONSE
            )
        require_volatility(self.volatility, learner)

    def distribution(self, params: Params, trial: TrialView) -> Categorical:
        beta = self._inverse_temperature(params, trial)
        logits = [beta * arm.predicted_mean for arm in trial.inputs]
        if self.stickiness:
            bonus = params["stickiness"]
            logits = [jnp.where(trial.previous_response == arm, x + bonus, x) for arm, x in enumerate(logits)]
        return Categorical(logits)
