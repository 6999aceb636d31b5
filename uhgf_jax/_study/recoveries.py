"""A study's recoveries: agents with the subjects' own tasks, and parameters drawn from their fits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.model_recovery import ModelRecovery
from uhgf_jax._analyses.recovery import Recovery, recover_parameters
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials, by_trial
from uhgf_jax._messages import InapplicableError, collected
from uhgf_jax._models.agent import Model
from uhgf_jax._models.simulation import replay
from uhgf_jax._study.candidate import Candidate
from uhgf_jax._study.fits import fit_quietly
from uhgf_jax._study.jobs import Job, Jobs


@dataclass(frozen=True)
class _Agents:
    """Each stands for one of the `subjects`."""

    model: Model
    subjects: list[str]
    params: dict[str, np.ndarray]
    known: dict[str, np.ndarray]
    tasks: Cohort


def _agents(fit: Any, count: int, seed: int) -> _Agents:
    rng = np.random.default_rng(seed)
    rows = np.resize(rng.permutation(np.flatnonzero(np.isfinite(fit.params[fit.free[0]]))), count).tolist()
    each = [fit[row]._parameter_draws(count) for row in rows]
    params = {
        name: np.array([np.broadcast_to(one[name], count)[at] for at, one in enumerate(each)]) for name in each[0]
    }
    tasks = [fit.trials[row].replace(source=None) for row in rows]
    known = {name: values for name, values in params.items() if name not in fit.free}
    return _Agents(fit.model, [fit.subjects[row] for row in rows], params, known, Cohort(tasks))


def _recovered(agents: _Agents, priors: dict[str, Any], options: dict[str, Any]) -> Recovery:
    how = {"seed": options["seed"], "method": options["method"], "progress": False}
    return recover_parameters(agents.model, agents.params, agents.tasks, agents.known | priors, **how)


def _rows(one: Candidate, agents: _Agents) -> list[int]:
    return [one.cohort._position(subject) for subject in agents.subjects]


def parameter_recovery_job(jobs: Jobs, one: Candidate, fit: Any, count: int, options: dict[str, Any]) -> Job:
    agents = _agents(fit, count, options["seed"])
    stage, rows = f"Parameter recovery of {one.name}, on simulated agents", _rows(one, agents)
    also = [one.problem.priors[row] for row in rows]
    return jobs.job(stage, _recovered, agents, one.priors_of(rows), options, also=also)


def _as_read_into(own: Trials, simulated: Trials) -> Trials:
    """Another model's trials of the same subject, with the simulated choices and rewards derived in its way."""
    inputs, columns = by_trial(simulated.inputs), own.inputs[0].size
    if inputs.shape[1] != columns:
        if simulated.responses is None or {inputs.shape[1], columns} != {1, 2}:
            raise InapplicableError("The two models read different inputs, and neither follows from the other's.")
        choices, seen = by_trial(simulated.responses)[:, 0], np.fmax.reduce(inputs, axis=1)
        inputs = np.where(np.isnan(seen), np.nan, seen == choices)[:, None]
        if columns == 2:
            inputs = np.where(choices[:, None] == np.arange(2), inputs, np.nan)
    return own.replace(inputs=inputs.reshape(own.inputs.shape), responses=simulated.responses)


def _cell(agents: _Agents, model: Model, trials: list[Trials], priors: dict[str, Any], options: Any) -> pd.DataFrame:
    with collected([]):  # they would name simulated agents
        made = replay(agents.model, agents.params, agents.tasks, seed=options["seed"])
    fit = fit_quietly(model, Cohort(map(_as_read_into, trials, made)), priors, options, roughly=True)
    return pd.DataFrame({"evidence": fit.log_evidence, "converged": fit.converged})


def model_recovery_jobs(
    jobs: Jobs, models: Mapping[str, Candidate], fits: Mapping[str, Any], count: int, options: dict[str, Any]
) -> dict[tuple[str, str], Job]:
    """By the simulated and the fitted model, so that one more model costs only its own row and column."""
    found = {}
    for maker, fit in fits.items():
        agents = _agents(fit, count, options["seed"])
        for reader in map(models.__getitem__, fits):
            rows = _rows(reader, agents)
            trials = [reader.cohort[row].replace(source=None) for row in rows]
            priors = (agents.known if reader.name == maker else {}) | reader.priors_of(rows)
            found[maker, reader.name] = jobs.job(
                f"Model recovery, {reader.name} fitted to {maker}",
                _cell,
                *(agents, reader.model, trials, priors, options),
                part_of="Model recovery",
                also=[reader.problem.priors[row] for row in rows],
            )
    return found


def model_recovery_of(cells: Mapping[tuple[str, str], Any], said: list[str]) -> ModelRecovery | None:
    """A model whose agents lack a fit by some model has no row."""
    names = list(dict.fromkeys(reader for _, reader in cells))
    whole = [maker for maker in names if all(cells[maker, reader] is not None for reader in names)]
    if not whole:
        return None
    rows = {maker: pd.DataFrame({reader: cells[maker, reader]["evidence"] for reader in names}) for maker in whole}
    converged = np.concatenate([cells[maker, reader]["converged"] for maker in whole for reader in names])
    if troubled := int(np.sum(converged == 0)):
        said.append(
            f"Model recovery: {troubled} of its {len(converged)} fits did not converge, so the confusion matrix is "
            "less exact."
        )
    evidence = pd.concat({name: x.set_axis(x.index + 1) for name, x in rows.items()}, names=["simulated", "agent"])
    return ModelRecovery(evidence.rename_axis(columns="model"))
