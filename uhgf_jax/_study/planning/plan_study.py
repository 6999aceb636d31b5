"""`plan_study`: recovery, power and model confusion, before any data are collected."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from uhgf_jax._analyses.planning.result import StudyPlan
from uhgf_jax._files.record import save
from uhgf_jax._files.tables import Writer, indexed_table, table
from uhgf_jax._files.writing import as_file_name
from uhgf_jax._inference.priors import Priors
from uhgf_jax._messages import FitWarning, collected
from uhgf_jax._models.agent import Agent
from uhgf_jax._models.simulation import Feedback
from uhgf_jax._report.page import plan_page
from uhgf_jax._runtime.versions import enable_x64
from uhgf_jax._study.jobs import Jobs, cause_of, checked_executor
from uhgf_jax._study.planning.request import request_of
from uhgf_jax._study.planning.stages import run_stages
from uhgf_jax._study.store import Store


def _files(plan: StudyPlan) -> Iterator[tuple[str, Writer]]:
    yield "plan.json", partial(save, plan)
    yield "recovery.csv", indexed_table(plan.summary())
    yield "curve.csv", indexed_table(plan.curve)
    yield "trade_offs.csv", indexed_table(plan.trade_offs)
    if plan.power_curve is not None:
        yield "power.csv", indexed_table(plan.power_curve)
    if plan.confusion:
        yield "confusion.csv", indexed_table(pd.concat(plan.confusion, names=["task"]))
    yield from ((f"schedules/{as_file_name(name)}.csv", table(x)) for name, x in plan.schedules.items())


def _publish(plan: StudyPlan, models: Mapping[str, Agent], title: str, store: Store) -> None:
    draft = store.draft()
    for name, write in _files(plan):
        (draft / name).parent.mkdir(exist_ok=True)
        write(draft / name)
    html, errors = plan_page(plan, models, title)
    for part, error in errors.items():
        warnings.warn(f"The report's part {part!r} failed: {cause_of(error)}", FitWarning, stacklevel=3)
    store.replace_files(draft, html)
    if not plan.failures:
        store.forget_unused()


def plan_study(
    model: Agent,
    tasks: Any,
    population: Any,
    *,
    effect: Mapping[str, float] | None = None,
    sizes: Sequence[int] | None = None,
    icc: float | None = None,
    rivals: Mapping[str, Agent | tuple[Agent, Priors]] | None = None,
    priors: Priors | None = None,
    closed_loop: bool | Feedback | None = None,
    parameter_agents: int = 200,
    model_agents: int = 40,
    seed: int = 0,
    title: str = "A plan",
    folder: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> StudyPlan:
    """What each of some tasks would measure, how many people an effect needs, and which models would be confused.

    Args:
        model: The `Agent` that people are taken to follow.
        tasks: Name to inputs, `Trials`, or `{"blocks": [{"trials": 40, "probability": 0.8}], "repeat": 2}`.
        population: Name to a distribution, or to a number that is the same for all; or a pilot's cohort or group fit.
        effect: Name to the difference between two groups, in unconstrained units. The population lies midway.
        sizes: People in each group. By default 20, 40, 80 and 160.
        icc: Makes it one group, and the effect a difference between their two sessions, which have this reliability.
        rivals: Name to `Agent`, or to a pair of that and its priors. Its people are drawn from its priors.
        priors: Those that the study will fit `model` with, as for `fit_map`. By default the pilot's, or the model's.
        closed_loop: As for `simulate`. By default True if the response chooses among the inputs, as in a bandit.
        parameter_agents: How many people to simulate and fit on each task, for recovery and power.
        model_agents: How many of each model, for confusion.
        seed: Of the outcomes in blocks, and of every simulation.
        title: The report's.
        folder, executor, overwrite, progress: As for `Study.run`.
    """
    executor, said = checked_executor(executor), list[str]()
    with enable_x64(True):
        with collected(said):
            request = request_of(
                model,
                tasks,
                population,
                effect=effect,
                sizes=sizes,
                icc=icc,
                rivals=rivals,
                priors=priors,
                closed_loop=closed_loop,
                progress=progress,
                parameter_agents=parameter_agents,
                model_agents=model_agents,
                seed=seed,
            )
        store = Store(None if folder is None else Path(folder), overwrite=overwrite, of="plan")
        plan = run_stages(request, Jobs(store, executor, progress), said)
        if folder is not None:
            _publish(plan, request.models, str(title), store)
    for message in plan.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return plan
