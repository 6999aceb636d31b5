"""Maximum a posteriori estimates, with Laplace's approximation around them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._inference.advice import warn_about, warn_of_second_modes
from uhgf_jax._inference.exploration import energies
from uhgf_jax._inference.map.beliefs import each_trajectory, reaches
from uhgf_jax._inference.map.curvature import curvature_at
from uhgf_jax._inference.map.descent import Descent
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.map.modes import second_modes
from uhgf_jax._inference.map.slopes import FEW_SEARCHES, Slopes
from uhgf_jax._inference.priors import Priors
from uhgf_jax._inference.target import Problem, Target, positions_of
from uhgf_jax._messages import listing, require_count
from uhgf_jax._models.agent import Model, learner_of
from uhgf_jax._models.cautions import RUNAWAY_LOG_ODDS
from uhgf_jax._progress import Progress
from uhgf_jax._runtime import threads
from uhgf_jax._runtime.programs import Program
from uhgf_jax._runtime.threads import alongside, compiled_in

_CANDIDATES_PER_START = 64
_MOST_SCREENED_TRIALS = 20_000_000
# Converged means that a Newton step would raise the log joint by less than this.
_NEGLIGIBLE_GAIN = {True: 1e-4, False: 1e-2}


def _screened_starts(slopes: Slopes, count: int, seed: int) -> np.ndarray:
    """The prior's centre, and the best of each of several batches of random points from the prior."""
    targets = slopes.targets
    shape = len(targets), count, _CANDIDATES_PER_START, len(targets.names)
    starts = np.zeros((*shape[:2], shape[3]))
    if count > 1:
        candidates = np.random.default_rng(seed).standard_normal((count - 1, *shape[2:]))
        flat = np.broadcast_to(candidates.reshape(-1, shape[3]), (shape[0], candidates[..., 0].size, shape[3]))
        # On CPU, gradients that are not needed cost less than a second program does, unless there are very many.
        if not threads.is_on_cpu() or flat[..., 0].size * targets.trials.inputs.shape[1] > _MOST_SCREENED_TRIALS:
            values = energies(targets, flat)
        else:
            values = np.nan_to_num(slopes.at(flat).energy, nan=np.inf)
        best = values.reshape(shape[0], count - 1, -1).argmin(axis=2)
        starts[:, 1:] = candidates[np.arange(count - 1), best]
    return starts


@partial(Program, effort=0)
def _values_and_errors(targets: Target, points: Any, deviations: Any) -> Any:
    return jax.jvp(lambda x: jax.vmap(Target.free_params)(targets, x), (points,), (deviations,))


def _checked_starts(targets: Target, starts: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if set(starts) != set(targets.names):
        raise ValueError(f"starts must give exactly the free parameters: {listing(targets.names)}.")
    values = {name: np.atleast_1d(np.asarray(value, float)) for name, value in starts.items()}
    if len({len(value) for value in values.values()} - {1}) > 1 or any(
        v.ndim > 1 or not v.size for v in values.values()
    ):
        raise ValueError("Each value in starts must be a number, or a vector of one common length.")
    return values


def _given_starts(targets: Target, values: Mapping[str, Any]) -> np.ndarray:
    positions = positions_of(targets, {name: np.tile(value, (len(targets), 1)) for name, value in values.items()})
    if outside := [
        name for name, column in zip(targets.names, positions.T, strict=True) if not np.isfinite(column).all()
    ]:
        raise ValueError(f"A start for {listing(outside)} lies outside its prior. Move it inside.")
    return positions


def _laplace(problem: Problem, slopes: Slopes, minima: Any, settings: Any) -> Fit:
    targets, size = slopes.targets, len(slopes.targets.names)
    best = np.arange(len(targets)), minima.energies.argmin(axis=1)
    positions, ended = minima.positions[best], minima.steps < settings["max_steps"]
    at = curvature_at(slopes, positions)
    found = np.isfinite(at.log_joint) & (problem.observations > 0)
    finite = np.isfinite(at.hessian).all(axis=(1, 2))
    curvatures, axes = np.linalg.eigh(np.where(finite[:, None, None], at.hessian, 0.0))
    definite = found & (curvatures[:, 0] > 0)
    curvatures[~definite] = np.nan
    covariance = (axes / curvatures[:, None, :]) @ axes.transpose(0, 2, 1)
    deviations = np.sqrt(np.einsum("sii->si", covariance))
    gain = 0.5 * np.einsum("si,sij,sj->s", at.gradient, covariance, at.gradient)
    conditions = {
        "no_observations": problem.observations == 0,
        "no_finite_start": ~found,
        "converged": gain < _NEGLIGIBLE_GAIN[settings["float64"]],
        "step_limit": ~ended[best],
        "hessian_not_positive_definite": ~definite,
    }

    positions = np.where(found[:, None], positions, np.nan)
    offsets = np.stack([np.zeros_like(deviations), -1.959964 * deviations, 1.959964 * deviations], axis=1)
    second, gaps = second_modes(
        slopes, minima.positions, np.where(ended, minima.energies, np.inf), positions, deviations
    )
    points = np.concatenate([positions[:, None] + offsets, second[:, None]], axis=1).astype(targets.scale.dtype)
    tangents = np.broadcast_to(deviations[:, None], points.shape).astype(points.dtype)
    values, errors = jax.device_get(_values_and_errors(targets.priors_only(), points, tangents))
    log_volume = 0.5 * (size * np.log(2 * np.pi) - np.log(curvatures).sum(axis=1)) + np.log(targets.scale).sum(axis=1)
    params = {name: values[name][:, 0] for name in targets.names} | targets.fixed
    return Fit(
        problem.model,
        problem.cohort,
        problem.priors,
        targets.names,
        settings,
        params=params,
        standard_errors={name: np.abs(errors[name][:, 0]) for name in targets.names},
        intervals={name: np.sort(values[name][:, 1:3]) for name in targets.names},
        correlations=covariance / (deviations[:, :, None] * deviations[:, None, :]),
        log_likelihood=np.where(problem.observations > 0, at.log_likelihood, np.nan),
        log_joint=np.where(problem.observations > 0, at.log_joint, np.nan),
        log_evidence=at.log_joint + log_volume,
        observations=problem.observations,
        status=np.select(list(conditions.values()), list(conditions), "rough_surface").astype(object),
        runaway=found & (reaches(problem.model, params, problem.cohort) > RUNAWAY_LOG_ODDS),
        second_mode={name: np.where(np.isnan(gaps), np.nan, values[name][:, 3]) for name in targets.names},
        second_mode_gap=gaps,
    )


def _compile_the_rest(problem: Problem, descent: Descent) -> None:
    descent.compile()
    targets = descent.slopes.targets
    points = np.zeros((len(targets), 4, len(targets.names)), targets.scale.dtype)
    _values_and_errors.bound(targets.priors_only(), points, points)
    if learner_of(problem.model)._log_odds_states:
        next(
            each_trajectory(
                problem.model, dict.fromkeys(targets.names, points[:, 0, 0]) | targets.fixed, problem.cohort
            )
        )


def fit_map(
    model: Model,
    trials: Any,
    priors: Priors | None = None,
    *,
    starts: int | Mapping[str, Any] = 8,
    seed: int = 0,
    optimizer: Any = None,
    max_steps: int | None = None,
    float64: bool = True,
    progress: bool = True,
) -> Fit:
    """The most probable parameters in unconstrained space, with standard errors and evidence.

    Errors, intervals and evidence are Laplace approximations, which can be far off: see `fit_posterior`.
    Trouble with a fit gives it a `status` and raises a `FitWarning` with advice; it stops no other subject.

    Args:
        model: An `Agent`, which scores responses, or a bare learner, which scores its inputs.
        trials: `Trials`, inputs of shape `(trials,)` or `(trials, input nodes)`, or a `Cohort`, whose
            subjects are fitted independently on all cores.
        priors: Name to NumPyro distribution (free), number (fixed) or "free" (a weak prior), over
            `default_priors`. For a cohort, a fixed value or a distribution's arguments may be one for each subject.
        starts: How many searches to run, or each free parameter's starting values, `(starts,)`.
        seed: For the random starts.
        optimizer: An optax optimiser to use instead of L-BFGS. Its steps are in prior standard deviations.
        max_steps: The most gradients that a search may take. Default 500, or 5000 with `optimizer`.
        float64: False works in float32.
        progress: Show a progress bar for a cohort.
    """
    require_count("seed", seed, least=0)
    max_steps = (500 if optimizer is None else 5000) if max_steps is None else max_steps
    require_count("max_steps", max_steps)
    if not isinstance(starts, Mapping):
        require_count("starts", starts)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be an optax optimiser such as optax.adam(0.05), not {optimizer!r}.")
    with compiled_in(float64):
        problem = Problem.of(model, trials, priors)
        searches = len(problem.cohort) * (
            max(map(np.size, starts.values()), default=1) if isinstance(starts, Mapping) else starts
        )
        targets, is_cohort = problem.targets(coarse=searches <= FEW_SEARCHES), isinstance(problem.data, Cohort)
        slopes = Slopes(targets, searches)
        descent = Descent(slopes, optimizer, max_steps)
        given = _checked_starts(targets, starts) if isinstance(starts, Mapping) else None
        settings = {
            "starts": {name: np.asarray(x).tolist() for name, x in starts.items()}
            if isinstance(starts, Mapping)
            else int(starts),
            "seed": int(seed),
            "optimizer": "lbfgs" if optimizer is None else "custom",
            "max_steps": int(max_steps),
            "float64": bool(float64),
        }
        with Progress("MAP", len(targets), "subject", progress and is_cohort) as bar:
            with alongside(slopes.compile):
                first = None if given is None else _given_starts(targets, given)
                _compile_the_rest(problem, descent)
            first = _screened_starts(slopes, settings["starts"], seed) if first is None else first  # type: ignore[arg-type]
            minima = descent.minimise(first, bar.update)
        fit = _laplace(problem, slopes, minima, settings)
    warn_about(model, problem.data, fit.status, fit.runaway)
    warn_of_second_modes(fit, problem.data)
    return fit if is_cohort else fit._subject(0, problem.data)  # type: ignore[arg-type]
