"""Parameters that differ between the trials of one subject."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from numbers import Real
from operator import attrgetter
from typing import Any

import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.scales import observed_values
from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.component import Component
from uhgf_jax._learners.base.parameters import POSITIVE, REAL, UNIT_INTERVAL, Parameter, Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._models.agent import Agent, learner_of
from uhgf_jax._responses.protocol import Response
from uhgf_jax._responses.targets import covariate, refuse_labels
from uhgf_jax._spelling import argument, either
from uhgf_jax.kernels._elementary import saturating_exp


def _word(text: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", text.strip())


def _checked_levels(levels: Any) -> dict[str, float]:
    numeric = isinstance(levels, Mapping) and all(isinstance(x, Real | np.bool_) for x in levels.values())
    if not numeric or not levels or not all(map(math.isfinite, levels.values())):
        raise ValueError(
            "levels must map each level's name to the covariate's value, as in {'stable': 0, 'volatile': 1}, "
            f"not {levels!r}. For a text covariate, pass trials.levels[by]."
        )
    checked = {str(label): float(value) for label, value in levels.items()}
    if not len(set(checked.values())) == len(set(map(_word, checked))) == len(levels):
        raise ValueError(f"Each level needs a name and a value of its own, but levels is {dict(levels)!r}.")
    return checked


class _Varied(Component):
    """A learner or response model whose parameter `name` follows the covariate `by`."""

    def __init__(self, model: Any, name: str, by: str, levels: Mapping[str, float] | None = None) -> None:
        if not isinstance(by, str):
            raise TypeError(f"by takes the name of a covariate, not {type(by).__name__}. Put its values in the Trials.")
        self.model, self.name, self.by = model, name, by
        self.levels = None if levels is None else _checked_levels(levels)
        if taken := [new for new in self._new_names if new in model._parameters]:
            raise ValueError(f"The model already has the parameter {listing(taken)}. Vary it once, or rename a level.")

    @property
    def _new_names(self) -> list[str]:
        return [f"{self.name}_{_word(word)}" for word in self.levels or [f"by_{self.by}"]]

    @property
    def _parameters(self) -> dict[str, Parameter]:
        slope = {} if self.levels else {self._new_names[0]: Parameter(0.0, REAL, "slope")}
        return self._split(self.model._parameters) | slope

    def _split(self, items: Mapping[str, Any]) -> dict[str, Any]:
        """With the varied parameter's entry given to each level that has none of its own."""
        if not self.levels:
            return dict(items)
        names = {name: self._new_names if name == self.name else [name] for name in items}
        return {new: items.get(new, items[name]) for name in items for new in names[name]}

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {name: parameter.default for name, parameter in self._parameters.items()}

    @property
    def positive(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name, one in self._parameters.items() if one.domain == POSITIVE)

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name, one in self._parameters.items() if one.domain == UNIT_INTERVAL)

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        lines = dict(self.model.meanings)
        if not self.levels:
            return lines | {
                self._new_names[0]: f"how much {self.name} changes for each unit of {self.by}, when unconstrained"
            }
        line = lines.pop(self.name, self.name).rstrip(".")
        return lines | {x: f"{line}, where {self.by} is {y}" for x, y in zip(self._new_names, self.levels, strict=True)}

    def _on_trial(self, params: Params, covariates: Mapping[str, Any]) -> tuple[Params, Any]:
        x, domain = covariate(covariates, self.by), self.model._parameters[self.name].domain
        if self.levels:
            value, known = params[self._new_names[0]], jnp.array(False)
            for name, code in zip(self._new_names, self.levels.values(), strict=True):
                value, known = jnp.where(x == code, params[name], value), known | (x == code)
        else:
            known, base = ~jnp.isnan(x), params[self.name]
            shift = params[self._new_names[0]] * jnp.where(known, x, 0.0)
            value = base + shift if domain == REAL else base * saturating_exp(shift)
            if domain == UNIT_INTERVAL:
                value = value / (value + (1.0 - base))
        values, all_known = self.model._on_trial({**params, self.name: value.astype(x.dtype)}, covariates)
        return values, known & all_known

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        values, what = covariate(trials.covariates, self.by), f"The covariate {self.by!r}"
        self.model._check_covariates(trials, needed)
        if is_traced(values):
            return
        refuse_where(np.isnan(values) & needed, values, what, f"{self.name} varies by it: give it on every trial.")
        if not self.levels:
            refuse_labels(trials, self.by, f"a slope of {self.name}", most=2)
            return
        labels = trials.levels.get(self.by, {})
        if any(labels.get(label, code) != code for label, code in self.levels.items()):
            raise ValueError(
                f"The model has the levels {_shown(self.levels)}, but the data code {self.by!r} as {_shown(labels)}. "
                + either(
                    f"Pass levels=trials.levels[{self.by!r}] to vary.", f"Leave the levels out of {argument('vary')}."
                )
            )
        strange = ~np.isin(values, np.array(list(self.levels.values()), values.dtype)) & ~np.isnan(values)
        refuse_where(
            strange, values, what, f"That is no level of {self.name}: {_shown(self.levels)}. Add it to levels."
        )

    def _with_new_priors(self, priors: Mapping[str, Any], trials: Trials) -> dict[str, Any]:
        if self.levels:
            return self._split(priors)
        import numpyro.distributions as dist

        base, parameter, effect = priors.get(self.name), self.model._parameters[self.name], 1.0
        if parameter.domain == REAL:
            if not isinstance(base, dist.Distribution):
                base = self.model._weak_prior(self.name, parameter.default if base is None else base, trials)
            effect = 0.5 * float(base.scale if type(base) is dist.Normal else np.sqrt(base.variance))
        x = observed_values(covariate(trials.covariates, self.by))
        # Two SDs of a number are comparable to the step between two conditions (Gelman 2008).
        unit = 2.0 * x.std() if len(set(x)) > 2 else np.ptp(x) if len(set(x)) == 2 else np.max(np.abs(x), initial=0.0)
        return {**priors, self._new_names[0]: dist.Normal(0.0, (effect if effect < np.inf else 1.0) / (unit or 1.0))}

    def _weak_prior(self, name: str, value: float, trials: Trials) -> Any:
        return self.model._weak_prior(self.name if name in self._new_names else name, value, trials)

    def _spread_over_levels(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        return self._split(self.model._spread_over_levels(priors))

    def _implied_values(self, priors: Mapping[str, Any], trials: Trials) -> dict[str, float]:
        return self._split(self.model._implied_values({**priors, self.name: "free"}, trials))

    def _doubts(self, learner: Any, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        doubts = self.model._doubts(learner, {**priors, self.name: "free"}, trials)
        values = [priors.get(name, self._parameters[name].default) for name in self._new_names]
        present = set(observed_values(trials.covariates[self.by]))
        if not self.levels:
            flat = f"{self.by} never changes, so {self._new_names[0]} cannot be told from {self.name}."
            return doubts + [f"{flat} For a difference between subjects, use a group effect."] * (len(present) < 2)
        if len(values) > 1 and all(isinstance(value, Real) and value == values[0] for value in values):
            doubts.append(f"Every level of {self.name} is fixed at one value. To estimate them, make {self.name} free.")
        return doubts + [
            f"No trial has the level {label!r} of {self.by}, so {name} only repeats its prior."
            for name, (label, code) in zip(self._new_names, self.levels.items(), strict=True)
            if code not in present
        ]

    def _example_covariates(self) -> dict[str, list[float]]:
        return self.model._example_covariates() | {self.by: list(self.levels.values()) if self.levels else [0.0, 1.0]}

    @property
    def _description(self) -> str:
        return f"{self.model._description}, whose {self.name} {'differs' if self.levels else 'slopes'} by {self.by}"

    def _arguments(self) -> dict[str, Any]:
        return {"model": self.model, "name": self.name, "by": self.by, "levels": self.levels}

    def __repr__(self) -> str:
        return f"vary({self.model!r}, {self.name!r}, by={self.by!r}, levels={self.levels!r})"


def _shown(levels: Mapping[str, float]) -> str:
    return listing(f"{label}={code:g}" for label, code in levels.items())


class VariedLearner(_Varied, Learner):
    def _suited_to(self, inputs: Any) -> Learner:
        return VariedLearner(self.model._suited_to(inputs), self.name, self.by, self.levels)

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        return self._with_new_priors(self.model.default_priors(trials), trials)


class VariedResponse(_Varied, Response):
    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        return self._with_new_priors(self.model.default_priors(learner, trials), trials)


# In all that does not concern parameters, a varied model is the one beneath it.
for _kind, _protocol in ((VariedLearner, Learner), (VariedResponse, Response)):
    for _member in vars(_protocol).keys() - vars(_Varied).keys() - vars(_kind).keys():
        if not _member.startswith("__"):
            setattr(_kind, _member, property(attrgetter(f"model.{_member}")))


def vary(model: Any, name: str, by: str, levels: Mapping[str, float] | None = None) -> Any:
    """The model with a parameter that takes, on each trial, the value that belongs to that trial's covariate.

    Beliefs carry on across a change unless `reset` says otherwise. An initial value, such as `mean0`, follows
    the first trial after each reset.

    Args:
        model: An `Agent` or a `Learner`; the result is of the same kind.
        name: Any of its parameters.
        by: A covariate's name.
        levels: A level's name to the covariate's value, such as `trials.levels[by]`. Each level then has a
            parameter `<name>_<level>`, with the default and prior of `name`. Without levels there is a slope
            `<name>_by_<by>` on the unconstrained scale: the value, its log, or its log-odds.
    """
    if not isinstance(model, Response):
        learner_of(model)
    if name not in model._parameters:
        raise ValueError(unknown_name("parameter", name, model._parameters))
    if not isinstance(model, Agent):
        return (VariedResponse if isinstance(model, Response) else VariedLearner)(model, name, by, levels)
    if name in model.learner._parameters:
        return Agent(VariedLearner(model.learner, name, by, levels), model.response)
    return Agent(model.learner, VariedResponse(model.response, name, by, levels))
