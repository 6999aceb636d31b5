"""`sample_hierarchical`: builds the model, runs either sampler and names its draws."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import combinations
from typing import Any

import jax
import numpy as np

from uhgf_jax._analyses.hierarchy.design import design_of
from uhgf_jax._analyses.hierarchy.gibbs import compile_gibbs, run_gibbs
from uhgf_jax._analyses.hierarchy.moves import State
from uhgf_jax._analyses.hierarchy.population import Population, Structure
from uhgf_jax._analyses.hierarchy.survey import survey
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.advice import warn_about
from uhgf_jax._inference.diagnostics import sampling_status
from uhgf_jax._inference.exploration import Mass, find_mass
from uhgf_jax._inference.nuts.chains import Schedule, Start, chain_key, run_chains
from uhgf_jax._inference.posterior import HierarchicalPosterior
from uhgf_jax._inference.priors import Priors, resolve_priors
from uhgf_jax._inference.target import constrain, make_targets, warn_of_doubts
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._models.agent import Model, check_trials, learner_of
from uhgf_jax._models.batch import checked_data
from uhgf_jax._models.filter import refuse_wrong_definition
from uhgf_jax._runtime.threads import alongside, compiled_in


def _as_one_series(cohort: Cohort) -> Trials:
    return cohort._labelled(jax.tree.map(lambda *columns: np.concatenate(columns), *cohort))


def _columns(what: str, chosen: Any, among: Sequence[str], names: Sequence[str]) -> tuple[int, ...]:
    """Of the names chosen, where True is all of `among` and False none."""
    wanted = (among if chosen else ()) if isinstance(chosen, bool) else as_names(chosen)
    for name in wanted:
        require_choice(what, name, among)
    return tuple(column for column, name in enumerate(names) if name in wanted)


def _first_state(population: Population, masses: list[Mass], chain: int) -> tuple[State, np.ndarray]:
    """Every subject starts at a draw from their own posterior, so no chain begins somewhere impossible.

    The state comes with NUTS's vector for it. Its own terms are left for the first sweep to find.
    """
    structure, positions = population.structure, np.array([mass.positions[chain] for mass in masses])
    pooled = np.isin(np.arange(positions.shape[1]), structure.pooled)
    mean, sd = pooled * positions.mean(axis=0), np.where(pooled, np.maximum(positions.std(axis=0), 0.05), 1.0)
    group = np.concatenate([mean[pooled], np.log(sd[pooled]), np.zeros(sum(structure.sizes[2:]))])
    cast = partial(np.asarray, dtype=population.design.dtype)
    state = State(cast(group), cast(positions), cast(np.full(len(positions), -np.inf)))  # type: ignore[arg-type]
    return state, cast(np.concatenate([group, ((positions - mean) / sd).ravel()]))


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


def _named(population: Population, groups: np.ndarray, labels: Sequence[str], units: np.ndarray) -> dict[str, Any]:
    """The group's draws in the parameters' own terms."""
    structure, first, named = population.structure, population.targets[0], {}
    means, log_sds, effects, _ = structure.split(groups)
    values = jax.device_get(
        first.free_params(means @ np.eye(len(first.names), dtype=means.dtype)[list(structure.pooled)])
    )
    for at, column in enumerate(structure.pooled):
        name = first.names[column]
        named[f"{name}_mean"], named[f"{name}_sd"] = values[name], np.exp(log_sds[..., at]) * first.scale[column]
    for at, label in enumerate(labels):
        named[label] = effects[..., at] * first.scale[structure.affected[at]] / units[at]
    if structure.correlated:
        roots = np.array(jax.jit(jax.vmap(jax.vmap(population.root)))(groups))
        roots /= np.linalg.norm(roots, axis=-1, keepdims=True)
        for one, other in combinations(structure.correlated, 2):
            named[f"{first.names[one]}_corr_{first.names[other]}"] = np.sum(
                roots[..., one, :] * roots[..., other, :], -1
            )
    return named


def sample_hierarchical(
    model: Model,
    cohort: Cohort,
    priors: Priors | None = None,
    seed: int = 0,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    *,
    effects: Mapping[str, str | Sequence[str]] | None = None,
    spread: float = 0.5,
    method: str = "nuts",
    pooled: bool | str | Sequence[str] = True,
    correlated: bool | Sequence[str] = False,
    target_accept: float = 0.9,
    float64: bool = True,
    progress: bool = True,
) -> HierarchicalPosterior:
    """Draws from a hierarchical posterior over the subjects and their population.

    In unconstrained space, each subject's parameter is `Normal(mean + effects, sd)`.

    Args:
        model: As for `fit_map`.
        cohort: Two or more subjects.
        priors: As for `fit_map`. A distribution is the prior of the group's mean.
        effects: A free parameter's name to the `cohort.attributes` that shift it. A number has one effect,
            per unit; text has one for each level, against the level that sorts first.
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
        raise ValueError("sample_hierarchical needs a Cohort of two or more. For one series use sample_posterior.")
    if not 0 < spread < np.inf:
        raise ValueError(f"spread must be positive, not {spread!r}.")
    require_choice("method", method, ("nuts", "gibbs"))
    with compiled_in(float64):
        checked_data(partial(check_trials, model), cohort)
        resolved = resolve_priors(model, _as_one_series(cohort), priors)
        warn_of_doubts(model, cohort, [resolved] * len(cohort))
        targets = make_targets(model, [resolved] * len(cohort), cohort.padded)
        cast = partial(np.asarray, dtype=targets.scale.dtype)
        names = targets.names
        shared = _columns("free parameter", pooled, names, names)
        linked = _columns("pooled parameter", correlated, [names[column] for column in shared], names)
        if not shared:
            raise ValueError("No parameter is pooled, so the subjects are independent. Use fit_posterior.")
        if len(linked) == 1:
            raise ValueError(f"A correlation needs two pooled parameters, and there is only {names[linked[0]]}.")
        labels, affected, design, units = design_of(cohort, tuple(names[column] for column in shared), effects or {})
        structure = Structure(shared, linked, tuple(shared[at] for at in affected))
        population = Population(targets, cast(design), cast(spread), structure)
        if method == "nuts" and learner_of(model)._has_cliffs:
            warnings.warn(
                "The standard binary update puts cliffs in the likelihood, on which NUTS can take many minutes and "
                'still diverge. method="gibbs" samples the same posterior in seconds.',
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
                "Use update='uhgf', or leave them out with cohort.select."
            )
        states, vectors = zip(*(_first_state(population, masses, chain) for chain in range(chains)), strict=True)
        if method == "nuts":
            groups, positions, diverging = _by_nuts(population, vectors, schedule, progress)
        else:
            groups, positions = run_gibbs(population, surveys, states, schedule, progress)
            diverging = np.zeros(groups.shape[:2], bool)
        individual = constrain(targets, np.moveaxis(positions, 2, 0))
        group = _named(population, groups, labels, units)
    status = sampling_status([*group.values(), *(row for values in individual.values() for row in values)], diverging)
    warn_about(model, cohort, np.array([status]), method=f"hierarchical {method}")
    settings = asdict(schedule) | {
        "float64": bool(float64),
        "spread": float(spread),
        "effects": dict(effects or {}),
        "method": method,
        "pooled": [names[column] for column in shared],
        "correlated": [names[column] for column in linked],
    }
    subject_draws = {name: individual[name] for name in names}
    return HierarchicalPosterior(
        model, cohort, resolved, names, settings, group, targets[0].fixed, diverging, status, subject_draws
    )
