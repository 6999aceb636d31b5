"""One task, the people who would do it, and the priors that they would be fitted with."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uhgf_jax._analyses.comparison.scoring import stated_options
from uhgf_jax._analyses.empirical import normal_when_unconstrained
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.tasks import are_bandits, was_done
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.priors import is_free, location_and_scale, onto_support, prior_draws, resolve_priors
from uhgf_jax._messages import FitWarning, listing
from uhgf_jax._models.agent import Agent
from uhgf_jax._models.simulation import Feedback, replay
from uhgf_jax._spelling import argument

_DRAWS_FOR_MOMENTS = 65536
# In the population's SDs: how far apart two groups may lie, and still be stood for by people from between them.
_NEAR = 1.5


@dataclass(frozen=True)
class Scenario:
    """`population` and `priors` have the parameters that differ between people, and `known` has the others."""

    agent: Agent
    task: Trials
    closed_loop: bool | Feedback
    population: dict[str, Any]
    known: dict[str, float]
    priors: dict[str, Any]

    def unconstrained(self, params: Mapping[str, Any]) -> np.ndarray:
        """In the units of a group fit's effects, with the parameters along a new last axis."""
        return np.stack([onto_support(self.priors, name).inv(params[name]) for name in self.population], axis=-1)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The population's means and SDs, unconstrained."""
        drawn = self.unconstrained(prior_draws(self.population, _DRAWS_FOR_MOMENTS, 0))
        return drawn.mean(axis=0), drawn.std(axis=0)

    def people(self, count: int, seed: int) -> tuple[dict[str, np.ndarray], Cohort]:
        """Their true parameters, and what they do."""
        truth = prior_draws(self.population, count, seed)
        return truth, replay(self.agent, self.known | truth, self.task, seed=seed, closed_loop=self.closed_loop)

    def spanning(self, effect: Mapping[str, float]) -> Scenario:
        """Itself; or, if the effect is large, one whose people are spread as both groups together are."""
        wider = {
            name: normal_when_unconstrained(self.priors[name], float(mean), float(np.hypot(sd, effect[name] / 2)))
            for name, mean, sd in zip(self.population, *self.moments(), strict=True)
            if abs(effect.get(name, 0.0)) > _NEAR * sd
        }
        return replace(self, population=self.population | wider) if wider else self


def unanswered(agent: Agent, task: Trials) -> Cohort:
    """The task with every response missing, for whatever asks only about the model."""
    return Cohort([task.replace(responses=np.full((len(task), agent.response.columns), np.nan))])


def loop_of(agent: Agent, task: Trials, asked: bool | Feedback | None) -> bool | Feedback:
    """Closed where the response chooses among the inputs, unless a subject's trials show that they saw them all."""
    if was_done(task):
        if (shown := are_bandits([task])) and asked is False:
            raise ValueError(
                f"These trials have only the chosen outcomes, and {argument('closed_loop', False)} shows every "
                "option's. Give all of them, or leave that out."
            )
        return shown if asked is None else asked
    if asked is not None or (arms := task.inputs[0].size) < 2 or "cue" in task.covariates:
        return asked or False
    return stated_options(agent, unanswered(agent, task)) == arms


def scenario_of(agent: Agent, task: Trials, closed_loop: Any, stated: dict[str, Any], priors: Any) -> Scenario:
    """`stated` is the population, and `priors` free all that varies in it. The rest is the same for everyone."""
    varied = {name: x for name, x in stated.items() if is_free(x)}
    for name, prior in priors.items():
        frees = is_free(prior) or isinstance(prior, str)
        if frees != (name in varied) or (name in stated and not frees and prior != stated[name]):
            raise ValueError(
                f"The priors and the population disagree on {name}. If it differs between people, give it a "
                "distribution in the population. If not, give its value once."
            )
    fitted = resolve_priors(agent, task, stated | priors)
    centres = {
        name: float(onto_support(fitted, name)(round(location_and_scale(prior)[0], 2)))
        for name, prior in fitted.items()
        if is_free(prior) and name not in varied
    }
    if centres:
        warnings.warn(
            f"The population leaves out what a fit estimates by default, so the plan takes these as known: "
            f"{listing(f'{name} = {x:.3g}' for name, x in centres.items())}. Fix them in the study too, or give them "
            "distributions.",
            FitWarning,
            stacklevel=3,
        )
    known = {name: x for name, x in fitted.items() if not is_free(x)} | centres
    scenario = Scenario(agent, task, closed_loop, varied, known, {name: fitted[name] for name in varied})
    with np.errstate(invalid="ignore"):
        beyond = [name for name, sd in zip(varied, scenario.moments()[1], strict=True) if not np.isfinite(sd)]
    if beyond:
        raise ValueError(
            f"The population of {listing(beyond)} reaches the bounds of the prior that it would be fitted with. "
            "Narrow it, or give priors with wider bounds."
        )
    return scenario
