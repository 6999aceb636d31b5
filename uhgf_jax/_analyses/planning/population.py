"""The people whom a study would test: as the user states them, or as a pilot found them."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from uhgf_jax._analyses.empirical import normal_when_unconstrained
from uhgf_jax._analyses.hierarchy.from_fits.fit_group import fit_group
from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.priors import by_level, is_free, onto_support, resolve_priors
from uhgf_jax._inference.result import Result
from uhgf_jax._messages import FitWarning, listing, under
from uhgf_jax._models.agent import Agent
from uhgf_jax._spelling import function


def _normal_of(group: HierarchicalPosterior, name: str) -> Any:
    """Of one session of one person, about their cell's mean."""
    back = onto_support(group.priors, name).inv
    if f"{name}_sd" in group.draws:
        mean = back(np.median(group.draws[f"{name}_mean"]))
        sd = np.median(np.hypot(group.draws[f"{name}_sd"], group.draws.get(f"{name}_sd_within", 0.0)))
    else:
        mean, sd = np.mean(values := np.asarray(back(group.subject_draws[name]))), np.std(values)
    return normal_when_unconstrained(group.priors[name], round(float(mean), 4), float(f"{sd:.4g}"))


def _of_pilot(agent: Agent, pilot: Any, progress: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    if pilot.subjects is None:
        raise ValueError("This is the fit of one series, which shows no spread between people. Give a cohort's.")
    if unknown := [name for name in pilot.free if name not in agent._parameters]:
        raise ValueError(f"The pilot estimated {listing(unknown)}, which this model lacks. Fit it with this model.")
    if pilot.model is not None and pilot.model != agent:
        warnings.warn(
            "The pilot was fitted with another model, whose parameters may not mean the same.", FitWarning, stacklevel=4
        )
    if isinstance(pilot, Fit) or pilot.settings.get("method") == "points":
        warnings.warn(
            "The pilot has point estimates, whose errors count as differences between people. That can overstate "
            f"recovery and understate power. Fit it with {function('fit_posterior')}.",
            FitWarning,
            stacklevel=4,
        )
    if pilot.model is None:  # a record holds only the name of a user's own
        pilot = replace(pilot, model=agent)
    group = pilot if isinstance(pilot, HierarchicalPosterior) else fit_group(pilot, progress=progress)
    if group is pilot and not group.converged:
        warnings.warn(
            "The pilot's group fit did not converge, so its population is in doubt.", FitWarning, stacklevel=4
        )
    # A value that differs between subjects came from their inputs, and a new task gives its own.
    alike = {name: float(x) for name, x in group.fixed.items() if not np.ndim(x) and name in agent._parameters}
    return {name: _normal_of(group, name) for name in group.free} | alike, {x: group.priors[x] for x in group.free}


def population_of(agent: Agent, population: Any, task: Trials, progress: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Name to distribution or number, as priors are given; and the priors that a pilot was fitted with.

    "free" is the default prior, as it adapts to `task`.
    """
    if not isinstance(population, Mapping | Result):
        raise TypeError(
            "population must be a dict from parameters' names to distributions, or a pilot's fit, not "
            f"{type(population).__name__}. load opens a saved fit."
        )
    with under("population"):
        stated, priors = _of_pilot(agent, population, progress) if isinstance(population, Result) else (population, {})
        resolved = resolve_priors(agent, task, stated := by_level(agent, stated))
        if not any(is_free(resolved[name]) for name in stated):
            raise ValueError("No parameter differs between people. Give at least one a distribution.")
    return {name: resolved[name] for name in stated}, priors
