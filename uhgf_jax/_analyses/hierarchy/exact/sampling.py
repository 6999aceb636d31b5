"""`sample_hierarchical`: builds the model, runs either sampler and names its draws."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import jax
import numpy as np

from uhgf_jax._analyses.hierarchy.design import Effects
from uhgf_jax._analyses.hierarchy.exact.gibbs import compile_gibbs, run_gibbs
from uhgf_jax._analyses.hierarchy.exact.moves import State
from uhgf_jax._analyses.hierarchy.exact.population import Population, Structure
from uhgf_jax._analyses.hierarchy.exact.survey import survey
from uhgf_jax._analyses.hierarchy.layout import (
    SPREAD,
    GroupDraws,
    Layout,
    as_one_series,
    fixed_values,
    merged_prior,
    rows_with_attributes,
)
from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._inference.advice import warn_about
from uhgf_jax._inference.diagnostics import sampling_status
from uhgf_jax._inference.exploration import Mass, find_mass
from uhgf_jax._inference.nuts.chains import Schedule, Start, chain_key, run_chains
from uhgf_jax._inference.per_subject import differing, each_subjects, in_subject_order, of_subjects
from uhgf_jax._inference.priors import Priors, by_level, is_free, resolve_priors
from uhgf_jax._inference.target import constrain, make_targets, warn_of_doubts
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._models.agent import Model, check_trials, learner_of
from uhgf_jax._models.batch import checked_data
from uhgf_jax._models.filter import refuse_wrong_definition
from uhgf_jax._runtime.threads import alongside, compiled_in
from uhgf_jax._spelling import argument, either, function


def _first_state(population: Population, masses: list[Mass], chain: int) -> tuple[State, np.ndarray]:
    """Every subject starts at a draw from their own posterior, so no chain begins somewhere impossible.

    The state comes with NUTS's vector for it. Its own terms are left for the first sweep to find.
    """
    structure, positions = population.structure, np.array([mass.positions[chain] for mass in masses])
    pooled = np.isin(np.arange(positions.shape[1]), structure.pooled)
    mean, sd = pooled * positions.mean(axis=0), np.where(pooled, np.maximum(positions.std(axis=0), 0.05), 1.0)
    log_sd = np.log(sd[pooled])
    group = np.concatenate([mean[pooled], log_sd, np.zeros(sum(structure.sizes[2:4])), log_sd[: structure.sizes[4]]])
    people = np.zeros(structure.people * len(sd))
    cast = partial(np.asarray, dtype=population.design.dtype)
    state = State(cast(group), cast(positions), cast(np.full(len(positions), -np.inf)))  # type: ignore[arg-type]
    return state, cast(np.concatenate([group, ((positions - mean) / sd).ravel(), people]))


def _by_nuts(
    population: Population, vectors: Sequence[np.ndarray], schedule: Schedule, progress: bool
) -> tuple[Any, ...]:
    energy = jax.jit(Population.energy)
    starts = [
        Start(
            population,
            vector,
            energy(population, vector),
            np.full_like(vector, 0.1),
            chain_key(schedule.seed, 0, chain),
        )
        for chain, vector in enumerate(vectors)
    ]
    drawn, diverging = run_chains(starts, schedule, progress)
    return *jax.device_get(jax.jit(jax.vmap(jax.vmap(population.unpacked)))(drawn)), diverging


def _group_draws(population: Population, groups: np.ndarray) -> GroupDraws:
    means, log_sds, effects, _, log_within = population.structure.split(groups)
    roots = np.zeros((0, 0))
    if population.structure.correlated:
        roots = np.array(jax.jit(jax.vmap(jax.vmap(population.root)))(groups))
        roots /= np.linalg.norm(roots, axis=-1, keepdims=True)
    return GroupDraws(means, np.exp(log_sds), np.exp(log_within), effects, roots @ roots.mT)


def _priors(model: Model, cohort: Cohort, priors: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Those that all would share; and of those that differ, each subject's own."""
    each = each_subjects({name: x for name, x in priors.items() if name in differing(priors) or np.ndim(x)}, cohort)
    merged = {name: merged_prior(name, [own[name] for own in each]) for name in differing(priors)}
    return resolve_priors(model, as_one_series(cohort), priors | each[0] | merged), each


def sample_hierarchical(
    model: Model,
    cohort: Cohort,
    priors: Priors | None = None,
    seed: int = 0,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    *,
    effects: Effects = None,
    reference: Mapping[str, Any] | None = None,
    spread: float = SPREAD,
    method: str = "nuts",
    pooled: bool | str | Sequence[str] = True,
    correlated: bool | Sequence[str] = False,
    target_accept: float = 0.9,
    float64: bool = True,
    progress: bool = True,
) -> HierarchicalPosterior:
    """Draws from a hierarchical posterior over the subjects and their population.

    In unconstrained space, each person's parameter is `Normal(mean + effects, sd)`. With sessions, each series' is
    normal about that, with `sd_within`. This runs the filter at every step: `fit_group` is far quicker.

    Args:
        model: As for `fit_map`.
        cohort: Two or more subjects.
        priors: As for `fit_map`. A distribution is the prior of the group's mean.
        effects, reference: As for `fit_group`. A number has one effect, per unit; text has one for each level but the
            reference.
        spread: The scale of the half-normal prior on each `sd` and of the normal prior on each effect,
            as a share of the standard deviation of that parameter's prior.
        method: "nuts", in the non-centred form, or "gibbs", which takes no gradients and so suits the cliffs of
            the standard binary update.
        pooled: The free parameters that have a group distribution; True is all. The rest are independent
            between subjects, each with its prior.
        correlated: The pooled parameters that may correlate, under a uniform LKJ prior; True is all.
        seed, chains, warmup, draws, target_accept, float64, progress: As for `sample_posterior`.
    """
    schedule = Schedule(chains, warmup, draws, target_accept, seed)
    if not isinstance(cohort, Cohort) or len(cohort) < 2:
        raise ValueError(
            f"A hierarchy needs {either('a Cohort of two or more', 'two or more subjects')}. "
            f"For one series use {function('sample_posterior')}."
        )
    require_choice("method", method, ("nuts", "gibbs"))
    with compiled_in(float64):
        checked_data(partial(check_trials, model), cohort)
        priors, kept = in_subject_order(by_level(model, priors), cohort), rows_with_attributes(cohort, effects)
        cohort = cohort if kept.all() else cohort.select(kept)
        common, each = _priors(model, cohort, of_subjects(priors, np.flatnonzero(kept)))
        names = tuple(name for name, prior in common.items() if is_free(prior))
        layout = Layout(
            cohort, names, effects=effects, reference=reference, pooled=pooled, correlated=correlated, spread=spread
        )
        each = [common | own | {names[column]: common[names[column]] for column in layout.pooled} for own in each]
        warn_of_doubts(model, cohort, each)
        targets = make_targets(model, each, cohort.padded)
        cast = partial(np.asarray, dtype=targets.scale.dtype)
        structure = Structure(
            layout.pooled, layout.correlated, layout.affected, len(layout.people) * layout.has_sessions
        )
        population = Population(targets, cast(layout.design.matrix), cast(spread), layout.person, structure)
        if method == "nuts" and learner_of(model)._has_cliffs:
            warnings.warn(
                "The standard binary update puts cliffs in the likelihood, on which NUTS can take many minutes and "
                f"still diverge. {argument('method', 'gibbs')} samples the same posterior in seconds.",
                FitWarning,
                stacklevel=2,
            )
        surveys: list[Any] = []
        if method == "gibbs":
            with alongside(partial(compile_gibbs, population, chains)):
                surveys = survey(targets, chains, seed)
        masses = [one and one.mass for one in surveys] or find_mass(targets, chains, seed)
        if stuck := [name for name, x in zip(cohort.subjects, masses, strict=True) if not x or x.energies[0] == np.inf]:
            refuse_wrong_definition(learner_of(model), cohort, lambda: np.isin(cohort.subjects, stuck))
            raise ValueError(
                f"The likelihood is -inf wherever the priors lead for subjects {listing(stuck)}. "
                f"Use {argument('update', 'uhgf')}, or leave them out."
            )
        states, vectors = zip(*(_first_state(population, masses, chain) for chain in range(chains)), strict=True)
        if method == "nuts":
            groups, positions, diverging = _by_nuts(population, vectors, schedule, progress)
        else:
            groups, positions = run_gibbs(population, surveys, states, schedule, progress)
            diverging = np.zeros(groups.shape[:2], bool)
        individual = constrain(targets, np.moveaxis(positions, 2, 0))
        group = layout.named(_group_draws(population, groups), common)
    status = sampling_status([*group.values(), *(row for values in individual.values() for row in values)], diverging)
    warn_about(model, cohort, np.array([status]), method=f"hierarchical {method}")
    settings, fixed = asdict(schedule) | {"float64": bool(float64), "method": method}, fixed_values(targets.fixed)
    how = (
        model,
        cohort,
        common | {name: x for name, x in fixed.items() if np.ndim(x)},
        names,
        settings | layout.settings(),
    )
    return HierarchicalPosterior(*how, group, fixed, diverging, status, {name: individual[name] for name in names})
