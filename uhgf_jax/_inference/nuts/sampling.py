"""Posterior and prior draws for independent subjects."""

from dataclasses import asdict
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import as_trials
from uhgf_jax._inference.advice import warn_about
from uhgf_jax._inference.diagnostics import sampling_status
from uhgf_jax._inference.exploration import find_mass
from uhgf_jax._inference.nuts.chains import Schedule, Start, chain_key, run_chains
from uhgf_jax._inference.posterior import Posterior
from uhgf_jax._inference.priors import Priors, prior_draws, resolve_priors
from uhgf_jax._inference.target import Problem, constrain
from uhgf_jax._messages import require_count
from uhgf_jax._models.agent import Model
from uhgf_jax._models.simulation import Feedback, replay
from uhgf_jax._runtime.threads import compiled_in
from uhgf_jax._runtime.versions import enable_x64


def sample_posterior(
    model: Model,
    trials: Any,
    priors: Priors | None = None,
    seed: int = 0,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    *,
    target_accept: float = 0.9,
    float64: bool = True,
    progress: bool = True,
) -> Posterior:
    """Draws from the posterior by NumPyro's NUTS, with chains started where it has mass and run on all cores.

    Bad diagnostics give the result a `status` and raise a `FitWarning` with advice.

    Args:
        model: As for `fit_map`.
        trials: One series, or a `Cohort` whose subjects are sampled independently.
        priors: As for `fit_map`.
        seed: The same seed gives the same draws.
        chains: How many chains.
        warmup: Iterations of each chain that tune the sampler and are discarded.
        draws: Iterations of each chain that are kept.
        target_accept: Nearer 1 takes smaller steps: slower, with fewer divergences.
        float64: False works in float32.
        progress: Show a progress bar.
    """
    schedule = Schedule(chains, warmup, draws, target_accept, seed)
    with compiled_in(float64):
        problem = Problem.of(model, trials, priors)
        targets = problem.targets()
        dtype = targets.scale.dtype
        masses = find_mass(targets, chains, seed)
        status = np.where(problem.observations > 0, "no_finite_start", "no_observations").astype(object)
        usable = [row for row, mass in enumerate(masses) if problem.observations[row] and mass.energies[0] < np.inf]
        positions = np.full((len(targets), chains, draws, len(targets.names)), np.nan, dtype)
        diverging = np.zeros(positions.shape[:3], bool)
        starts = [
            Start(
                targets[row],
                masses[row].positions[chain].astype(dtype),
                masses[row].energies[chain].astype(dtype),
                masses[row].covariance.astype(dtype),
                chain_key(seed, row, chain),
            )
            for row in usable
            for chain in range(chains)
        ]
        if starts:
            for whole, part in zip((positions, diverging), run_chains(starts, schedule, progress), strict=True):
                whole[usable] = part.reshape(-1, *whole.shape[1:])
        values = constrain(targets, positions)
    for row in usable:
        status[row] = sampling_status([values[name][row] for name in targets.names], diverging[row])
    how = model, problem.cohort, problem.priors, targets.names, asdict(schedule) | {"float64": bool(float64)}
    posterior = Posterior(*how, {name: values[name] for name in targets.names}, targets.fixed, diverging, status)
    is_cohort = isinstance(problem.data, Cohort)
    warn_about(model, problem.data, status, method="nuts")
    return posterior if is_cohort else posterior._subject(0, problem.data)  # type: ignore[arg-type]


def prior_predictive(
    model: Model,
    trials: Any,
    priors: Priors | None = None,
    *,
    draws: int = 100,
    seed: int = 0,
    closed_loop: bool | Feedback = False,
) -> Cohort:
    """Data simulated from draws of the priors: a `Cohort` with those draws, `(draws,)`, as attributes.

    `trials` is one series. It and `closed_loop` are as for `simulate`, `priors` as for `fit_map`.
    """
    require_count("draws", draws)
    with enable_x64(True):
        resolved = resolve_priors(model, as_trials(trials), priors)
        drawn = prior_draws(resolved, draws, seed)
        params = {name: drawn[name] if name in drawn else np.full(draws, value) for name, value in resolved.items()}
        simulated = replay(model, params, trials, seed=seed, closed_loop=closed_loop)
    simulated.attributes = drawn
    return simulated
