"""The posterior density that optimisers and samplers work on."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions.transforms import biject_to

from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._data.trials import Trials, as_trials
from uhgf_jax._inference.per_subject import differing, each_subjects
from uhgf_jax._inference.priors import (
    Priors,
    by_level,
    check_priors,
    is_free,
    location_and_scale,
    resolve_priors,
    unconstrained_log_density,
)
from uhgf_jax._inference.steady import steady, usable
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._messages import FitWarning, listing, under
from uhgf_jax._models.agent import Agent, Model, check_trials, components, learner_of, suited_to
from uhgf_jax._models.batch import checked_data
from uhgf_jax._models.cautions import naming
from uhgf_jax._models.likelihood import log_likelihood, score_series, scored_trials
from uhgf_jax._models.padding import lengthened
from uhgf_jax._runtime.pinning import Pinned
from uhgf_jax._runtime.programs import Program
from uhgf_jax._spelling import argument
from uhgf_jax.kernels._elementary import total


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """One subject's posterior, or with a leading axis on every leaf, each subject's.

    A *position* is the vector of free parameters, unconstrained and then standardised by the prior's
    location and scale, so that step sizes and tolerances mean the same for any data.
    """

    model: Pinned[Model] = field(metadata={"static": True})
    names: tuple[str, ...] = field(metadata={"static": True})
    steady_priors: tuple[Any, ...]
    fixed: dict[str, Any]
    location: Any
    scale: Any
    trials: Trials

    def __getitem__(self, subject: Any) -> Target:
        return jax.tree.map(lambda leaf: leaf[subject], self)

    def __len__(self) -> int:
        return len(self.location)

    @property
    def priors(self) -> list[Any]:
        return list(map(usable, self.steady_priors))

    def priors_only(self) -> Target:
        """Enough to map positions to parameters, in a program that any model and data can share."""
        return replace(self, model=None, fixed={}, trials=None)  # type: ignore[arg-type]

    def _unconstrained(self, position: Any, column: int) -> Any:
        return self.location[column] + self.scale[column] * position[..., column]

    def free_params(self, position: Any) -> dict[str, Array]:
        """For positions `(..., free)`, each free parameter's values, `(...)`."""
        return {
            name: biject_to(prior.support)(self._unconstrained(position, column))
            for column, (name, prior) in enumerate(zip(self.names, self.priors, strict=True))
        }

    def position(self, params: Params) -> Array:
        columns = [
            biject_to(prior.support).inv(params[name]) for name, prior in zip(self.names, self.priors, strict=True)
        ]
        return (jnp.stack(jnp.broadcast_arrays(*columns), axis=-1) - self.location[None]) / self.scale[None]

    def log_prior(self, position: Array, columns: Iterable[int] | None = None) -> Array:
        """A density over the unconstrained parameters, or over some of them."""
        columns = range(len(self.priors)) if columns is None else columns
        return total([unconstrained_log_density(self.priors[i], self._unconstrained(position, i)) for i in columns])

    def log_likelihood(self, position: Array, length: Any = None) -> Array:
        return score_series(self.model.value, self.fixed | self.free_params(position), self.trials, length)

    def energy(self, position: Array) -> Array:
        """Minus the log joint; +inf where the model is impossible."""
        return -(self.log_prior(position) + self.log_likelihood(position))


@partial(Program, effort=0)
def _constrained(targets: Target, positions: Any) -> dict[str, Array]:
    return jax.vmap(Target.free_params)(targets, positions)


def constrain(targets: Target, positions: np.ndarray) -> dict[str, np.ndarray]:
    """Positions `(subjects, ..., free)` as parameter values `(subjects, ...)`."""
    return jax.device_get(_constrained(targets.priors_only(), positions))


@partial(Program, effort=0)
def _positions(targets: Target, values: Params) -> Array:
    return jax.vmap(Target.position)(targets, values)


def positions_of(targets: Target, values: Params) -> np.ndarray:
    """Parameter values `(subjects, points)` as positions `(subjects, points, free)`."""
    return np.asarray(_positions(targets.priors_only(), dict(values)))


def targets_of_priors(priors: list[dict[str, Any]]) -> Target:
    """From each subject's resolved priors, in JAX's present floating type. They lack a model and trials."""
    names = tuple(name for name, prior in priors[0].items() if is_free(prior))
    if not names:
        raise ValueError("Every parameter is fixed. Give at least one a distribution, or 'free', in priors.")
    rows = []
    for own in priors:
        location, scale = np.transpose([location_and_scale(own[name]) for name in names])
        fixed = {name: value for name, value in own.items() if name not in names}
        rows.append((tuple(steady(own[name]) for name in names), fixed, location, scale))
    stacked = jax.tree.map(lambda *leaves: np.array(leaves, jnp.result_type(float)), *rows)
    return Target(None, names, *stacked, None)  # type: ignore[arg-type, call-arg]


def make_targets(model: Model, priors: list[dict[str, Any]], trials: Trials) -> Target:
    """`trials` are the cohort's padded ones."""
    targets = targets_of_priors(priors)
    # No model reads the rewards, so data with and without them can share a program.
    trials = trials._with(rewards=None)
    trials = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(targets.scale.dtype), trials)
    targets = replace(targets, model=(pinned := Pinned(suited_to(model, trials))), trials=trials)
    pinned.own |= Pinned([type(prior) for prior in priors[0].values()]).own
    return replace(targets, model=pinned.by_trace(lambda _, one: one.energy(one.location), targets[0]))


def _warn_of_constant_inputs(model: Model, cohort: Cohort) -> None:
    if isinstance(model, Agent) or all(model.binary_inputs):
        return
    unbounded = np.array([values is None for _, values in model._columns])
    inputs = cohort.padded.inputs.reshape(*cohort.padded.inputs.shape[:2], -1)[..., unbounded]
    constant = (np.fmax.reduce(inputs, axis=1) == np.fmin.reduce(inputs, axis=1)) & ((~np.isnan(inputs)).sum(1) > 1)
    if subjects := [subject for subject, flags in zip(cohort.subjects, constant, strict=True) if flags.any()]:
        warnings.warn(
            f"A continuous input never changes (subjects {listing(subjects, 8)}), so its variances shrink as far "
            "as their priors allow. Check that it is the right column.",
            FitWarning,
            stacklevel=4,
        )


def warn_of_doubts(model: Model, data: Trials | Cohort, priors: list[dict[str, Any]]) -> None:
    """One warning for each reason that the model has to think that these data or priors do not suit it."""
    learner = learner_of(model)._plain
    doubts = [
        [doubt for part in components(model) for doubt in part._doubts(learner, own, trials)]
        for own, trials in zip(priors, as_cohort(data), strict=True)
    ]
    for doubt in dict.fromkeys(doubt for own in doubts for doubt in own):
        who = naming(getattr(data, "subjects", None), [doubt in own for own in doubts])
        warnings.warn(f"Check the model{who}: {doubt}", FitWarning, stacklevel=4)


@dataclass(frozen=True)
class Problem:
    """A model, its checked data and each subject's priors. One series counts as a cohort of one."""

    model: Model
    data: Trials | Cohort
    cohort: Cohort
    priors: list[dict[str, Any]]
    observations: np.ndarray

    @classmethod
    def of(cls, model: Model, trials: Any, priors: Priors | None) -> Problem:
        data = checked_data(partial(check_trials, model), trials)
        cohort = as_cohort(data)
        priors = by_level(model, priors)
        given = each_subjects(priors, data)
        for subject, own in zip(cohort.subjects, given, strict=True) if data is cohort and differing(priors) else ():
            with under(f"Subject {subject!r}"):
                check_priors(model, {name: own[name] for name in differing(priors)})
        resolved = [resolve_priors(model, one, given[row], check=row == 0) for row, one in enumerate(cohort)]
        # A value that is implied for some subjects only still needs a place for all.
        fixed = dict.fromkeys(name for own in resolved for name, prior in own.items() if not is_free(prior))
        for own in resolved:
            own.update({name: model.default_params[name] for name in fixed if name not in own})
        checked_params(model._parameters, {name: [own[name] for own in resolved] for name in fixed}, batch=True)
        observations = scored_trials(model, cohort.padded).sum(axis=1)
        if not observations.any():
            what = "response" if isinstance(model, Agent) else "input"
            forced = " or forced" * bool(np.any(cohort.padded._imposed))
            raise ValueError(f"There is nothing to fit: every {what} is missing (NaN){forced}.")
        if isinstance(model, Agent):
            given = ~np.isnan(cohort.padded.responses).reshape(*cohort.padded.responses.shape[:2], -1).all(axis=2)
            if skipped := int(np.sum(given & np.logical_not(cohort.padded._imposed)) - observations.sum()):
                warnings.warn(
                    f"{skipped} response(s) fall on trials without input, which {argument('on_missing', 'skip')} "
                    f"leaves unscored. Use {argument('on_missing', 'predict')} to score them.",
                    FitWarning,
                    stacklevel=3,
                )
        _warn_of_constant_inputs(model, cohort)
        warn_of_doubts(model, data, resolved)
        return cls(model, data, cohort, resolved, observations)

    def targets(self, *, coarse: bool | None = None) -> Target:
        """Padded to a common length, unless `coarse` is None."""
        trials = self.cohort.padded if coarse is None else lengthened(self.cohort.padded, coarse=coarse)
        return make_targets(self.model, self.priors, trials)


def log_joint(model: Model, params: Params, trials: Any, priors: Priors | None = None) -> Array:
    """The scalar that `fit_map` maximises: log-likelihood plus log prior density in unconstrained space.

    Args:
        model: An `Agent` or a `Learner`.
        params: Name to scalar. Whatever is left out takes its fixed value in the priors, or its default.
        trials: One series.
        priors: As for `fit_map`.
    """
    trials = as_trials(trials)
    with jax.ensure_compile_time_eval():
        resolved = resolve_priors(model, trials, priors)
    values = {name: prior for name, prior in resolved.items() if not is_free(prior)}
    values |= checked_params(model._parameters, params)
    result = log_likelihood(model, values, trials)
    for name, prior in resolved.items():
        if is_free(prior):
            value = jnp.asarray(values.get(name, model.default_params[name]), result.dtype)
            density = unconstrained_log_density(prior, biject_to(prior.support).inv(value))
            result += jnp.where(prior.support(value), density, -jnp.inf)
    return result


def numpyro_model(model: Model, trials: Any, priors: Priors | None = None) -> Callable[[], dict[str, Any]]:
    """The model as a NumPyro function of no arguments, for NumPyro's samplers or to call inside your own.

    It has a scalar sample site for each free parameter and the factor "log_likelihood", and returns the
    parameters. The arguments are those of `fit_map`, for one series. It follows JAX's precision.
    """
    trials = as_trials(trials)
    check_trials(model, trials)
    resolved = resolve_priors(model, trials, priors)

    def hgf_model() -> dict[str, Any]:
        params = {name: numpyro.sample(name, prior) if is_free(prior) else prior for name, prior in resolved.items()}
        numpyro.factor("log_likelihood", log_likelihood(model, params, trials))
        return params

    return hgf_model
