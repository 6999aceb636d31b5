"""The toolbox's response models: their priors, what each needs, and their quirks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing, require_choice
from uhgf_jax._responses.protocol import Response, TrialView
from uhgf_jax._responses.targets import covariate, response_model
from uhgf_jax._spelling import argument, option
from uhgf_jax.toolbox import _likelihoods as given
from uhgf_jax.toolbox._priors import Opening, Prior, _Stock, on_log
from uhgf_jax.toolbox._wording import RESPONSE_MEANINGS, response_description


class Kind(NamedTuple):
    """`answer` is "binary", "option", "rating" or "number". The priors are in the toolbox's order."""

    likelihood: Callable[..., Any]
    answer: str
    needs: tuple[str, ...]
    priors: dict[str, Prior]
    quirk: Callable[[], str] | None = None
    has_posterior: bool = False


def _one_chance(learner: Learner) -> bool:
    return learner.binary_inputs == (True,) or "eta0" in learner.default_params


def option_count(learner: Learner) -> int:
    numbered = [name for name in learner._node_names if name.rstrip("0123456789") in ("x1_", "state")]
    return len(numbered or learner.input_names)


# What a response model may need of a learner.
_NEEDS: dict[str, Callable[[Learner], bool]] = {
    "one input": lambda learner: len(learner.input_names) == 1,
    "one binary outcome": _one_chance,
    "binary outcomes": lambda learner: all(learner.binary_inputs),
    "several arms or categories": lambda learner: option_count(learner) > 1,
    "a second level": lambda learner: "x2" in learner._node_names,
    "a volatility level": lambda learner: bool({"x3", "vol"} & set(learner._node_names)),
    "learnt transitions": lambda learner: {"last", "x2_0_0", "x3"} <= set(learner._node_names),
    "an input for each arm": lambda learner: len(learner._columns) > 1,
}
_ONE, _CHANCE, _WINS, _OPTIONS, _X2, _X3, _ROWS, _ARMS = _NEEDS

_SHARP, _VAGUE, _NOISE = on_log(48, 1), on_log(1, 16), {"variance_y": on_log(0.005, 0.1)}
_DISTORTIONS = dict.fromkeys(["win_distortion", "loss_distortion"], Prior(0, 0.25))
_PEEKS = "it has seen the outcome of the choice that it scores, and cannot be simulated in closed loop."


def _peeks_at_volatility() -> str:
    native = f"{response_model('Softmax')} with {option('volatility', 'vol', of_response=True)}"
    return f"It reads the updated volatility, so {_PEEKS} {native} reads the prediction."


def _speeds(*names: str) -> dict[str, Prior]:
    table = dict.fromkeys(names or ["speed_valid", "speed_invalid"], on_log(0.0052, 0.1))
    return table | {"slope": on_log(0.0006, 0.001), "variance_y": on_log(0.001, 1000)}


def _log_times(weights: int) -> dict[str, Prior]:
    table = {"b0": Prior(math.log(500), 4)} | {f"b{at + 1}": Prior(0, 4) for at in range(weights)}
    return table | {"variance_y": on_log(math.log(20), math.log(2))}


KINDS = {
    kind.likelihood.__name__: kind
    for kind in (
        Kind(given.unitsq_sgm, "binary", (_CHANCE,), {"zeta": _SHARP}, has_posterior=True),
        Kind(given.unitsq_sgm_mu3, "binary", (_CHANCE, _X3), {}),
        Kind(given.softmax_binary, "binary", (_CHANCE,), {"beta": _SHARP}, has_posterior=True),
        Kind(given.softmax, "option", (_OPTIONS,), {"beta": _VAGUE}, has_posterior=True),
        Kind(given.softmax_mu3, "option", (_OPTIONS, _X3), {}, _peeks_at_volatility, has_posterior=True),
        Kind(
            given.softmax_wld,
            "option",
            (_ARMS, _WINS),
            {"beta": _VAGUE} | _DISTORTIONS,
            lambda: (
                "By a bug, a win shifts the value by log(beta), a loss shifts it by win_distortion, and "
                f"loss_distortion has no effect. See {response_model('Softmax')} with {argument('stickiness', True)}."
            ),
            has_posterior=True,
        ),
        Kind(given.softmax_mu3_wld, "option", (_ARMS, _WINS, _X3), _DISTORTIONS, _peeks_at_volatility, True),
        Kind(
            given.softmax_2beta,
            "option",
            (_OPTIONS, _WINS),
            {"beta_win": _VAGUE, "beta_loss": _VAGUE},
            lambda: (
                f"This trial's outcome picks beta, so {_PEEKS} "
                f"Use {argument('vary')} on {response_model('Softmax')}, by the previous outcome."
            ),
        ),
        Kind(
            given.beta_obs,
            "rating",
            (_CHANCE,),
            {"nu": on_log(128, 4)},
            lambda: (
                "Ratings are shrunk by 0.95 without a Jacobian, and for ph_binary and hgf_whichworld they are compared "
                f"with the belief after the outcome. {response_model('BetaResponse')} does neither."
            ),
            has_posterior=True,
        ),
        Kind(
            given.cdfgaussian_obs,
            "binary",
            (_CHANCE, _X2),
            {},
            lambda: (
                f"It divides by the variance in place of the SD, and reads the posterior, so {_PEEKS} "
                f"See {response_model('ThresholdChoice')}."
            ),
        ),
        Kind(given.gaussian_obs, "number", (_ONE,), _NOISE),
        Kind(given.gaussian_obs_offset, "number", (_ONE,), _NOISE | {"offset": Prior(0, 10)}),
        Kind(given.condhalluc_obs, "binary", (_CHANCE,), {"beta": _SHARP}),
        Kind(given.condhalluc_obs2, "binary", (_CHANCE,), {"beta": _SHARP, "nu": on_log(1, 1)}),
        Kind(
            given.condhalluc_obs3,
            "binary",
            (_CHANCE, _X3),
            {"beta": _SHARP},
            lambda: (
                "By a bug, the toolbox gives all trials one and the same shift. That depends on the interpreter and is "
                "not reproduced, so these are the intended numbers and not those of published fits. "
                f"See {response_model('CueChoice')}."
            ),
        ),
        Kind(given.logrt_linear_binary, "number", (_CHANCE, _X2, _X3), _log_times(4)),
        Kind(given.logrt_linear_binary_minimal, "number", (_CHANCE,), _log_times(2)),
        Kind(given.logrt_linear_whatworld, "number", (_ROWS,), _log_times(3)),
        Kind(given.rs_belief, "number", (_CHANCE,), _speeds()),
        Kind(given.rs_precision, "number", (_CHANCE, _X2), _speeds()),
        Kind(given.rs_precision_whatworld, "number", (_ROWS,), _speeds("speed")),
        Kind(given.rs_surprise, "number", (_CHANCE,), _speeds()),
        Kind(given.squared_pe, "number", (_ONE,), {"variance_y": on_log(0.05)}),
    )
}


@dataclass(frozen=True)
class ToolboxResponse(_Stock, Response):
    name: str
    posterior: bool = False
    magnitudes: Any = None

    def __post_init__(self) -> None:
        require_choice("toolbox response model", self.name, KINDS)
        if self.posterior and not self._kind.has_posterior:
            having = [name for name, kind in KINDS.items() if kind.has_posterior]
            raise ValueError(f"{self.name} has no option posterior. These do: {listing(having)}.")
        if self.magnitudes is not None:
            if self.name != "softmax_binary" or isinstance(self.magnitudes, str) or len(self.magnitudes) != 2:
                raise ValueError("magnitudes is for softmax_binary, and names two covariates: for options 0 and 1.")
            object.__setattr__(self, "magnitudes", tuple(self.magnitudes))

    @property
    def _kind(self) -> Kind:
        return KINDS[self.name]

    @property
    def _quirks(self) -> tuple[str, ...]:
        peeking = f"With {option('posterior', True, of_response=True)} {_PEEKS} Native choices read predictions."
        return ((self._kind.quirk(),) if self._kind.quirk else ()) + (peeking,) * self.posterior

    @property
    def _own_meanings(self) -> dict[str, str]:
        return RESPONSE_MEANINGS.get(self.name, {})

    @property
    def _description(self) -> str:
        return response_description(self.name, self.posterior, self.magnitudes)

    def scored_as(self, responses: np.ndarray) -> Any:
        # The models of times are given logs or speeds, and theirs are densities of those very numbers.
        others = {"number": "density", "rating": "density of the shrunken rating"}
        return others.get(self._kind.answer, "probability")

    def _table(self, opening: Opening) -> dict[str, Prior]:
        return self._kind.priors

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        return self._stated_priors(trials)

    def check_learner(self, learner: Learner) -> None:
        needs = self._kind.needs + (_X2,) * (self.name == "beta_obs" and self.posterior)
        if lacking := [need for need in needs if not _NEEDS[need](learner)]:
            raise ValueError(f"{self.name} needs a learner with {' and '.join(lacking)}. Choose another pair.")

    def check_responses(self, learner: Learner, responses: np.ndarray) -> None:
        if self._kind.answer == "rating":
            beyond = np.abs(responses - 0.5) >= 0.5 / 0.95
            refuse_where(beyond, responses, "A rating", "It must be from 0 to 1: rescale it.")
        elif self._kind.answer != "number":
            count = option_count(learner) if self._kind.answer == "option" else 2
            mend = f"It must be from 0 to {count - 1}, or NaN. The toolbox counts arms from 1, and this library from 0."
            refuse_where(~np.isin(responses, np.arange(count)) & ~np.isnan(responses), responses, "A choice", mend)

    def _example_covariates(self) -> dict[str, list[float]]:
        names = ["hit_rate"] if self.name.startswith("condhalluc") else self.magnitudes or []
        return {name: [0.0, 0.25, 0.75] for name in names}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        if self.name == "softmax_2beta" and not is_traced(trials.inputs):
            mend = "softmax_2beta needs a win or a loss, 1 or 0: recode it, or use softmax."
            refuse_where(trials.inputs % 1 > 0, trials.inputs, "An outcome", mend)
        for name in self._example_covariates():
            values = covariate(trials.covariates, name)
            if not (self.magnitudes or is_traced(values)):
                refuse_where((np.abs(values - 0.5) > 0.5) & needed, values, "hit_rate", "It must be from 0 to 1.")

    def _doubts(self, learner: Learner, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        if self.name.startswith("logrt") and np.nanmedian(np.append(trials.responses, 0.0)) > 20:
            return [f"{self.name} takes the logs of times in milliseconds, and these look like the times themselves."]
        return []

    def distribution(self, params: Params, trial: TrialView) -> Any:
        reading = given.Reading(
            trial.beliefs, trial.inputs, trial.covariates, self.posterior, trial.previous, trial.previous_response
        )
        return self._kind.likelihood(params, reading, *(covariate(trial.covariates, x) for x in self.magnitudes or ()))
