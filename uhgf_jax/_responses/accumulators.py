"""Response models in which one process gives a choice and its time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.scales import spread
from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.component import as_names, in_words
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing, require_choice
from uhgf_jax._responses.decisions import Decision, Racing, Walk
from uhgf_jax._responses.drawing import Responses
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._responses.regressors import _Regressed, regressor_in_words
from uhgf_jax._responses.targets import require_options, response_model
from uhgf_jax._spelling import argument, option
from uhgf_jax.kernels._elementary import saturating_exp, total

_SECONDS = {"s": 1.0, "ms": 0.001}
# In seconds: no decision's median time, and too short for a decision.
_TOO_SLOW, _TOO_FAST = 30.0, 0.1
_BEFORE_THE_OUTCOME = ("previous_", "predicted_", "uncertainty", "bernoulli_variance")


class _Accumulator(_Regressed):
    columns = 2
    _time_with_choice = True
    # Each parameter's default, and its line for a report.
    _own: Mapping[str, tuple[float, str]]

    def __init__(
        self,
        *,
        on_rate: Sequence[str] = (),
        on_boundary: Sequence[str] = (),
        on_non_decision: Sequence[str] = (),
        lapse: bool = False,
        unit: str = "s",
        input: str | None = None,
        cue: str | None = None,
    ) -> None:
        require_choice("unit", unit, _SECONDS)
        self.on_rate, self.on_boundary, self.on_non_decision = map(as_names, (on_rate, on_boundary, on_non_decision))
        self.lapse, self.unit = bool(lapse), unit
        self._read(input, cue)
        for names in self._regressed.values():
            if len(set(names)) < len(names):
                raise ValueError(f"Regressors must differ, but got {listing(names)}.")

    @property
    def _regressed(self) -> dict[str, tuple[str, ...]]:
        return {"rate": self.on_rate, "boundary": self.on_boundary, "non_decision": self.on_non_decision}

    @property
    def regressors(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys(self.on_rate + self.on_boundary + self.on_non_decision))

    @property
    def _table(self) -> dict[str, tuple[float, str]]:
        delay = {
            "non_decision": (0.3, "Seconds of each response that go to perceiving and moving, and not to deciding.")
        }
        scales = {"rate": "the rate", "boundary": "the log of the boundary", "non_decision": "the log of the delay"}
        weights = {
            f"weight_{part}_{name}": (0.0, f"Change in {scales[part]} per unit of {regressor_in_words(name)}.")
            for part, names in self._regressed.items()
            for name in names
        }
        lapse = {"lapse": (0.02, "Probability of a guess, at a time that has nothing to do with deciding.")}
        return {**self._own, **delay, **weights, **(lapse if self.lapse else {})}

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {name: default for name, (default, _) in self._table.items()}

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        return {name: line for name, (_, line) in self._table.items()}

    @property
    def positive(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name in self._table if name in ("drift", "urgency", "boundary", "non_decision"))

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name in self._table if name in ("start", "lapse"))

    @property
    def _features(self) -> list[str]:
        following = [
            f"a {part.replace('non_decision', 'delay')} that follows {in_words(list(map(regressor_in_words, names)))}"
            for part, names in self._regressed.items()
            if names
        ]
        return following + ["random lapses"] * self.lapse + ["times in ms"] * (self.unit == "ms") + super()._features

    @property
    def _time_column(self) -> int:
        return 1

    def scored_as(self, responses: np.ndarray) -> Any:
        return np.array(["probability", "density"], object)

    def _reads_one(self, count: int) -> bool:
        return count == 1 or self.input is not None or self.cue is not None

    def _option_count(self, learner: Learner) -> int:
        return 2 if self._reads_one(count := len(learner.input_names)) else count

    def _values(self, trial: TrialView) -> list[Array]:
        if not self._reads_one(len(trial.inputs)):
            return [node.predicted_mean for node in trial.inputs]
        chance = self._predicted(trial).predicted_mean
        return [1.0 - chance, chance]

    def _seconds(self, responses: np.ndarray) -> np.ndarray:
        return _SECONDS[self.unit] * responses[responses[:, 1] > 0, 1]

    def check_learner(self, learner: Learner) -> None:
        if self._reads_one(len(learner.input_names)) and not self._reads_binary(learner):
            raise ValueError(
                f"{type(self).__name__} chooses between the outcomes of a binary input, or among arms, and this input "
                f"is continuous. Give the learner an arm for each option ({argument('derive', 'per_arm')})."
            )
        super().check_learner(learner)

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        (choices, times), count = responses.T, self._option_count(learner)
        mend = f"{type(self).__name__} takes the choice, from 0 to {count - 1}, and then its time."
        refuse_where(~np.isin(choices, np.arange(count)) & ~np.isnan(choices), choices, "A choice", mend)
        refuse_where(times <= 0, times, "A reaction time", "It must be positive, or NaN for a missed trial.")
        mend = "That trial has no choice. Make its time missing too."
        refuse_where(np.isnan(choices) & ~np.isnan(times), times, "A reaction time", mend)

    def _check_task(self, learner: Learner, trials: Trials) -> None:
        require_options(self, trials, self._option_count(learner))
        if (
            trials.responses is None
            or is_traced(trials.responses)
            or not (times := self._seconds(trials.responses)).size
        ):
            return
        if not 0.01 < (median := np.median(times)) < _TOO_SLOW:
            looks, unit = ("milliseconds", "ms") if median > 1 else ("seconds", "s")
            raise ValueError(
                f"The median time is {median / _SECONDS[self.unit]:g} {self.unit}, so the times look like {looks}. "
                f"If they are, give {option('unit', unit, of_response=True)}."
            )

    def _doubts(self, learner: Learner, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        late = [x for x in self.regressors if x not in trials.covariates and not x.startswith(_BEFORE_THE_OUTCOME)]
        doubts = [
            f"The regressor {name} depends on the trial's outcome. If that follows the choice, use previous_{name}."
            for name in late
        ]
        fast = (
            f"Some times are under {_TOO_FAST:g} s, and non_decision must lie below the fastest. "
            f"Let them be guesses, with {option('lapse', True, of_response=True)}."
        )
        return doubts + [fast] * bool(not self.lapse and np.any(self._seconds(trials.responses) < _TOO_FAST))

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        unit = 1.0 if all(learner.binary_inputs) else 2.0 * spread(trials.inputs)
        times = np.zeros(0) if self.lapse or trials.responses is None else self._seconds(trials.responses)
        priors = {
            "drift": dist.LogNormal(math.log(2.0 / unit), 1.0),
            "urgency": dist.LogNormal(math.log(2.0), 0.7),
            "boundary": dist.LogNormal(math.log(1.5), 0.5),
            # Without lapses it must lie below the fastest time, and so must the starts of a fit.
            "non_decision": dist.LogNormal(math.log(np.min(0.75 * times, initial=0.3)), 0.5),
            "start": dist.Beta(5.0, 5.0),
            "lapse": dist.Beta(1.0, 19.0),
        }
        return {name: priors.get(name, prior) for name, prior in self._priors_about_defaults().items()}

    def _effect(self, part: str, params: Params, trial: TrialView) -> Any:
        return total([params[f"weight_{part}_{x}"] * self._regressor(x, trial) for x in self._regressed[part]])

    def _decision(self, kind: type[Decision], rates: list[Array], params: Params, trial: TrialView) -> Decision:
        boundary, delay = (
            jnp.asarray(params[part], rates[0].dtype)
            * (saturating_exp(self._effect(part, params, trial)) if self._regressed[part] else 1.0)
            for part in ("boundary", "non_decision")
        )
        lapse = jnp.asarray(params["lapse"], delay.dtype) if self.lapse else None
        start = jnp.asarray(params["start"], delay.dtype) if "start" in self._own else None
        return kind(rates, boundary, delay, lapse, trial.offered, _SECONDS[self.unit], start)


class Diffusion(_Accumulator):
    """A choice of two options and its time, `(trials, 2)`: the Wiener diffusion model (Navarro & Fuss 2009).

    A walk with unit noise starts at `start` times `boundary`, and ends at 0 or at `boundary`: option 1, or the later of
    the two on offer. Its rate is `drift` times the difference of their predicted inputs, or for one binary input
    times 2p - 1. The time is the walk's plus `non_decision`, in seconds. A choice without a time is scored alone.

    The priors are LogNormal(log 2, 1) for `drift`, in units of twice the SD of continuous rewards;
    LogNormal(log 1.5, 0.5) for `boundary`; LogNormal(log 0.3, 0.5) for `non_decision`, which without lapses centres on
    3/4 of the fastest time at the most; and Beta(5, 5) for `start`.

    Args:
        on_rate, on_boundary, on_non_decision: Regressors, as for `LogReactionTime`, that add to the rate, to the log of
            the boundary and to the log of the delay. Each has a parameter such as `weight_boundary_<regressor>`.
        lapse: With the probability `lapse`, the choice is a guess and its time is exponential, with a mean of 1 s.
        unit: Of the times: "s" or "ms". Parameters are in seconds either way.
        input, cue: As for `UnitSquareSigmoid`.
    """

    _phrase = "a diffusion model of the choice and its time (Navarro & Fuss 2009)"
    _own = {
        "drift": (2.0, "Rate of evidence per unit by which one option is believed to be the better."),
        "boundary": (1.5, "Distance between the two bounds: the higher it is, the slower and surer are choices."),
        "start": (0.5, "Where evidence starts, as a share of the way to the later option's bound."),
    }

    def _most_offered(self, learner: Learner) -> float:
        return np.inf if self._option_count(learner) == 2 else 2

    def _check_task(self, learner: Learner, trials: Trials) -> None:
        super()._check_task(learner, trials)
        mend = f"Say which two with {argument('offered', ...)}, or use {response_model('Race')}."
        if trials.offered is None and (count := self._option_count(learner)) > 2:
            raise ValueError(f"Diffusion decides between two options, and this learner has {count}. {mend}")
        if trials.offered is not None and not is_traced(trials):
            counts = trials.offered.sum(axis=1)
            decided = True if trials.responses is None else ~np.isnan(trials.responses[:, 0])
            bad = (counts > 2) & decided & ~trials._imposed
            refuse_where(bad, counts, "The number of options on offer", f"Diffusion decides between two. {mend}")

    def distribution(self, params: Params, trial: TrialView) -> Responses:
        values = self._values(trial)
        lower, upper = values[0], values[-1]
        for at in range(len(values)) if len(values) > 2 and trial.offered is not None else ():
            upper = jnp.where(trial.offered[at], values[at], upper)  # type: ignore[index]
            lower = jnp.where(trial.offered[-1 - at], values[-1 - at], lower)  # type: ignore[index]
        rate = params["drift"] * (upper - lower) + self._effect("rate", params, trial)
        return self._decision(Walk, [rate] * len(values), params, trial)


class Race(_Accumulator):
    """A choice of any number of options and its time, `(trials, 2)`: the racing diffusion model (Tillman et al. 2020).

    Each option on offer has a walk with unit noise from 0, and the first to reach `boundary` wins. Its rate is
    `urgency` plus `drift` times the amount by which its predicted input exceeds the mean of those on offer. One binary
    input predicts 1 - p and p. The time is the winner's plus `non_decision`, in seconds. Every choice needs its time.

    The prior of `urgency` is LogNormal(log 2, 0.7). The other priors and the arguments are those of `Diffusion`, but
    regressors `on_rate` add to the log of `urgency`.
    """

    _phrase = "a racing diffusion model of the choice and its time (Tillman et al. 2020)"
    _own = {
        "drift": (2.0, "Rate that an option gains per unit by which it is believed to be better than the average."),
        "urgency": (2.0, "Rate of an option that is believed to be average."),
        "boundary": (1.5, "Evidence that an option needs: the higher it is, the slower and surer are choices."),
    }

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        return {name: line.replace("in the rate", "in the log of urgency") for name, line in super().meanings.items()}

    def _check_task(self, learner: Learner, trials: Trials) -> None:
        super()._check_task(learner, trials)
        if trials.responses is not None and not is_traced(trials):
            choices, times = trials.responses.T
            mend = f"Race needs each choice's time. To leave the trial unscored, mark it {argument('forced')}."
            refuse_where(np.isnan(times) & ~np.isnan(choices) & np.logical_not(trials._imposed), times, "A time", mend)

    def distribution(self, params: Params, trial: TrialView) -> Responses:
        values = self._values(trial)
        offered = trial.offered
        weights: Any = [1.0] * len(values) if offered is None else jnp.unstack(offered.astype(values[0].dtype))
        mean = total([weight * value for weight, value in zip(weights, values, strict=True)]) / total(weights)
        urgency = params["urgency"] * (saturating_exp(self._effect("rate", params, trial)) if self.on_rate else 1.0)
        return self._decision(Racing, [urgency + params["drift"] * (value - mean) for value in values], params, trial)
