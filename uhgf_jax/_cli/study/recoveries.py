"""A study's recoveries: agents with the subjects' own tasks, and parameters drawn from their fits."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import uhgf_jax as hgf
from uhgf_jax._analyses.checks.schedule import by_trial, is_bandit, with_every_arm
from uhgf_jax._cli.study.candidates import Candidate
from uhgf_jax._cli.study.plan import Plan
from uhgf_jax._cli.study.stages import Folder, collected, digest
from uhgf_jax._inference.methods import fitter


def _agents(fit: Any, count: int, seed: int) -> tuple[dict[str, np.ndarray], hgf.Cohort, bool]:
    """Their parameters, their tasks, and whether their choices decide what they see."""
    rng = np.random.default_rng(seed)
    rows = np.resize(rng.permutation(np.flatnonzero(np.isfinite(fit.params[fit.free[0]]))), count).tolist()
    each = [fit[row]._parameter_draws(count) for row in rows]
    params = {
        name: np.array([np.broadcast_to(one[name], count)[at] for at, one in enumerate(each)]) for name in each[0]
    }
    tasks = [fit.trials[row] for row in rows]
    closed = isinstance(fit.model, hgf.Agent) and all(map(is_bandit, tasks))
    tasks = [with_every_arm(task, rng) if closed else task.replace(responses=None) for task in tasks]
    return params, hgf.Cohort(tasks), closed


def _as_read_by(reader: Candidate, trials: hgf.Trials) -> hgf.Trials:
    """Choices and rewards of two options, derived in the other way if `reader` needs that."""
    inputs = by_trial(trials.inputs)
    if inputs.shape[1] == reader.cohort.padded.inputs[0, 0].size:
        return trials
    choices = by_trial(trials.responses)[:, 0]
    seen = np.fmax.reduce(inputs, axis=1)
    other = np.where(np.isnan(seen), np.nan, seen == choices)
    if inputs.shape[1] == 1:
        other = np.where(choices[:, None] == np.arange(2), other[:, None], np.nan)
    return trials.replace(inputs=other)


def parameter_recovery(plan: Plan, one: Candidate, fit: Any) -> hgf.Recovery:
    seed = plan.fit_options["seed"]
    params, tasks, closed = _agents(fit, plan.flags["recovery"].parameter_agents, seed)
    known = {name: x for name, x in params.items() if name not in fit.free} | one.priors
    method = plan.flags["fit"].method
    return hgf.recover_parameters(
        one.model, params, tasks, known, seed=seed, closed_loop=closed, method=method, progress=False
    )


def model_recovery(plan: Plan, fits: dict[str, Any], keys: dict[str, str], folder: Folder, said: list[str]) -> Any:
    """Each pair of models is a stage, so one more model costs only its own row and column."""
    count, options = plan.flags["recovery"].model_agents, plan.fit_options

    @cache
    def simulated(name: str) -> tuple[dict[str, np.ndarray], hgf.Cohort]:
        params, tasks, closed = _agents(fits[name], count, options["seed"])
        return params, hgf.simulate(plan.models[name].model, params, tasks, seed=options["seed"], closed_loop=closed)

    def cell(maker: Candidate, reader: Candidate) -> dict[str, Any]:
        with collected([]):  # they would name simulated agents; the statuses are counted instead
            params, cohort = simulated(maker.name)
            known = {name: x for name, x in params.items() if name not in maker.free and reader is maker}
            cohort = hgf.Cohort([_as_read_by(reader, trials) for trials in cohort])
            fit = fitter(plan.flags["fit"].method)(reader.model, cohort, known | reader.priors, **options)
        return {"evidence": fit.log_evidence.tolist(), "troubled": int(np.sum(~fit.converged))}

    columns, troubled = {}, 0
    for reader in plan.models.values():
        cells = [
            folder.value(
                f"Model recovery, {reader.name} fitted to {maker.name}",
                digest([keys[maker.name], reader.key, count]),
                partial(cell, maker, reader),
            )
            for maker in plan.models.values()
        ]
        columns[reader.name] = np.concatenate([one["evidence"] for one in cells])
        troubled += sum(one["troubled"] for one in cells)
    if troubled:
        total = count * len(columns) ** 2
        said.append(
            f"Model recovery: {troubled} of its {total} fits did not converge, so the confusion matrix is less exact."
        )
    index = pd.MultiIndex.from_product([list(columns), range(1, count + 1)], names=["simulated", "agent"])
    return hgf.ModelRecovery(pd.DataFrame(columns, index).rename_axis(columns="model"))
