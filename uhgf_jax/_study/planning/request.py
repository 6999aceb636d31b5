"""Checks all that a plan is asked for, before anyone is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from uhgf_jax._analyses.comparison.scoring import measures
from uhgf_jax._analyses.planning.population import population_of
from uhgf_jax._analyses.planning.scenario import Scenario, loop_of, scenario_of, unanswered
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.schedules import from_blocks
from uhgf_jax._data.tasks import was_done
from uhgf_jax._data.trials import Trials, as_trials
from uhgf_jax._inference.priors import by_level, check_priors, is_free, resolve_priors
from uhgf_jax._messages import require_choice, require_count, under
from uhgf_jax._models.agent import Agent, learner_of
from uhgf_jax._models.simulation import check_replay
from uhgf_jax._spelling import argument, either

PLANNED = "model"
_SIZES, _MOST_PEOPLE, _FEWEST_AGENTS = (20, 40, 80, 160), 5000, 20


@dataclass(frozen=True)
class Request:
    """`models` has the planned one and its rivals, and `priors` the user's for each. `settings` are `StudyPlan`'s."""

    scenarios: dict[str, Scenario]
    models: dict[str, Agent]
    priors: dict[str, dict[str, Any]]
    settings: dict[str, Any]


def _agent(model: Any) -> Agent:
    learner_of(model)
    if not isinstance(model, Agent):
        raise TypeError("A plan simulates responses, so give an Agent: this learner, with a response model.")
    return model


def _named(what: str, values: Any, example: str) -> dict[str, Any]:
    if not isinstance(values, Mapping) or not all(isinstance(name, str) and name for name in values):
        raise TypeError(f"{what} must go by names, as in {example}.")
    return dict(values)


def _are_blocks(task: Any) -> bool:
    return isinstance(task, list | tuple) and any(isinstance(one, Mapping) for one in task[:1])


def checked_task(task: Any, seed: int) -> Trials:
    if isinstance(task, Cohort):
        mend = either("Give one subject's, as cohort[0]", f"Keep one subject's with {argument('where')}")
        raise ValueError(f"A task is one series, and this has {len(task)}. {mend}.")
    if isinstance(task, Real):
        raise ValueError("A task is its inputs, not their number. Give those, or blocks.")
    task = {"blocks": task} if _are_blocks(task) else task
    trials = from_blocks(task, seed) if isinstance(task, Mapping) else as_trials(task)
    if np.isnan(trials.inputs).all():
        raise ValueError("Every input is missing, so there is nothing to learn from.")
    return trials


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def _design(effect: Any, sizes: Any, icc: Any) -> dict[str, Any]:
    effect = _named("effect", {} if effect is None else effect, either("{'omega_x2': 0.5}", "{ omega_x2 = 0.5 }"))
    for name, value in effect.items():
        if not _is_number(value):
            raise ValueError(f"The effect on {name} must be a finite number, not {value!r}.")
    if not effect and (sizes is not None or icc is not None):
        raise ValueError("sizes and icc are for power, which needs an effect. Give one, or leave them out.")
    if icc is not None and not (_is_number(icc) and 0 <= icc < 1):
        raise ValueError(f"icc must be at least 0 and under 1, not {icc!r}.")
    sizes = _SIZES if sizes is None else list(sizes) if np.iterable(sizes) and not isinstance(sizes, str) else [sizes]
    for size in sizes:
        require_count("Each of sizes", size, least=3)
    if not 0 < max(sizes, default=0) <= _MOST_PEOPLE:
        raise ValueError(f"Give one or more sizes, of at most {_MOST_PEOPLE} people.")
    effect, icc = {name: float(x) for name, x in effect.items()}, None if icc is None else float(icc)
    return {"effect": effect, "sizes": sorted(set(map(int, sizes))) if effect else [], "icc": icc}


def _refuse_unlike(rival: Agent, priors: dict[str, Any], scenario: Scenario) -> None:
    check_replay(rival, scenario.task, scenario.closed_loop)
    if not any(map(is_free, resolve_priors(rival, scenario.task, priors).values())):
        raise ValueError("Every parameter is fixed. Free at least one.")
    ours, theirs = (
        measures(one, unanswered(one, scenario.task), np.full((1, one.response.columns), 0.5))[0]
        for one in (scenario.agent, rival)
    )
    if len(ours) != len(theirs) or np.any((ours != theirs) & (ours != "") & (theirs != "")):
        raise ValueError("It scores other kinds of response than the planned model. Give it the same kinds.")


def request_of(
    model: Any,
    tasks: Any,
    population: Any,
    *,
    effect: Any,
    sizes: Any,
    icc: Any,
    rivals: Any,
    priors: Any,
    closed_loop: Any,
    progress: bool,
    **counts: int,
) -> Request:
    """The arguments are those of `plan_study`. `counts` are the seed and the numbers of agents."""
    agent, settings = _agent(model), _design(effect, sizes, icc)
    for name, count in counts.items():
        require_count(argument(name), count, {"seed": 0, "parameter_agents": _FEWEST_AGENTS}.get(name, 1))
    if not (closed_loop is None or isinstance(closed_loop, bool) or callable(closed_loop)):
        raise ValueError(
            f"{argument('closed_loop')} is true, false{either(' or a function', '')}, not {closed_loop!r}."
        )
    is_one = not isinstance(tasks, Mapping) or _are_blocks(tasks.get("blocks"))
    tasks, loops = _named("tasks", {"task": tasks} if is_one else tasks, "{'short': outcomes}"), {}
    if not tasks:
        raise ValueError("There is no task. Give at least one.")
    for name in tasks:
        with under(f"task {name!r}"):
            check_replay(agent, task := checked_task(tasks[name], counts["seed"]), False)
            tasks[name], loops[name] = task, loop_of(agent, task, closed_loop)
            check_replay(agent, task, loops[name])
    with under("priors"):
        check_priors(agent, priors := by_level(agent, priors))
    models, each = {PLANNED: agent}, {}
    for name, rival in _named("rivals", {} if rivals is None else rivals, "{'delta': other}").items():
        with under(f"rival {name!r}"):
            if name == PLANNED:
                raise ValueError("That is the planned model's name. Give it another.")
            rival, own = rival if isinstance(rival, tuple) and len(rival) == 2 else (rival, None)
            models[name], each[name] = _agent(rival), by_level(rival, own)

    stated, of_pilot = population_of(agent, population, priors, next(iter(tasks.values())), progress)
    varied = [name for name, x in stated.items() if is_free(x)]
    for name in settings["effect"]:
        with under("effect"):
            require_choice("parameter", name, agent._parameters)
            if name not in varied:
                raise ValueError(f"{name} is the same for everyone. Give it a distribution in the population.")
    priors = dict.fromkeys(varied, "free") | of_pilot | priors
    scenarios = {name: scenario_of(agent, task, loops[name], stated, priors) for name, task in tasks.items()}
    for name, own in each.items():
        for task, scenario in scenarios.items():
            with under(f"rival {name!r}, on task {task!r}"):
                _refuse_unlike(models[name], own, scenario)
    settings |= {name: int(count) for name, count in counts.items()}
    settings["closed_loop"] = {name: "by a function" if callable(x) else x for name, x in loops.items()}
    settings["of_subjects"] = [name for name, task in tasks.items() if was_done(task)]
    settings["known"] = {name: one.known for name, one in scenarios.items()}
    settings["inputs"] = [column.name for column in agent.learner._columns]
    return Request(scenarios, models, {PLANNED: priors} | each, settings)
