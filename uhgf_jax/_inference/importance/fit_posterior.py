"""Each subject's whole posterior and evidence, from batches of likelihoods alone."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._inference.advice import warn_about
from uhgf_jax._inference.importance.density import Density, sketch_of
from uhgf_jax._inference.importance.effort import CHAINS, settle
from uhgf_jax._inference.importance.fitting import fitted
from uhgf_jax._inference.posterior import Posterior
from uhgf_jax._inference.priors import Priors
from uhgf_jax._inference.target import Problem, Target
from uhgf_jax._messages import require_count
from uhgf_jax._models.agent import Model
from uhgf_jax._progress import Progress
from uhgf_jax._runtime.hosts import fill_rows
from uhgf_jax._runtime.teams import Piecewise
from uhgf_jax._runtime.threads import alongside, compiled_in

# Between hosts they travel as their positions here.
_STATUSES = ("no_observations", "no_finite_start", "unsettled", "converged")
_SAMPLERS = ("", "importance", "smc")
_as_params = Piecewise(Target.free_params, effort=0)


def _generator(seed: int, subject: str) -> np.random.Generator:
    """By the subject's id, so that others may join the cohort or change places in it."""
    return np.random.default_rng([seed, int.from_bytes(blake2b(subject.encode(errors="replace")).digest()[:8])])


def fit_posterior(
    model: Model,
    trials: Any,
    priors: Priors | None = None,
    seed: int = 0,
    *,
    draws: int = 1000,
    devices: Sequence[Any] | None = None,
    float64: bool = True,
    progress: bool = True,
) -> Posterior:
    """Equally weighted posterior draws, and the log evidence with its standard error, for each subject.

    It uses adaptive importance sampling, and tempered SMC for those who need it. Neither takes gradients, so
    cliffs and second modes do no harm. A subject whose posterior it cannot settle has the status "unsettled".

    Args:
        model: As for `fit_map`.
        trials: One series, or a `Cohort` whose subjects are fitted independently on all cores.
        priors: As for `fit_map`.
        seed: The same seed gives the same draws.
        draws: The draws in each of four groups, which stand where NUTS has chains. Above about 1,000, more
            also make the evidence more precise.
        devices: The devices to share the subjects among, as for `batch_log_likelihood`.
        float64: False works in float32.
        progress: Show a progress bar.
    """
    return _fitted(model, trials, priors, seed, draws, devices, float64, progress, slack=1.0)


def fit_roughly(
    model: Model, trials: Any, priors: Priors | None, seed: int = 0, *, progress: bool, draws: int = 64
) -> Posterior:
    """With twice the error in about half the time, for simulated people of whom only averages are wanted."""
    return _fitted(model, trials, priors, seed, draws, None, True, progress, slack=2.0)


def _fitted(
    model: Model,
    trials: Any,
    priors: Priors | None,
    seed: int,
    draws: int,
    devices: Any,
    float64: bool,
    progress: bool,
    slack: float,
) -> Posterior:
    require_count("seed", seed, least=0)
    require_count("draws", draws, least=8)
    with compiled_in(float64):
        problem = Problem.of(model, trials, priors)
        targets = problem.targets()
        count, size = targets.scale.shape
        tables = {name: np.full(count, np.nan) for name in ("log_evidence", "error", "ess", "pareto_k")}
        tables |= {name: np.zeros(count, int) for name in ("status", "sampler", "evaluations")}
        blank = np.full((CHAINS, draws, size), np.nan, targets.scale.dtype)
        values = {name: np.tile(blank[..., 0], (count, 1, 1)) for name in targets.names}

        def fill(row: int) -> None:
            if problem.observations[row]:
                density, sketch = Density(target := targets[row]), sketch_of(target)
                estimate = settle(density, draws, _generator(seed, problem.cohort.subjects[row]), sketch, slack)
                found: dict[str, Any]
                found = {"status": "no_finite_start", "sampler": ""} if estimate is None else estimate._asdict()
                found |= {"status": _STATUSES.index(found["status"]), "sampler": _SAMPLERS.index(found["sampler"])}
                (own,) = _as_params(target.priors_only(), [found.pop("positions", blank).astype(blank.dtype)])
                found["evaluations"] = density.evaluations + (sketch.evaluations if sketch else 0)
                for name, value in found.items():
                    tables[name][row] = value
                for name, value in own.items():
                    values[name][row] = value
            bar.update()

        # The slowest programs compile side by side, and not each when it is first needed.
        def compile_density() -> None:
            Density(targets[0])(np.zeros((size, 1)))

        def compile_the_rest() -> None:
            rng = np.random.default_rng(0)
            fitted(rng.standard_normal((size, 8)), np.zeros(8), 1, rng)
            _as_params(targets[0].priors_only(), [blank])

        with (
            Progress("Posterior", count, "subject", progress) as bar,
            alongside(compile_density),
            alongside(compile_the_rest),
        ):
            fill_rows((tables, values), fill, devices)
    posterior = Posterior(
        model,
        problem.cohort,
        problem.priors,
        targets.names,
        {"method": "importance", "seed": int(seed), "chains": CHAINS, "draws": int(draws), "float64": bool(float64)},
        draws=values,
        fixed=targets.fixed,
        diverging=np.zeros((count, CHAINS, draws), bool),
        status=np.array(_STATUSES, object)[tables["status"]],
        log_evidence=tables["log_evidence"],
        log_evidence_se=tables["error"],
        diagnostics={name: tables[name] for name in ("ess", "pareto_k", "evaluations")}
        | {"sampler": np.array(_SAMPLERS, object)[tables["sampler"]], "observations": problem.observations},
    )
    warn_about(model, problem.data, posterior.status, method="importance")
    return posterior if isinstance(problem.data, Cohort) else posterior._subject(0, problem.data)
