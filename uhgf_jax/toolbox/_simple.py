"""The toolbox's learners without a hierarchy. Where a native learner has the same update, it does the work."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.columns import BINARY, Column
from uhgf_jax._learners.base.distributions import Chance, Normal
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.rivals.arms import seen_and_error
from uhgf_jax._learners.rivals.hidden_markov import HiddenMarkov
from uhgf_jax._learners.rivals.rescorla_wagner import RescorlaWagner
from uhgf_jax._learners.rivals.sutton_k1 import SuttonK1
from uhgf_jax._spelling import built_in_model, option
from uhgf_jax.toolbox._filter import _StockLearner, win_or_loss
from uhgf_jax.toolbox._priors import Opening, Prior, on_log, on_logit


@dataclass(frozen=True)
class _Valued(_StockLearner):
    def predict(self, params: Params, state: Any, trial: Trials) -> Chance:
        return Chance(state["value"])


@dataclass(frozen=True)
class ToolboxDelta(_Valued):
    _NAMES = ("rw_binary",)

    def _table(self, opening: Opening) -> dict[str, Prior]:
        return {"value0": on_logit(0.5), "learning_rate": on_logit(0.5, 1)}

    def init(self, params: Params) -> dict[str, Any]:
        return {"value": params["value0"]}

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        return RescorlaWagner().update(params, state, trial)


@dataclass(frozen=True)
class ToolboxDual(_Valued):
    arms: int = 2
    remembers: bool = False

    _NAMES = ("rw_binary_dual",)

    def __post_init__(self) -> None:
        if self.arms != 2:
            raise ValueError(
                f"rw_binary_dual has two arms. For more use {built_in_model('RescorlaWagner')} "
                f"with {option('counterfactual', True)}."
            )

    def _table(self, opening: Opening) -> dict[str, Prior]:
        rates = dict.fromkeys(["learning_rate", "kappa"], on_logit(0.5, 1))
        return dict.fromkeys(["value0_0", "value0_1"], on_logit(0.5)) | rates

    def init(self, params: Params) -> dict[str, Any]:
        return {"value": [params["value0_0"], params["value0_1"]]} | ({"won": [0.0, 0.0]} if self.remembers else {})

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        new = RescorlaWagner(2, counterfactual=True).update({**params, "counterfactual": params["kappa"]}, state, trial)
        return new | ({"won": win_or_loss(trial.inputs)} if self.remembers else {})


@dataclass(frozen=True)
class ToolboxPearceHall(_Valued):
    _NAMES = ("ph_binary",)
    updates_on_missing = True

    @property
    def _quirks(self) -> tuple[str, ...]:
        return (
            "Nothing is learnt on the trial after a missing one, and an intensity above 1 can take the value out of "
            f"0 to 1. {built_in_model('PearceHall')} has neither fault.",
        )

    def _table(self, opening: Opening) -> dict[str, Prior]:
        return {"value0": on_logit(0.5), "associability0": on_logit(0.5, 1), "intensity": on_log(0.1, 8)}

    def init(self, params: Params) -> dict[str, Any]:
        return {"value": params["value0"], "associability": params["associability0"], "error": params["associability0"]}

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        seen, error = seen_and_error(trial, state["value"])
        associability = jnp.where(seen, jnp.abs(state["error"]), state["associability"])
        value = state["value"] + params["intensity"] * associability * error
        return {"value": value, "associability": associability, "error": error}

    def _step(self, values: Params, beliefs: Beliefs, trial: Trials) -> tuple[dict[str, NodeBeliefs], Array]:
        nodes = super()._step(values, beliefs, trial)[0]
        return nodes, jnp.abs(nodes["value"].mean) < jnp.inf  # the toolbox carries on with a value out of range


@dataclass(frozen=True)
class ToolboxSutton(_Valued):
    _NAMES = ("sutton_k1_binary",)

    def _table(self, opening: Opening) -> dict[str, Prior]:
        return {
            "meta_rate": on_log(1, 100),
            "noise": on_log(1),
            "value0": on_logit(0.5, 16),
            "trace0": on_log(0.005, 16),
        }

    def init(self, params: Params) -> dict[str, Any]:
        return SuttonK1().init({**params, "gain0": 0.5})  # whatever `noise` is

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        return SuttonK1().update(params, state, trial)


@dataclass(frozen=True)
class ToolboxKalman(_StockLearner):
    _NAMES = ("kf",)

    @property
    def _quirks(self) -> tuple[str, ...]:
        return (
            "The prior of gain0 is centred on exp(0.1), where 0.1 was probably meant, and responses tell only the "
            f"product of precision_u and exp(omega). See {built_in_model('KalmanFilter')}.",
        )

    def _table(self, opening: Opening) -> dict[str, Prior]:
        table = {"gain0": on_log(math.exp(0.1), 1), "mean0": Prior(*opening)}
        return table | {"omega": Prior(math.log(opening.variance), 1), "precision_u": on_log(1 / opening.variance, 1)}

    def _odds(self, params: Params, state: Any) -> Array:
        """Of the gain: the predicted variance over that of the noise."""
        return state["gain"] + params["precision_u"] * jnp.exp(params["omega"])

    def init(self, params: Params) -> dict[str, Any]:
        return {"value": params["mean0"], "gain": params["gain0"]}

    def predict(self, params: Params, state: Any, trial: Trials) -> Normal:
        return Normal(state["value"], (self._odds(params, state) + 1.0) / params["precision_u"])

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        gain = self._odds(params, state) / (self._odds(params, state) + 1.0)
        return {"value": state["value"] + gain * (trial.inputs - state["value"]), "gain": gain}


@dataclass(frozen=True)
class ToolboxMarkov(_StockLearner):
    states: int = 2
    outcomes: int = 2

    _NAMES = ("hmm",)

    @property
    def _quirks(self) -> tuple[str, ...]:
        return (
            "Responses read the states' posterior, after the outcome. "
            f"With {built_in_model('HiddenMarkov')} they read the prediction.",
        )

    def __post_init__(self) -> None:
        self._native()

    def _native(self) -> HiddenMarkov:
        return HiddenMarkov(states=self.states, outcomes=self.outcomes)

    def _table(self, opening: Opening) -> dict[str, Prior]:
        variances = {"initial": 1.0, "transition": 0.1, "emission": 0.0}
        return {name: on_logit(x, variances[name.split("_")[0]]) for name, x in self._native().default_params.items()}

    @property
    def _columns(self) -> tuple[Column, ...]:
        """Its outcomes are codes, so there are no fractions."""
        return tuple(one._replace(values=one.values and BINARY) for one in super()._columns)

    def _check_inputs(self, inputs: Any) -> None:
        self._native()._check_inputs(inputs)

    def init(self, params: Params) -> dict[str, Any]:
        return self._native().init(params)

    def predict(self, params: Params, state: Any, trial: Trials) -> Any:
        return self._native().predict(params, state, trial)

    def update(self, params: Params, state: Any, trial: Trials) -> dict[str, Any]:
        return self._native().update(params, state, trial)
