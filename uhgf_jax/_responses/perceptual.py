"""Binary choices that set a belief against something on the screen."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.scales import centre, observed_values, spread
from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import require_choice
from uhgf_jax._responses.choices import _BinaryChoice
from uhgf_jax._responses.options import with_options
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._responses.targets import covariate, refuse_labels, require_volatility
from uhgf_jax._spelling import built_in_model, option
from uhgf_jax.kernels._elementary import at_least, log, sigmoids

# Each rule in words, and what its weight means.
_RULES = {
    "sum": ("a weighted sum, in log-odds,", "Log-odds of choosing 1 that each unit of the evidence adds."),
    "average": ("a weighted average", "Share of the weight that goes to the evidence, and not to the learnt belief."),
    "precision": ("a precision-weighted average", "Factor on the evidence's precision: above 1, it is over-trusted."),
}


class CueChoice(_BinaryChoice):
    """A 0/1 response, `(trials,)`, from the predicted probability p of a 1 and a cue or stimulus c.

    With w the parameter `weight_evidence`, `logit P(1)` is, by `rule`:

        "sum"        zeta logit(p) + w c                 c is any signed evidence for a 1
        "average"    zeta logit((1 - w) p + w c)         c is a probability of a 1, and w is from 0 to 1
        "precision"  zeta logit(the mean of p and c, weighted by 1 / (p (1 - p)) and w / (c (1 - c)))

    Args:
        evidence: The covariate that holds c.
        rule: How the two are combined.
        input, cue, volatility, lapse, bias: As for `UnitSquareSigmoid`.
    """

    default_params = with_options(zeta=1.0)

    def __init__(
        self,
        evidence: str = "evidence",
        rule: str = "sum",
        *,
        input: str | None = None,
        cue: str | None = None,
        volatility: str | None = None,
        lapse: bool = False,
        bias: bool = False,
    ) -> None:
        require_choice("rule", rule, _RULES)
        self.evidence, self.rule = evidence, rule
        super().__init__(input=input, cue=cue, volatility=volatility, lapse=lapse, bias=bias)

    @property
    def _optional_params(self) -> dict[str, float]:
        return {"weight_evidence": 0.5 if self.rule == "average" else 1.0} | super()._optional_params

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        return super().meanings | {"weight_evidence": _RULES[self.rule][1]}

    @property
    def _phrase(self) -> str:
        return f"a choice by {_RULES[self.rule][0]} of the prediction and the trial's {self.evidence}"

    @property
    def positive(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("zeta", "weight_evidence") if self.rule == "precision" else ("zeta",)

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("weight_evidence",) * (self.rule == "average") + super().unit_interval

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        weight = self._priors_about_defaults()["weight_evidence"]
        if self.rule == "sum":
            sizes = np.abs(observed_values(covariate(trials.covariates, self.evidence)))
            weight = dist.Normal(0.0, 3.0 / (sizes.mean() if sizes.any() else 1.0))
        return super().default_priors(learner, trials) | {"weight_evidence": weight}

    def _example_covariates(self) -> dict[str, list[float]]:
        return super()._example_covariates() | {self.evidence: [0.2, 0.5, 0.9]}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        super()._check_covariates(trials, needed)
        values = covariate(trials.covariates, self.evidence)
        refuse_labels(trials, self.evidence, "evidence", most=0)
        if self.rule != "sum" and not is_traced(values):
            own, other = (option("rule", rule, of_response=True) for rule in (self.rule, "sum"))
            mend = f"For {own} it is a probability, from 0 to 1. Rescale it, or use {other}."
            refuse_where(((values < 0) | (values > 1)) & needed, values, f"The covariate {self.evidence!r}", mend)

    def distribution(self, params: Params, trial: TrialView) -> Any:
        zeta, logit = self._inverse_temperature(params, trial), self._predicted(trial).predicted_logit
        c, weight = covariate(trial.covariates, self.evidence), params["weight_evidence"]
        if self.rule == "sum":
            return self._choice(params, zeta * logit + weight * c)
        p, q = sigmoids(logit)
        of_belief, of_cue = (1.0 - weight, weight) if self.rule == "average" else (c * (1.0 - c), weight * p * q)
        one, zero = of_belief * p + of_cue * c, of_belief * q + of_cue * (1.0 - c)
        floor = jnp.finfo(logit.dtype).eps * (one + zero)  # a certain cue must not make a choice impossible
        return self._choice(params, zeta * (log(at_least(one, floor)) - log(at_least(zero, floor))))


class ThresholdChoice(_BinaryChoice):
    """A 0/1 response, `(trials,)`, to whether the coming input will be high: `logit P(1) = beta (mean - threshold)`.

    `threshold` has the prior Normal(the inputs' mean, their SD). With `bias` it is fixed at that mean.

    Args:
        reference: A covariate that holds each trial's threshold, such as a sure offer, in place of the parameter.
        standardise: Divide the difference by the predicted SD, so that choices are noisier when beliefs are vague.
        input, cue, volatility, lapse, bias: As for `UnitSquareSigmoid`.
    """

    default_params = with_options(beta=1.0)
    positive = ("beta",)

    def __init__(
        self,
        reference: str | None = None,
        *,
        standardise: bool = False,
        input: str | None = None,
        cue: str | None = None,
        volatility: str | None = None,
        lapse: bool = False,
        bias: bool = False,
    ) -> None:
        self.reference, self.standardise = reference, bool(standardise)
        super().__init__(input=input, cue=cue, volatility=volatility, lapse=lapse, bias=bias)

    @property
    def _optional_params(self) -> dict[str, float]:
        return ({} if self.reference else {"threshold": 0.0}) | super()._optional_params

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        own = {"threshold": "Predicted input above which the response 1 is favoured, in the inputs' units."}
        return super().meanings | ({} if self.reference else own)

    @property
    def _phrase(self) -> str:
        threshold = f"the trial's {self.reference}" if self.reference else "a threshold"
        return f"a logistic choice of whether the predicted input exceeds {threshold}"

    @property
    def _features(self) -> list[str]:
        return ["the difference measured in predicted SDs"] * self.standardise + super()._features

    def check_learner(self, learner: Learner) -> None:
        self._columns_read(learner)
        require_volatility(self.volatility, learner)
        if self.standardise and not learner._scores_inputs:
            raise ValueError(
                f"{option('standardise', True, of_response=True)} needs a learner that predicts a variance, "
                f"such as {built_in_model('KalmanFilter')}."
            )

    def _value_scale(self, learner: Learner, trials: Trials) -> float:
        return 1.0 if self.standardise else spread(self._inputs_read(learner, trials))

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        priors, inputs = super().default_priors(learner, trials), self._inputs_read(learner, trials)
        if not self.reference:
            priors["threshold"] = centre(inputs) if self.bias else dist.Normal(centre(inputs), spread(inputs))
        return priors

    def _example_covariates(self) -> dict[str, list[float]]:
        return super()._example_covariates() | ({self.reference: [0.3, 0.5, 0.7]} if self.reference else {})

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        super()._check_covariates(trials, needed)
        if self.reference:
            refuse_labels(trials, self.reference, "a threshold", most=0)

    def distribution(self, params: Params, trial: TrialView) -> Any:
        predicted = self._predicted(trial)
        threshold = covariate(trial.covariates, self.reference) if self.reference else params["threshold"]
        difference = predicted.predicted_mean - threshold
        if self.standardise:
            difference /= jnp.sqrt(predicted.predicted_variance)
        return self._choice(params, self._inverse_temperature(params, trial) * difference)
