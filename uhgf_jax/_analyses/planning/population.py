"""The people whom a study would test: as the user states them, or as a pilot found them."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from uhgf_jax._analyses.empirical import normal_when_unconstrained
from uhgf_jax._analyses.hierarchy.from_fits.fit_group import fit_group
from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.priors import Priors, by_level, is_free, onto_support, resolve_priors
from uhgf_jax._inference.result import Result
from uhgf_jax._messages import FitWarning, listing, under
from uhgf_jax._models.agent import Agent
from uhgf_jax._spelling import either


def _normal_of(group: HierarchicalPosterior, name: str) -> Any:
    """Of one session of one person, about their cell's mean."""
    back = onto_support(group.priors, name).inv
    if f"{name}_sd" in group.draws:
        mean = back(np.median(group.draws[f"{name}_mean"]))
        sd = np.median(np.hypot(group.draws[f"{name}_sd"], group.draws.get(f"{name}_sd_within", 0.0)))
    else:
        mean, sd = np.mean(values := np.asarray(back(group.subject_draws[name]))), np.std(values)
    return normal_when_unconstrained(group.priors[name], round(float(mean), 4), float(f"{sd:.4g}"))


def _doubts(agent: Agent, pilot: Any) -> Iterator[str]:
    noisy = "count as differences between people. That can overstate recovery and understate power"
    if pilot.model != agent:
        yield "The pilot was fitted with another model, whose parameters may not mean the same."
    if isinstance(pilot, Fit) or pilot.settings.get("method") == "points":
        mend = either("fit_posterior", "whole posteriors, as a study does by default")
        yield f"The pilot has point estimates, whose errors {noisy}. Fit it with {mend}."
    if isinstance(pilot, HierarchicalPosterior):
        if apart := [name for name in pilot.free if f"{name}_sd" not in pilot.draws]:
            yield f"The pilot did not pool {listing(apart)}, whose errors {noisy}. Give its people's own fit instead."
        if not pilot.converged:
            yield "The pilot's group fit did not converge, so its population is in doubt."


def _chosen_values(pilot: Any) -> dict[str, float]:
    """Those that its user fixed for all. What a fit took from the pilot's inputs, a new task gives anew."""
    own = resolve_priors(pilot.model, pilot.trials[0], dict.fromkeys(pilot.free, "free"))
    each = {name: np.unique(values) for name, values in pilot.params.items() if name not in pilot.free}
    return {name: float(x[0]) for name, x in each.items() if len(x) == 1 and own.get(name) != x[0]}


def _of_pilot(agent: Agent, pilot: Any, priors: Priors, progress: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    pilot._known_model()
    if pilot.subjects is None:
        raise ValueError("This is the fit of one series, which shows no spread between people. Give a cohort's.")
    if unknown := [name for name in pilot.free if name not in agent._parameters]:
        raise ValueError(f"The pilot estimated {listing(unknown)}, which this model lacks. Fit it with this model.")
    for doubt in _doubts(agent, pilot):
        warnings.warn(doubt, FitWarning, stacklevel=4)
    group = pilot if isinstance(pilot, HierarchicalPosterior) else fit_group(pilot, progress=progress)
    stated = {name: _normal_of(group, name) for name in group.free}
    stated |= {name: x for name, x in _chosen_values(pilot).items() if name in agent._parameters}
    stated |= {name: x for name, x in priors.items() if not (is_free(x) or isinstance(x, str))}
    return stated, {name: group.priors[name] for name in group.free}


def population_of(
    agent: Agent, population: Any, priors: Priors, task: Trials, progress: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Name to distribution or number; and the priors that a pilot was fitted with.

    A number in the study's `priors` replaces what a pilot says. "free" is the default prior, as it adapts to `task`.
    """
    if not isinstance(population, Mapping | Result):
        raise TypeError(
            "population must be a dict from parameters' names to distributions, or a pilot's fit, not "
            f"{type(population).__name__}. load opens a saved fit."
        )
    with under("population"):
        stated, theirs = (
            (population, {}) if isinstance(population, Mapping) else _of_pilot(agent, population, priors, progress)
        )
        resolved = resolve_priors(agent, task, stated := by_level(agent, stated))
        if not any(is_free(resolved[name]) for name in stated):
            raise ValueError("No parameter differs between people. Give at least one a distribution.")
    return {name: resolved[name] for name in stated}, theirs
