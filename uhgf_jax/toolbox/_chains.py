"""The toolbox's HGFs of one input: continuous, binary, binary with perceptual uncertainty, and JGET."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._messages import require_count
from uhgf_jax._responses.targets import covariate
from uhgf_jax._spelling import built_in_model
from uhgf_jax.kernels._binary import STANDARD_LOGIT_LIMIT
from uhgf_jax.kernels._elementary import clip, reciprocal, saturating_exp, sigmoids
from uhgf_jax.toolbox._filter import (
    _Filter,
    binary_node,
    continuous_node,
    cross_entropy,
    input_node,
    known,
    outcome_node,
    share_moved,
    stale_error,
)
from uhgf_jax.toolbox._priors import Opening, Prior, on_log, on_logit
from uhgf_jax.toolbox._steps import Ladder, value_step

UPDATES = ("hgf", "ehgf", "uhgf")


def by_level(names: list[str], **kinds: tuple[Prior, Prior]) -> dict[str, Prior]:
    """Each kind's first prior is for the lowest state, and its second for all above."""
    table = {f"{kind}_{name}": pair[at > 0] for kind, pair in kinds.items() for at, name in enumerate(names)}
    return table | {f"kappa_{child}_{parent}": on_log(1.0) for child, parent in pairwise(names)}


@dataclass(frozen=True)
class _Chain(_Filter):
    levels: Any = None

    _LOWEST = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("levels", self._LOWEST + 1)
        require_count("levels", self.levels, least=self._LOWEST + 1)

    def _ladder(self, letter: str = "x") -> list[str]:
        return [f"{letter}{level}" for level in range(self._LOWEST, self.levels + 1)]

    @property
    def _states(self) -> dict[str, str]:
        return {name: name for name in self._ladder()}

    @property
    def binary_inputs(self) -> tuple[bool, ...]:
        return (False,)

    @property
    def _links(self) -> list[tuple[str, str, str]]:
        below = [(*pair, "value") for pair in pairwise(["u", *self._outcomes, self._ladder()[0]])]
        return below + [(*pair, "volatility") for pair in pairwise(self._ladder())]

    def _doubts(self, learner: Any, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        drifts = any(priors.get(f"rho_{name}", 0.0) != 0.0 for name in self._ladder()[1:])
        return [stale_error()] * (self._update == "uhgf" and drifts and stale_error() not in self._quirks)


@dataclass(frozen=True)
class ToolboxContinuous(_Chain):
    _NAMES = (*UPDATES, "hgf_ar1")

    def _table(self, opening: Opening) -> dict[str, Prior]:
        start, size = Prior(*opening), math.log(opening.variance)
        kinds = {"mean0": (start, Prior(1.0)), "variance0": (on_log(opening.variance, 1), on_log(0.1, 1))}
        if self.name == "hgf_ar1":
            kinds |= {"phi": (on_logit(0.1, 100), on_logit(0.0)), "m": (start, Prior(1.0))}
            kinds["omega"] = Prior(size - 2, 100), Prior(-6, 100)
        else:
            kinds |= {"rho": (Prior(0.0), Prior(0.0)), "omega": (Prior(size, 16), Prior(-4, 16))}
        return by_level(self._ladder(), **kinds) | {"variance_u": on_log(opening.variance, 4)}

    def _advance(self, values: Params, previous: Beliefs, trial: Trials) -> dict[str, NodeBeliefs]:
        ladder, u = Ladder(self._ladder(), values, previous, trial.dt), trial.inputs.reshape(())
        prior, precision = ladder.predicted(0), 1.0 / values["variance_u"]
        x1 = value_step(prior, precision, precision, known(u) - prior.mean, precision)
        return {"u": continuous_node(u, x1, values["variance_u"], prior.variance), **ladder.climb(self._update, x1)}


@dataclass(frozen=True)
class ToolboxJget(_Chain):
    _NAMES = tuple(f"{update}_jget" for update in UPDATES)

    @property
    def _states(self) -> dict[str, str]:
        return {name: name for name in self._ladder() + self._ladder("n")}

    @property
    def _links(self) -> list[tuple[str, str, str]]:
        return super()._links + [(*pair, "volatility") for pair in pairwise(["u", *self._ladder("n")])]

    def _table(self, opening: Opening) -> dict[str, Prior]:
        start = Prior(opening.first), Prior(1.0)
        if self._update == "hgf":
            alike = {"variance0": (on_log(3), on_log(0.1)), "omega": (Prior(0, 25), Prior(-7, 1))}
            means, noises, omega = alike, {"mean0": (Prior(0, 0.1), Prior(1))} | alike, 0
        else:
            means, omega = {"variance0": (on_log(16, 1), on_log(1, 1)), "omega": (Prior(-1, 4), Prior(0, 4))}, 8
            noises = {"mean0": (Prior(-4), Prior(-4)), "variance0": (on_log(1, 1), on_log(4, 1))}
            noises["omega"] = Prior(4, 4), Prior(2, 4)
        table = by_level(self._ladder(), mean0=start, **means) | by_level(self._ladder("n"), **noises)
        return table | {"kappa_u_n1": on_log(1), "omega_u": Prior(omega)}

    def _advance(self, values: Params, previous: Beliefs, trial: Trials) -> dict[str, NodeBeliefs]:
        means, noises = (Ladder(self._ladder(letter), values, previous, None) for letter in "xn")
        u, kappa, prior = trial.inputs.reshape(()), values["kappa_u_n1"], means.predicted(0)
        noise = saturating_exp(kappa * previous["n1"].mean + values["omega_u"])
        precision = reciprocal(noise)
        x1 = value_step(prior, precision, precision, known(u) - prior.mean, precision)
        # The noise takes the classic step under every update.
        error = (x1.variance + (known(u) - x1.mean) ** 2) * precision - 1.0
        n1 = value_step(noises.predicted(0), 0.5 * kappa**2 * (1.0 + error), 0.5 * kappa, error, precision)
        above = {**means.climb(self._update, x1), **noises.climb(self._update, n1)}
        return {"u": continuous_node(u, x1, noise, noise), **above}

    def _doubts(self, learner: Any, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        return [f"The toolbox's JGET models ignore dt. {built_in_model('jget_hgf')} uses it."] * (trials.dt is not None)


@dataclass(frozen=True)
class ToolboxBinary(_Chain):
    """`clipped=False` lets predictions pass 0.001 and 0.999. `noise` names the covariate of a `_tbt` model."""

    clipped: bool = True
    noise: str = "variance_u"

    _NAMES = tuple(f"{a}_{b}" for b in ("binary", "ar1_binary", "binary_pu", "binary_pu_tbt") for a in UPDATES)
    _LOWEST = 2
    _log_odds_states = ("x2",)
    _has_cliffs = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise != "variance_u" and not self.name.endswith("_tbt"):
            raise ValueError(f"{self.name} reads no noise from a covariate. Leave out noise, or use a _tbt model.")

    @property
    def _uncertain(self) -> bool:
        return "_pu" in self.name

    @property
    def _quirks(self) -> tuple[str, ...]:
        if self._uncertain:
            return ("An ambiguous input adds as much precision as a clear one. See NoisyBinaryInput.",)
        return (stale_error(),) * (self.name == "uhgf_ar1_binary")

    @property
    def binary_inputs(self) -> tuple[bool, ...]:
        return (not self._uncertain,)

    @property
    def _outcomes(self) -> tuple[str, ...]:
        return ("x1",) * self._uncertain

    def _table(self, opening: Opening) -> dict[str, Prior]:
        classic, none = self._update == "hgf", (Prior(0.0), Prior(0.0))
        kinds = {"mean0": (Prior(0.0), Prior(1.0)), "variance0": (on_log(0.1), on_log(1.0)), "rho": none}
        others = {"alpha_u_x2": on_log(1.0)}
        if self._uncertain:
            by_trial = self.name.endswith("_tbt")
            kinds["omega"] = Prior(-5 if by_trial else -3, 16), Prior(-6, 16)
            others |= ({} if by_trial else {"variance_u": on_log(0.5, 1)}) | {"eta0": Prior(0.0), "eta1": Prior(1.0)}
        elif "ar1" in self.name:
            kinds |= {"phi": (on_logit(0.0), on_logit(0.1 if classic else 0.5, 2)), "m": (Prior(0.0), Prior(1, 1))}
            kinds["omega"] = (Prior(-2, 16), Prior(-6, 16)) if classic else (Prior(-3, 4), Prior(2, 4))
            kinds |= {"variance0": (on_log(0.006), on_log(4.0))} if classic else {}
        else:
            kinds["omega"] = (Prior(-3, 4), Prior(2, 4)) if self._update == "ehgf" else (Prior(-3, 16), Prior(-6, 16))
        return by_level(self._ladder(), **kinds) | others

    def _noise(self, values: Params, trial: Trials) -> Any:
        if not self.name.endswith("_tbt"):
            return values["variance_u"]
        noise = covariate(trial.covariates, self.noise)
        return jnp.where(noise > 0, noise, 1.0)

    def _suits(self, trial: Trials) -> Any:
        return trial.covariates[self.noise] > 0 if self.name.endswith("_tbt") else True

    def _example_covariates(self) -> dict[str, list[float]]:
        return {self.noise: [0.1, 0.5]} if self.name.endswith("_tbt") else {}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        for name in self._example_covariates():
            if not is_traced((noise := covariate(trials.covariates, name), trials.inputs)):
                bad = ~(noise > 0) & ~np.isnan(trials.inputs).ravel()
                refuse_where(bad, noise, f"The covariate {name!r}", "It is the input's variance: make it positive.")

    def _doubts(self, learner: Any, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        native = built_in_model("binary_hgf")
        timeless = f"The toolbox leaves dt out of the predicted variance of x2. {native} uses it at every level."
        return super()._doubts(learner, priors, trials) + [timeless] * (trials.dt is not None)

    def _advance(self, values: Params, previous: Beliefs, trial: Trials) -> dict[str, NodeBeliefs]:
        ladder, u = Ladder(self._ladder(), values, previous, trial.dt), trial.inputs.reshape(())
        prior, alpha, target = ladder.predicted(0, timed=False), values["alpha_u_x2"], known(u)
        logit = clip(alpha * prior.mean, STANDARD_LOGIT_LIMIT) if self.clipped else alpha * prior.mean
        p, q = sigmoids(logit)
        if self._uncertain:
            low, high, noise = values["eta0"], values["eta1"], self._noise(values, trial)
            target = sigmoids(logit + (high - low) * (target - 0.5 * (low + high)) / noise)[0]
        x2 = value_step(prior, alpha**2 * p * q, alpha, target - p)
        nodes = dict(ladder.climb(self._update, x2))
        if not self._uncertain:
            return nodes | {"u": binary_node(u, logit, alpha * x2.mean)}
        mean, variance = low + p * (high - low), noise + p * q * (high - low) ** 2
        rate = share_moved(target, p, sigmoids(alpha * x2.mean)[0])
        # The surprise is that of bayes_optimal_binary, which takes the input for the category.
        nodes["u"] = input_node(u, mean, variance, cross_entropy(known(u), logit), rate)
        return nodes | {"x1": outcome_node(target, p)}

    def _draw(self, values: Params, nodes: Mapping[str, NodeBeliefs], trial: Trials, key: Array) -> Array:
        if not self._uncertain:
            return super()._draw(values, nodes, trial, key)
        first, second = jax.random.split(key)
        mean = jnp.where(jax.random.bernoulli(first, nodes["x1"].predicted_mean), values["eta1"], values["eta0"])
        return mean + jnp.sqrt(self._noise(values, trial)) * jax.random.normal(second)
