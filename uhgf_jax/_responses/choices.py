"""Response models of choices."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.scales import spread
from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.distributions import Bernoulli, Categorical
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import require_count
from uhgf_jax._responses.drawing import Lapsing
from uhgf_jax._responses.options import _OfOneInput, observed_column, with_options
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._responses.targets import (
    OWN_RESPONSE,
    covariate,
    cued,
    refuse_labels,
    require_options,
    require_volatility,
    response_model,
)
from uhgf_jax._responses.wording import _Described, in_words
from uhgf_jax._spelling import argument, built_in_model, either, option
from uhgf_jax.kernels._elementary import saturating_exp


class _Choice(_Described):
    """A choice among numbered options, with an inverse temperature as its first parameter."""

    volatility: str | None
    lapse = False
    bias: Any = False

    def scored_as(self, responses: np.ndarray) -> Any:
        return "probability"

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        sharpness = "Inverse temperature: the higher it is, the more surely choices follow beliefs."
        biases = {
            name: f"Preference for option {at} whatever is believed, in log-odds." for name, at in self._biases.items()
        }
        lapse = {"lapse": "Probability that a choice is made at random."} if self.lapse else {}
        return {self.positive[0]: sharpness} | biases | lapse

    @property
    def _features(self) -> list[str]:
        options = [str(at) for at in self._biases.values()]
        return (
            [f"choices that grow noisier with the predicted volatility {self.volatility}"] * bool(self.volatility)
            + [f"a bias for option{'s' * (len(options) > 1)} {in_words(options)}"] * bool(options)
            + ["random lapses"] * self.lapse
            + super()._features
        )

    @property
    def _biases(self) -> dict[str, int]:
        """Each bias parameter's option."""
        return {"bias": 1} if self.bias is True else {f"bias_{option}": option for option in self.bias or ()}

    @property
    def _optional_params(self) -> dict[str, float]:
        return dict.fromkeys(self._biases, 0.0) | ({"lapse": 0.02} if self.lapse else {})

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("lapse",) if self.lapse else ()

    def _with_lapses(self, params: Params, attentive: Any, count: int) -> Any:
        return Lapsing(attentive, params["lapse"], count) if self.lapse else attentive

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
        lapse = {"lapse": dist.Beta(1.0, 19.0)} if self.lapse else {}
        return (
            self._priors_about_defaults()
            | lapse
            | {
                name: dist.LogNormal(centre, 1.0) if name in self.positive else dist.Normal(0.0, 1.0)
                for name in self.default_params
                if name not in self.unit_interval
            }
        )

    def _option_count(self, learner: Learner) -> int:
        return 2

    def _check_task(self, learner: Learner, trials: Trials) -> None:
        require_options(self, trials, self._option_count(learner))

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        count = self._option_count(learner)
        bad = ~np.isin(responses, np.arange(count)) & ~np.isnan(responses)
        options = "0, 1" if count == 2 else f"a whole number from 0 to {count - 1},"
        mend = (
            f"recode it, or use {response_model('GaussianResponse')} for ratings "
            f"and {response_model('LogReactionTime')} for times."
        )
        refuse_where(bad, responses, "A choice", f"For {type(self).__name__} it must be {options} or NaN: {mend}")


class _BinaryChoice(_Choice, _OfOneInput):
    def __init__(
        self,
        *,
        input: str | None = None,
        volatility: str | None = None,
        cue: str | None = None,
        lapse: bool = False,
        bias: bool = False,
    ) -> None:
        self._read(input, cue)
        self.volatility, self.lapse, self.bias = volatility, bool(lapse), bool(bias)

    def check_learner(self, learner: Learner) -> None:
        if not self._reads_binary(learner):
            raise ValueError(
                f"{type(self).__name__} needs a binary input, and this learner's is continuous. "
                f"If the inputs are 0 and 1, use a binary learner such as {built_in_model('binary_hgf')}. "
                f"If the response is a number in the inputs' units, use {response_model('GaussianResponse')}. "
                f"For a choice made by a threshold on a continuous belief, use {response_model('ThresholdChoice')}. "
                + OWN_RESPONSE
            )
        require_volatility(self.volatility, learner)

    def _choice(self, params: Params, logit: Array) -> Any:
        return self._with_lapses(params, Bernoulli(logit + params["bias"] if self.bias else logit), 2)


class UnitSquareSigmoid(_BinaryChoice):
    """A 0/1 response, `(trials,)`, with `logit P(1) = zeta logit(p)`; p is the predicted probability of a 1.

    Args:
        input: The input that is predicted, where the learner has several.
        volatility: A state whose predicted mean v makes choices noisier: zeta is multiplied by exp(-v).
        cue: In place of `input`, the covariate that says which input is predicted on each trial, from 0.
        lapse: With the probability `lapse`, the choice is made at random.
        bias: Add the parameter `bias` to the log-odds of a 1.
    """

    default_params = with_options(zeta=1.0)
    positive = ("zeta",)
    _phrase = "a unit-square sigmoid of the predicted probability"

    def distribution(self, params: Params, trial: TrialView) -> Any:
        return self._choice(params, self._inverse_temperature(params, trial) * self._predicted(trial).predicted_logit)


class BinarySoftmax(_BinaryChoice):
    """A 0/1 response, `(trials,)`, with `logit P(1) = beta (2p - 1)`; p is the predicted probability of a 1.

    Args:
        magnitudes: The covariates that hold what options 0 and 1 would pay. Then
            `logit P(1) = beta (p m1 - (1 - p) m0)`.
        input, volatility, cue, lapse, bias: As for `UnitSquareSigmoid`.
    """

    default_params = with_options(beta=1.0)
    positive = ("beta",)
    _phrase = "a softmax choice between two options"

    def __init__(
        self,
        *,
        magnitudes: Sequence[str] | None = None,
        input: str | None = None,
        volatility: str | None = None,
        cue: str | None = None,
        lapse: bool = False,
        bias: bool = False,
    ) -> None:
        if magnitudes is not None and (isinstance(magnitudes, str) or len(magnitudes) != 2):
            raise ValueError(f"magnitudes must name two covariates, for options 0 and 1, not {magnitudes!r}.")
        self.magnitudes = None if magnitudes is None else tuple(magnitudes)
        super().__init__(input=input, volatility=volatility, cue=cue, lapse=lapse, bias=bias)

    @property
    def _features(self) -> list[str]:
        weighted = [f"probabilities weighted by the payoffs {in_words(self.magnitudes)}"] if self.magnitudes else []
        return weighted + super()._features

    def _payoffs(self, trials: Trials) -> Any:
        return self.magnitudes and np.column_stack([trials.covariates[name] for name in self.magnitudes])

    def _example_covariates(self) -> dict[str, list[float]]:
        return super()._example_covariates() | {name: [1.0, 2.0, 3.0] for name in self.magnitudes or ()}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        super()._check_covariates(trials, needed)
        for name in self.magnitudes or ():
            refuse_labels(trials, name, "a magnitude", most=0)

    def _value_scale(self, learner: Learner, trials: Trials) -> float:
        if self.magnitudes is None:
            return 1.0
        sizes = np.abs([covariate(trials.covariates, name) for name in self.magnitudes])
        return float(np.mean(sizes[sizes > 0])) if np.any(sizes > 0) else 1.0

    def distribution(self, params: Params, trial: TrialView) -> Any:
        p = self._predicted(trial).predicted_mean
        if self.magnitudes is None:
            return self._choice(params, self._inverse_temperature(params, trial) * (2.0 * p - 1.0))
        first, second = (covariate(trial.covariates, name) for name in self.magnitudes)
        return self._choice(params, self._inverse_temperature(params, trial) * (p * second - (1.0 - p) * first))


def _not_a_bandit() -> str:
    return (
        "Softmax scores the choice of the arm whose outcome is then observed, but these responses are not that arm. "
        f"If one cue of several is shown and the response predicts its outcome, use {cued('UnitSquareSigmoid')}. "
        "Otherwise check that choices count from 0, in the order of the inputs."
    )


def _are_not_the_observed_arm(trials: Trials) -> bool:
    if trials.responses is None or is_traced(trials) or (observed := observed_column(trials.inputs)) is None:
        return False
    choices = np.reshape(trials.responses, (len(trials), -1))
    known = ~np.isnan(choices) & ~np.isnan(observed)[:, None]
    return bool(np.all(np.sum(known & (choices != observed[:, None]), axis=0) > 0.1 * known.sum(axis=0)))


class Softmax(_Choice):
    """A choice of arm, `(trials,)` counting from 0, with `P(i)` proportional to `exp(beta prediction_i)`.

    Args:
        stickiness: Add the parameter `stickiness` to the exponent of the arm chosen on the previous trial.
        volatility: A state whose predicted mean v makes choices noisier: beta is multiplied by exp(-v).
        lapse: With the probability `lapse`, an arm is picked at random.
        bias: True adds the parameter `bias` to the exponent of arm 1. A list of arms gives each a `bias_<arm>`.
        exploration: Add the parameter `exploration`, times the SD of the belief about an arm, to its prediction.
            That belief is the state `arm<i>` of an HGF, or a Kalman filter's before the trial.
    """

    default_params = with_options(beta=1.0)
    positive = ("beta",)
    exploration = False
    _phrase = "a softmax choice among the options' predicted values"

    def __init__(
        self,
        *,
        stickiness: bool = False,
        volatility: str | None = None,
        lapse: bool = False,
        bias: bool | Sequence[int] = False,
        exploration: bool = False,
    ) -> None:
        if not isinstance(bias, bool):
            if not isinstance(bias, list | tuple):
                raise ValueError(f"bias takes True, or a list of arms such as [1, 2], not {bias!r}.")
            for arm in bias:
                require_count("An arm in bias", arm, least=0)
            bias = tuple(map(int, bias))
        self.stickiness, self.volatility = bool(stickiness), volatility
        self.lapse, self.bias, self.exploration = bool(lapse), bias, bool(exploration)

    @property
    def _optional_params(self) -> dict[str, float]:
        return {name: 0.0 for name in ("stickiness", "exploration") if getattr(self, name)} | super()._optional_params

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        own = {
            "stickiness": "Tendency to repeat the previous choice, in log-odds; below 0, to switch.",
            "exploration": "Value added to an option for each SD of uncertainty about it; below 0, it is avoided.",
        }
        return super().meanings | {name: line for name, line in own.items() if getattr(self, name)}

    @property
    def _features(self) -> list[str]:
        sticky = ["a tendency to repeat the previous choice"] * self.stickiness
        return sticky + ["a bonus for uncertain options"] * self.exploration + super()._features

    def _option_count(self, learner: Learner) -> int:
        return len(learner.input_names)

    def _value_scale(self, learner: Learner, trials: Trials) -> float:
        return 1.0 if all(learner.binary_inputs) else 2.0 * spread(trials.inputs)

    def check_learner(self, learner: Learner) -> None:
        if len(learner.input_names) < 2:
            arms = either("bandit_hgf(2)", built_in_model("bandit_hgf"))
            raise ValueError(
                "Softmax chooses among arms, and this learner has one input. "
                f"Give the learner arms, as in {arms}, and the data an input for each "
                f"({argument('derive', 'per_arm')}); or use {response_model('BinarySoftmax')} for one binary input. "
                + OWN_RESPONSE
            )
        require_volatility(self.volatility, learner)
        count, biased = self._option_count(learner), set(self._biases.values())
        if not biased < set(range(count)):
            raise ValueError(f"bias must list arms from 0 to {count - 1}, and leave one out as the reference.")
        if self.exploration and not {"arm0", "variance0"} & set(learner._node_names):
            raise ValueError(
                f"{option('exploration', True, of_response=True)} needs a learner that is uncertain about each arm, "
                f"such as {built_in_model('bandit_hgf')} or {built_in_model('KalmanFilter')}."
            )

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        if "cue" in trials.covariates and np.ndim(needed) and _are_not_the_observed_arm(trials):
            raise ValueError(_not_a_bandit())

    def _doubts(self, learner: Learner, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        return [_not_a_bandit()] * (trials.inputs[0].size > 1 and _are_not_the_observed_arm(trials))

    def _value(self, params: Params, trial: TrialView, arm: int) -> Array:
        value, beliefs = trial.inputs[arm].predicted_mean, trial.beliefs
        if not self.exploration:
            return value
        is_hgf = "arm0" in beliefs.names
        variance = beliefs[f"arm{arm}"].predicted_variance if is_hgf else beliefs[f"variance{arm}"].predicted_mean
        return value + params["exploration"] * jnp.sqrt(variance)

    def distribution(self, params: Params, trial: TrialView) -> Any:
        beta = self._inverse_temperature(params, trial)
        logits = [beta * self._value(params, trial, arm) for arm in range(len(trial.inputs))]
        if self.stickiness:
            bonus = params["stickiness"]
            logits = [jnp.where(trial.previous_response == arm, x + bonus, x) for arm, x in enumerate(logits)]
        for name, arm in self._biases.items():
            logits[arm] += params[name]
        return self._with_lapses(params, Categorical(logits), len(logits))
