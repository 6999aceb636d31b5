"""A plan's stages. None depends on the effect or the sizes, unless the effect is large, so changing those is quick."""

import re
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.model_recovery import ModelRecovery, recover_models
from uhgf_jax._analyses.planning.forecast import forecast_recovery
from uhgf_jax._analyses.planning.pool import Pool, fitted_people
from uhgf_jax._analyses.planning.power import power_curves
from uhgf_jax._analyses.planning.result import StudyPlan
from uhgf_jax._analyses.planning.scenario import Scenario, unanswered
from uhgf_jax._files.record import from_text
from uhgf_jax._inference.priors import prior_draws
from uhgf_jax._study.jobs import Job, Jobs
from uhgf_jax._study.planning.request import PLANNED, Request

_PEOPLE_IN_A_JOB = 50


def _confusion(scenario: Scenario, models: dict[str, Any], priors: Any, agents: int, seed: int) -> ModelRecovery:
    truth = {PLANNED: prior_draws(scenario.population, agents, seed)}
    how: dict[str, Any] = {"agents": agents, "seed": seed, "closed_loop": scenario.closed_loop, "progress": False}
    return recover_models(models, scenario.task, truth, priors | {PLANNED: priors[PLANNED] | scenario.known}, **how)


class _Task:
    """Attributes: `jobs`, all of those below."""

    def __init__(self, name: str, request: Request, jobs: Jobs) -> None:
        scenario, settings = request.scenarios[name], request.settings
        count, seed = settings["parameter_agents"], settings["seed"]

        def pool(stage: str, people: Scenario) -> list[Job]:
            # Jobs of one size share their compiled programs.
            parts = -(-count // _PEOPLE_IN_A_JOB)
            seeds = np.random.SeedSequence(seed).generate_state(parts) >> 1
            sizes = map(len, np.array_split(range(count), parts))
            return [jobs.job(stage, fitted_people, people, n, int(x)) for n, x in zip(sizes, seeds, strict=True)]

        self.forecast = jobs.job(f"Forecast for {name}", forecast_recovery, scenario, seed)
        self.pool = self.of_both_groups = pool(f"Simulated people on {name}", scenario)
        if (wider := scenario.spanning(settings["effect"])) is not scenario:
            self.of_both_groups = pool(f"People of both groups on {name}", wider)
        arguments = scenario, request.models, request.priors, settings["model_agents"], seed
        self.confusion = [jobs.job(f"Model recovery on {name}", _confusion, *arguments)] * (len(request.models) > 1)
        self.jobs = list(dict.fromkeys([self.forecast, *self.pool, *self.of_both_groups, *self.confusion]))


def _learn_the_code(request: Request, jobs: Jobs) -> None:
    for scenario in request.scenarios.values():
        for model in request.models.values():
            jobs.keys.learn(model, cohort := unanswered(model, scenario.task))
        if callable(scenario.closed_loop):
            jobs.keys.learn_function(scenario.closed_loop, scenario.task.inputs[0], np.squeeze(cohort[0].responses[0]))


def run_stages(request: Request, jobs: Jobs, said: list[str]) -> StudyPlan:
    """`said` has the warnings so far. Everything rests on the pools, so only their failure ends the plan."""
    _learn_the_code(request, jobs)
    tasks, settings = {name: _Task(name, request, jobs) for name in request.scenarios}, request.settings
    outcomes = jobs.outcomes([job for task in tasks.values() for job in task.jobs])
    results = {job: from_text(one.record, None) for job, one in outcomes.items() if one.record}
    failures = {job.stage: one.cause for job, one in outcomes.items() if not one.record}
    # A forecast's warnings are its pool's again, and the ids of simulated people would mean nothing.
    for job in (job for task in tasks.values() for job in task.jobs if job is not task.forecast):
        said += [f"{job.stage}: {re.sub(r' [(]subjects [^)]*[)]', '', x)}" for x in outcomes[job].warnings]

    def pool_of(parts: list[Job]) -> Pool:
        if (stage := parts[0].stage) in failures:
            raise ValueError(f"{stage}: {failures[stage]}")
        return Pool.joined([results[job] for job in parts])

    def by_task(tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, keys=list(tasks), names=["task"])

    first, pools = next(iter(request.scenarios.values())), [pool_of(task.pool) for task in tasks.values()]
    names = pd.Index(list(first.population), name="parameter")
    unknown = pd.DataFrame(np.nan, pd.Index([0], name="trials"), names)
    design = [settings[key] for key in ("effect", "icc", "sizes", "seed")]
    powers = [
        power_curves(request.scenarios[x], pool_of(y.of_both_groups), *design) for x, y in tasks.items() if design[0]
    ]
    return StudyPlan(
        model=first.agent,
        tasks={name: one.task for name, one in request.scenarios.items()},
        population=first.population,
        priors=[one.priors for one in request.scenarios.values()],
        settings=settings,
        curve=by_task([results.get(task.forecast, unknown) for task in tasks.values()]).set_axis(names, axis=1),
        simulated=pd.DataFrame([pool.recovery() for pool in pools], pd.Index(list(tasks), name="task"), names),
        trade_offs=by_task([pd.DataFrame(pool.error_correlations(), names, list(names)) for pool in pools]),
        power_curve=by_task(powers) if powers else None,
        model_recovery={name: results[job] for name, task in tasks.items() for job in task.confusion if job in results},
        failures=failures,
        warnings=tuple(dict.fromkeys([*(f"{stage} failed: {cause}" for stage, cause in failures.items()), *said])),
        ran=tuple(jobs.ran),
    )
