"""Response models of ratings on a bounded scale."""

from itertools import accumulate
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from uhgf_jax._data.scales import centre, spread
from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._responses.options import _OfOneInput
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._responses.targets import response_model
from uhgf_jax._spelling import option
from uhgf_jax.kernels._elementary import log, log_sigmoid, sigmoids


class Beta(NamedTuple):
    """On (0, 1), with mean `a / (a + b)`."""

    a: Array
    b: Array

    def log_prob(self, value: Array) -> Array:
        inside = (value > 0) & (value < 1)
        x = jnp.where(inside, value, 0.5)
        scale = gammaln(self.a + self.b) - gammaln(self.a) - gammaln(self.b)
        return jnp.where(inside, scale + (self.a - 1.0) * log(x) + (self.b - 1.0) * log(1.0 - x), -jnp.inf)

    def sample(self, key: Array) -> Array:
        margin = 4.0 * jnp.finfo(self.a.dtype).eps  # a draw can round to an end, where there is no density
        return jnp.clip(jax.random.beta(key, self.a, self.b, dtype=self.a.dtype), margin, 1.0 - margin)


class _Ordered(NamedTuple):
    """One of `first`, `first + 1`, ..., from the rising log-odds of being at most each but the last."""

    logits: list[Array]
    first: int = 0

    def log_prob(self, value: Array) -> Array:
        place = value - self.first
        lower, upper = self.logits[0] - 1.0, self.logits[0]
        for at in range(1, len(self.logits)):
            lower, upper = (jnp.where(place == at, self.logits[at + k], x) for k, x in ((-1, lower), (0, upper)))
        # log(sigmoid(upper) - sigmoid(lower)), in a form that keeps its precision in both tails
        between = log_sigmoid(upper) + log_sigmoid(-lower) + log(-jnp.expm1(lower - upper))
        score = jnp.where(place == 0, log_sigmoid(self.logits[0]), between)
        score = jnp.where(place == len(self.logits), log_sigmoid(-self.logits[-1]), score)
        return jnp.where((place >= 0) & (place <= len(self.logits)) & (place % 1 == 0), score, -jnp.inf)

    def sample(self, key: Array) -> Array:
        noise = jax.random.logistic(key, dtype=self.logits[0].dtype)
        return self.first + jnp.sum(noise > jnp.stack(self.logits))


class _Slider(NamedTuple):
    part: _Ordered  # the low end, between the ends, or the high end
    between: Beta
    low: float
    high: float

    def log_prob(self, value: Array) -> Array:
        part = jnp.where(value == self.low, 0.0, jnp.where(value == self.high, 2.0, 1.0)).astype(value.dtype)
        width = self.high - self.low
        density = self.between.log_prob((value - self.low) / width) - float(np.log(width))
        return self.part.log_prob(part) + jnp.where(part == 1, density, 0.0)

    def sample(self, key: Array) -> Array:
        first, second = jax.random.split(key)
        part, between = self.part.sample(first), self.low + (self.high - self.low) * self.between.sample(second)
        return jnp.where(part == 0, self.low, jnp.where(part == 2, self.high, between))


def _ends() -> str:
    return " and ".join(option(end, of_response=True) for end in ("low", "high"))


class _Rating(_OfOneInput):
    def __init__(self, low: Any, high: Any, input: str | None, cue: str | None) -> None:
        if not (isinstance(low, Real) and isinstance(high, Real) and -np.inf < float(low) < float(high) < np.inf):
            raise ValueError(f"low and high must be the ends of the scale, in that order, not {low!r} and {high!r}.")
        self.low: Any = float(low)
        self.high: Any = float(high)
        self._read(input, cue)

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        mend = f"The scale runs from {self.low:g} to {self.high:g}: give its ends as {_ends()}."
        refuse_where((responses < self.low) | (responses > self.high), responses, "A rating", mend)


class BetaResponse(_Rating):
    """A rating on a slider, `(trials,)`, of the predicted probability p of a 1: an ordered beta (Kubinec 2023).

    The high end has the probability `sigmoid(logit(p) - end_cut)`, and the low one `sigmoid(-logit(p) - end_cut)`.
    Between them the rating, as a share of the scale, is `Beta(nu p, nu (1 - p))`.

    Args:
        low, high: The ends of the slider.
        input, cue: As for `UnitSquareSigmoid`.
    """

    default_params = {"nu": 10.0, "end_cut": 4.0}
    positive = ("nu", "end_cut")
    meanings = {
        "nu": "Precision of the ratings: the higher it is, the closer they lie to the predicted probability.",
        "end_cut": "Log-odds of the prediction at which half the ratings are at the slider's end.",
    }

    def __init__(
        self, low: float = 0.0, high: float = 1.0, *, input: str | None = None, cue: str | None = None
    ) -> None:
        super().__init__(low, high, input, cue)

    @property
    def _phrase(self) -> str:
        return f"an ordered beta model (Kubinec 2023) of ratings from {self.low:g} to {self.high:g}"

    def scored_as(self, responses: np.ndarray) -> Any:
        return np.where(np.isin(responses, (self.low, self.high)), "probability", "density")

    def check_learner(self, learner: Learner) -> None:
        if not self._reads_binary(learner):
            raise ValueError(
                "BetaResponse rates a probability, and this learner's input is continuous. "
                f"Use {response_model('GaussianResponse')}."
            )

    def _doubts(self, learner: Learner, priors: Any, trials: Trials) -> list[str]:
        ratings = trials.responses[~np.isnan(trials.responses)]
        if ratings.size < 10 or ratings.max() - self.low > 0.1 * (self.high - self.low):
            return []
        return [f"The ratings fill under a tenth of the scale from {self.low:g} to {self.high:g}. Check {_ends()}."]

    def distribution(self, params: Params, trial: TrialView) -> _Slider:
        logit, cut = self._predicted(trial).predicted_logit, params["end_cut"]
        p, q = sigmoids(logit)
        ends = _Ordered([-cut - logit, cut - logit])
        return _Slider(ends, Beta(params["nu"] * p, params["nu"] * q), self.low, self.high)


class OrdinalResponse(_Rating):
    """A rating on a Likert scale, `(trials,)`, with `P(rating <= k) = sigmoid(slope (cut_k - prediction))`.

    The lowest cut is `cut`, and the later ones are `gap_1`, `gap_2`, ... further up. They are in the prediction's
    units, and their priors space them evenly over 0 to 1, or over the mean of continuous inputs and 2 SDs each way.

    Args:
        low, high: The lowest and the highest rating: whole numbers, with every one between them on the scale.
        input, cue: As for `UnitSquareSigmoid`.
    """

    def __init__(self, low: int = 1, high: int = 5, *, input: str | None = None, cue: str | None = None) -> None:
        super().__init__(low, high, input, cue)
        if self.low % 1 or self.high % 1 or self.high - self.low > 20:
            raise ValueError(
                f"An ordinal scale has at most 21 whole numbers. For a slider use {response_model('BetaResponse')}."
            )
        self.low, self.high = int(low), int(high)

    @property
    def _gaps(self) -> list[str]:
        return [f"gap_{number}" for number in range(1, self.high - self.low)]

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {"slope": 10.0} | dict.fromkeys(["cut", *self._gaps], 1.0 / (self.high - self.low + 1))

    @property
    def positive(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("slope", *self._gaps)

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        return {
            "slope": "Consistency of the ratings: the higher it is, the more surely they follow the prediction.",
            "cut": f"Prediction above which a rating over {self.low} is more likely than not.",
        } | {
            name: f"Width of the range of predictions that is rated {at}."
            for at, name in enumerate(self._gaps, self.low + 1)
        }

    @property
    def _phrase(self) -> str:
        return f"an ordered logistic model of ratings from {self.low} to {self.high}"

    def scored_as(self, responses: np.ndarray) -> Any:
        return "probability"

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        inputs = self._inputs_read(learner, trials)
        middle, width = (0.5, 1.0) if self._reads_binary(learner) else (centre(inputs), 4.0 * spread(inputs))
        gap = width / (self.high - self.low + 1)
        return (
            self._priors_about_defaults()
            | {"slope": dist.LogNormal(np.log(10.0 / width), 1.0)}
            | {"cut": dist.Normal(middle - 0.5 * width + gap, 0.5 * width)}
            | {name: dist.LogNormal(np.log(gap), 1.0) for name in self._gaps}
        )

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        super().check_responses(learner, responses)
        mend = f"It must be whole. For a slider use {response_model('BetaResponse')}."
        refuse_where(responses % 1 > 0, responses, "A rating", mend)

    def distribution(self, params: Params, trial: TrialView) -> _Ordered:
        prediction = self._predicted(trial).predicted_mean
        cuts = accumulate(params[name] for name in ["cut", *self._gaps])
        return _Ordered([params["slope"] * (cut - prediction) for cut in cuts], self.low)
