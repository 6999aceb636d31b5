"""The toolbox's HGFs for bandits: a state for each arm, under one volatility."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.definitions import numbered
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._messages import require_count
from uhgf_jax._spelling import argument, built_in_model
from uhgf_jax.kernels._elementary import sigmoids, total
from uhgf_jax.toolbox._chains import UPDATES, by_level
from uhgf_jax.toolbox._filter import (
    _Filter,
    binary_node,
    continuous_node,
    known,
    outcome_node,
    pick,
    stale_error,
    win_or_loss,
)
from uhgf_jax.toolbox._priors import Opening, Prior, on_log, on_logit
from uhgf_jax.toolbox._steps import Child, predicted, value_step, volatility_step


def _one_arm() -> str:
    return (
        "The toolbox's bandits learn from one arm a trial. Give NaN for the others, as "
        f"{argument('derive', 'per_arm')} does; simulate a table of payoffs with {argument('closed_loop', True)}; "
        f"or use {built_in_model('bandit_hgf')}."
    )


@dataclass(frozen=True)
class ToolboxBandit(_Filter):
    """With `remembers`, the nodes `won0`, ... keep the last win or loss across missed trials, for a response model."""

    arms: Any = None
    coupled: bool = False
    remembers: bool = False

    _NAMES = ("hgf_binary_mab", *(f"{update}_ar1_binary_mab" for update in UPDATES), "hgf_ar1_mab")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("arms", 2 if self.coupled else 3 if self._update == "hgf" else 4)
        require_count("arms", self.arms, least=2)
        if self.coupled and (self.arms != 2 or not self._binary):
            raise ValueError(
                f"coupled needs two arms with binary outcomes. Give {argument('arms', 2)}, or leave it out."
            )

    @property
    def _binary(self) -> bool:
        return "binary" in self.name

    @property
    def _quirks(self) -> tuple[str, ...]:
        if "ar1_binary" not in self.name:
            return ()
        native = built_in_model("bandit_hgf")
        first_arm = f"The volatility's precision is updated from arm 0, whichever was chosen. {native} uses that one."
        own = {"hgf": (), "ehgf": (first_arm,), "uhgf": (stale_error(),)}[self._update]
        return (
            f"Arms that were not chosen gain precision as if they had been observed. In {native} they do not.",
            *own,
        )

    @property
    def input_names(self) -> tuple[str, ...]:
        return numbered("u", self.arms)

    @property
    def binary_inputs(self) -> tuple[bool, ...]:
        return (self._binary,) * self.arms

    @property
    def _outcomes(self) -> tuple[str, ...]:
        return numbered("x1_", self.arms) * self.coupled + numbered("won", self.arms) * self.remembers

    def _first_outcome(self, name: str, values: Params) -> Any:
        return 0.0 if name.startswith("won") else 0.5

    @property
    def _states(self) -> dict[str, str]:
        return dict.fromkeys(numbered("arm", self.arms), "arm") | {"vol": "vol"}

    @property
    def _log_odds_states(self) -> tuple[str, ...]:  # type: ignore[override]
        return numbered("arm", self.arms) * self._binary

    @property
    def _has_cliffs(self) -> bool:  # type: ignore[override]
        return self._binary

    @property
    def _links(self) -> list[tuple[str, str, str]]:
        arms = numbered("arm", self.arms)
        below = [*zip(self.input_names, arms, strict=True), *zip(self._outcomes, arms * 2, strict=False)]
        return [(*pair, "value") for pair in below] + [(arm, "vol", "volatility") for arm in arms]

    def _table(self, opening: Opening) -> dict[str, Prior]:
        others, drifts = {"alpha_u_arm": on_log(1.0)}, {"rho": (Prior(0.0), Prior(0.0))}
        if not self._binary:
            kinds = {"mean0": (Prior(50), Prior(1)), "variance0": (on_log(70), on_log(0.1))}
            kinds |= {"phi": (on_logit(0.02, 1), on_logit(0.0)), "m": (Prior(50, 64), Prior(1))}
            kinds["omega"], others = (Prior(4, 16), Prior(-4, 16)), {"variance_u": on_log(128)}
        elif "ar1" not in self.name:
            kinds = {"mean0": (Prior(0), Prior(1)), "variance0": (on_log(0.1), on_log(1))} | drifts
            kinds["omega"] = Prior(-2, 16), Prior(-6, 16)
        else:
            kinds = {"mean0": (Prior(0, 1), Prior(1, 1)), "variance0": (on_log(0.1, 1), on_log(1, 1))}
            others["kappa_arm_vol"] = on_log(1, 0.1)
            if self._update == "hgf":
                kinds |= {"phi": (on_logit(0.4, 1), on_logit(0.2, 1)), "m": (Prior(0), Prior(1))}
                kinds["omega"] = Prior(-2, 1), Prior(-2, 1)
            else:
                kinds |= {"phi": (on_logit(0.4), on_logit(0.2)), "m": (Prior(0), Prior(1, 1))} | drifts
                kinds["omega"] = Prior(-3, 4), Prior(2, 4)
        return by_level(["arm", "vol"], **kinds) | others

    def _check_inputs(self, inputs: Any) -> None:
        # Whole rows may be the payoffs of a closed loop. Run as they are, `_suits` marks them as invalid.
        seen = np.sum(~np.isnan(inputs), axis=1)
        if np.any(seen > 1) and not np.isin(seen, (0, self.arms)).all():
            raise ValueError(f"Trial {np.argmax(seen > 1) + 1} has several outcomes. {_one_arm()}")

    def _doubts(self, learner: Any, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        several = bool(np.any(np.sum(~np.isnan(trials.inputs), axis=1) > 1))
        timeless = f"The toolbox's bandits ignore dt. {built_in_model('bandit_hgf')} uses it."
        return [_one_arm()] * several + [timeless] * (trials.dt is not None)

    def _suits(self, trial: Trials) -> Any:
        return total([jnp.where(jnp.isnan(u), 0, 1) for u in trial.inputs]) == 1

    def _arm(self, values: Params, previous: Beliefs, arm: int, u: Any) -> tuple[NodeBeliefs, NodeBeliefs]:
        """Its input's node, and its state."""
        log_variance = values["kappa_arm_vol"] * previous["vol"].mean + values["omega_arm"]
        prior, seen = predicted(previous[f"arm{arm}"], values, "_arm", log_variance), ~jnp.isnan(u)
        if not self._binary:
            precision = jnp.where(seen, 1.0 / values["variance_u"], 0.0)
            state = value_step(prior, precision, precision, known(u) - prior.mean, precision)
            return continuous_node(u, state, values["variance_u"], prior.variance), state
        alpha = values["alpha_u_arm"]
        p, q = sigmoids(alpha * prior.mean)
        precision = jnp.where(seen | ("ar1" in self.name), alpha**2 * p * q, 0.0)
        state = value_step(prior, precision, jnp.where(seen, alpha, 0.0), jnp.where(seen, known(u) - p, 0.0))
        return binary_node(u, alpha * prior.mean, alpha * state.mean), state

    def _advance(self, values: Params, previous: Beliefs, trial: Trials) -> dict[str, NodeBeliefs]:
        inputs, states = zip(*(self._arm(values, previous, arm, u) for arm, u in enumerate(trial.inputs)), strict=True)
        seen, kappa, omega = [~jnp.isnan(u) for u in trial.inputs], values["kappa_arm_vol"], values["omega_arm"]
        children = [Child(kappa, omega, previous[f"arm{arm}"].variance, state) for arm, state in enumerate(states)]
        chosen, prior = pick(seen, children), predicted(previous["vol"], values, "_vol", values["omega_vol"])
        nodes = {"vol": volatility_step(self._update, prior, previous["vol"].mean, chosen, children[0])}
        outcome = total([known(u) for u in trial.inputs])
        for arm, state in enumerate(states):
            state = replace(
                state, volatility_prediction_error=jnp.where(seen[arm], state.volatility_prediction_error, 0)
            )
            if self.coupled:
                mean = jnp.where(seen[arm], state.mean, -chosen.now.mean)
                state = replace(state, mean=mean, prediction_error=mean - state.predicted_mean)
                nodes[f"x1_{arm}"] = outcome_node(
                    jnp.where(seen[arm], outcome, 1.0 - outcome), inputs[arm].predicted_mean
                )
            if self.remembers:
                nodes[f"won{arm}"] = outcome_node(win_or_loss(trial.inputs[arm]), previous[f"won{arm}"].mean)
            nodes |= {f"u{arm}": inputs[arm], f"arm{arm}": state}
        return nodes
