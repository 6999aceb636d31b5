"""Partial pooling: one posterior over a cohort's subjects and the population that they come from."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.advice import warn_about
from uhgf_jax._inference.diagnostics import sampling_status
from uhgf_jax._inference.exploration import Mass, find_mass
from uhgf_jax._inference.nuts.chains import Schedule, Start, chain_key, run_chains
from uhgf_jax._inference.posterior import HierarchicalPosterior
from uhgf_jax._inference.priors import Priors, resolve_priors
from uhgf_jax._inference.target import Target, constrain, make_targets, warn_of_doubts
from uhgf_jax._messages import listing, require_choice
from uhgf_jax._models.agent import Model, check_trials, learner_of
from uhgf_jax._models.batch import checked_data
from uhgf_jax._models.filter import refuse_wrong_definition
from uhgf_jax._runtime.batches import map_batch
from uhgf_jax._runtime.threads import compiled_in


def _subject_log_likelihood(_: None, element: tuple[Target, Array]) -> Array:
    return element[0].log_likelihood(element[1])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Population:
    """A position holds the group means, their log SDs, the effects, and each subject's standard normal offsets.

    All are in the standardised coordinates of `targets`, whose priors are the same for every subject.
    """

    targets: Target
    design: Any  # (subjects, effects)
    spread: Any
    affected: tuple[int, ...] = field(metadata={"static": True})  # the parameter that each effect acts on

    def split(self, position: Any) -> list[Any]:
        subjects, size = self.targets.scale.shape
        mean, log_sd, effects, offsets = jnp.split(position, np.cumsum([size, size, len(self.affected)]))
        return [mean, log_sd, effects, offsets.reshape(subjects, size)]

    def subject_positions(self, position: Array) -> Array:
        mean, log_sd, effects, offsets = self.split(position)
        selector = np.eye(len(mean), dtype=mean.dtype)[list(self.affected)]
        return mean[None] + (self.design * effects[None]) @ selector + jnp.exp(log_sd)[None] * offsets

    def energy(self, position: Array) -> Array:
        mean, log_sd, effects, offsets = self.split(position)
        half_normal = jnp.sum(log_sd - 0.5 * (jnp.exp(log_sd) / self.spread) ** 2)
        normal = -0.5 * (jnp.sum((effects / self.spread) ** 2) + jnp.sum(offsets**2))
        likelihoods = map_batch(_subject_log_likelihood, None, (self.targets, self.subject_positions(position)))
        return -(self.targets[0].log_prior(mean) + half_normal + normal + jnp.sum(likelihoods))


def _regressors(cohort: Cohort, attribute: str) -> dict[str, np.ndarray]:
    """A number as it is; text as one indicator for each level after the first."""
    require_choice("cohort attribute", attribute, cohort.attributes)
    values = cohort.attributes[attribute]
    numeric = values.dtype.kind in "biuf"
    # "nan" is what a missing value becomes if the user turns a column into text.
    absent = ~np.isfinite(values) if numeric else np.isin(np.char.strip(values.astype(str)), ("", "nan", "<NA>"))
    if (missing := np.flatnonzero(absent)).size:
        raise ValueError(
            f"The attribute {attribute!r} is missing for subjects {listing(cohort.subjects[row] for row in missing)}. "
            "Fill it in, or leave them out with cohort.select."
        )
    levels = np.unique(values if numeric else values.astype(str))
    if len(levels) < 2:
        raise ValueError(f"The attribute {attribute!r} is the same for everyone, so it can have no effect.")
    if numeric:
        return {attribute: values.astype(float)}
    return {f"{attribute}_{level}": (values.astype(str) == level).astype(float) for level in levels[1:]}


def _design(cohort: Cohort, names: tuple[str, ...], effects: Mapping[str, Any]) -> tuple[list[str], Any, Any, Any]:
    """Each effect's label and parameter, the centred and scaled regressors, and each one's unit."""
    labels, affected, columns, units = [], [], [], []
    for name, attributes in effects.items():
        require_choice("free parameter", name, names)
        for attribute in dict.fromkeys([attributes] if isinstance(attributes, str) else attributes):
            for label, values in _regressors(cohort, attribute).items():
                # Two SDs of a number are comparable to the step between two groups (Gelman 2008).
                units.append(np.ptp(values) if len(np.unique(values)) == 2 else 2.0 * values.std())
                columns.append((values - values.mean()) / units[-1])
                labels.append(f"{name}_by_{label}")
                affected.append(names.index(name))
    return labels, tuple(affected), np.reshape(columns, (len(columns), len(cohort))).T, np.array(units)


def _pooled(cohort: Cohort) -> Trials:
    return cohort._labelled(jax.tree.map(lambda *columns: np.concatenate(columns), *cohort))


def _first_position(masses: list[Mass], chain: int, effect_count: int) -> np.ndarray:
    """Every subject starts at a draw from their own posterior, so no chain begins somewhere impossible."""
    positions = np.array([mass.positions[chain] for mass in masses])
    mean, sd = positions.mean(axis=0), np.maximum(positions.std(axis=0), 0.05)
    return np.concatenate([mean, np.log(sd), np.zeros(effect_count), ((positions - mean) / sd).ravel()])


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
    target_accept: float = 0.9,
    float64: bool = True,
    progress: bool = True,
) -> HierarchicalPosterior:
    """Draws from a hierarchical posterior by NUTS, in the non-centred form.

    In unconstrained space, each subject's parameter is `Normal(mean + effects, sd)`.

    Args:
        model: As for `fit_map`.
        cohort: Two or more subjects.
        priors: As for `fit_map`. A distribution is the prior of the group's mean.
        effects: A free parameter's name to the `cohort.attributes` that shift it. A number has one effect,
            per unit; text has one for each level, against the level that sorts first.
        spread: The scale of the half-normal prior on each `sd` and of the normal prior on each effect,
            as a share of the standard deviation of that parameter's prior.
        seed, chains, warmup, draws, target_accept, float64, progress: As for `sample_posterior`.
    """
    schedule = Schedule(chains, warmup, draws, target_accept, seed)
    if not isinstance(cohort, Cohort) or len(cohort) < 2:
        raise ValueError("sample_hierarchical needs a Cohort of two or more. For one series use sample_posterior.")
    if not 0 < spread < np.inf:
        raise ValueError(f"spread must be positive, not {spread!r}.")
    with compiled_in(float64):
        checked_data(partial(check_trials, model), cohort)
        resolved = resolve_priors(model, _pooled(cohort), priors)
        warn_of_doubts(model, cohort, [resolved] * len(cohort))
        targets = make_targets(model, [resolved] * len(cohort), cohort.padded)
        cast = partial(np.asarray, dtype=targets.scale.dtype)
        labels, affected, design, units = _design(cohort, targets.names, effects or {})
        population = _Population(targets, cast(design), cast(spread), affected)
        masses = find_mass(targets, chains, seed)
        if stuck := [name for name, mass in zip(cohort.subjects, masses, strict=True) if mass.energies[0] == np.inf]:
            refuse_wrong_definition(learner_of(model), cohort, lambda: np.isin(cohort.subjects, stuck))
            raise ValueError(
                f"The likelihood is -inf wherever the priors lead for subjects {listing(stuck)}. "
                "Use update='uhgf', or leave them out with cohort.select."
            )
        starts = []
        for chain in range(chains):
            position = cast(_first_position(masses, chain, len(labels)))
            energy = jax.jit(_Population.energy)(population, position)
            starts.append(Start(population, position, energy, np.full_like(position, 0.1), chain_key(seed, 0, chain)))
        positions, diverging = run_chains(starts, schedule, progress)

        each_draw = partial(jnp.vectorize, signature="(n)->(s,p)")
        individual = jax.device_get(
            constrain(targets, jnp.moveaxis(each_draw(population.subject_positions)(positions), 2, 0))
        )
        size, first = len(targets.names), targets[0]
        means = jax.device_get(first.free_params(positions[..., :size]))
    group = {}
    for column, name in enumerate(targets.names):
        group[f"{name}_mean"] = means[name]
        group[f"{name}_sd"] = np.exp(positions[..., size + column]) * first.scale[column]
    for column, label in enumerate(labels):
        group[label] = positions[..., 2 * size + column] * first.scale[affected[column]] / units[column]
    status = sampling_status([*group.values(), *(row for values in individual.values() for row in values)], diverging)
    warn_about(model, cohort, np.array([status]))
    settings = asdict(schedule) | {
        "float64": bool(float64),
        "spread": float(spread),
        "effects": dict(effects or {}),
    }
    subject_draws = {name: individual[name] for name in targets.names}
    return HierarchicalPosterior(
        model, cohort, resolved, targets.names, settings, group, first.fixed, diverging, status, subject_draws
    )
