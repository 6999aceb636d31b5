"""Tries all that a study asks for, so that a mistake is refused before any fitting."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uhgf_jax._analyses.checks.behaviour import given_schedule, option_count
from uhgf_jax._analyses.comparison.contrasts import compare_groups, group_labels
from uhgf_jax._analyses.comparison.evidences import refuse_incomparable
from uhgf_jax._analyses.comparison.models import compare_models
from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._files.imaging.events import events_of, timing
from uhgf_jax._files.imaging.formats import FORMATS
from uhgf_jax._inference.per_subject import in_subject_order
from uhgf_jax._inference.priors import by_level
from uhgf_jax._inference.target import Problem
from uhgf_jax._learners.base.beliefs import quantities
from uhgf_jax._learners.base.chosen import task_columns
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import require_choice, under
from uhgf_jax._models.agent import Agent, Model, learner_of
from uhgf_jax._models.filter import init_beliefs
from uhgf_jax._spelling import argument
from uhgf_jax._study.candidate import Candidate
from uhgf_jax._study.effects import refuse_unknown_parameters, try_hierarchy
from uhgf_jax._study.steps import Steps, checked_steps


class Origin(NamedTuple):
    """A study's file: its text, the keys that each model was made of, and the warnings from reading it."""

    path: str
    text: str
    keys: dict[str, str]
    warnings: list[str]


@dataclass(frozen=True)
class Agenda:
    """`suited` has, for each step that is of one model, the models that it can use."""

    title: str
    text: str
    models: dict[str, Candidate]
    families: dict[str, list[str]]
    steps: Steps
    suited: dict[str, list[str]]


def _candidate(name: str, model: Model, data: Any, priors: Any) -> Candidate:
    cohort = as_cohort(data)
    cohort.notes = getattr(data, "notes", ())
    priors = in_subject_order(by_level(model, priors), cohort)
    one = Candidate(name, priors, Problem.of(model, cohort, priors))
    if not one.free:
        raise ValueError("Every parameter is fixed. Free at least one.")
    return one


def _try_checks(one: Candidate, options: Mapping[str, Any]) -> None:
    if "schedule" in options and isinstance(one.model, Agent):
        given_schedule(one.cohort, options["schedule"], option_count(one.model, one.cohort))


def regressor_columns(one: Candidate, options: Mapping[str, Any]) -> Any:
    """By default the prediction error: of the chosen or cued input, where there is one."""
    errors = [f"prediction_error_{x}" for x in learner_of(one.model).input_names]
    return options.get("columns") or (
        ["prediction_error_u"] if "prediction_error_u" in _trajectory_columns(one) else errors
    )


def _trajectory_columns(one: Candidate) -> list[str]:
    trials = one.cohort[0]
    first = {name: values[0] for name, values in trials.covariates.items() if not np.isnan(values[0])}
    own = dict.fromkeys(quantities(init_beliefs(one.model, covariates=first)), np.zeros(len(trials)))
    return [*own, *task_columns(own, trials)]


def _try_regressors(one: Candidate, options: Mapping[str, Any]) -> None:
    for name in as_names(options["formats"]):
        require_choice("format", name, FORMATS)
    known = _trajectory_columns(one)
    for event in events_of(regressor_columns(one, options), options["onset"], options["duration"]):
        for name in event.names:
            require_choice("regressor", name, known)
        for subject, trials in zip(one.cohort.subjects, one.cohort, strict=True):
            with under(f"subject {subject!r}"):
                timing(trials, event, options.get("run"), options["unit"])


_TRIALS: dict[str, Callable[[Candidate, Mapping[str, Any]], Any]] = {
    "hierarchy": try_hierarchy,
    "recovery": lambda *_: None,
    "checks": _try_checks,
    "regressors": _try_regressors,
}


def _suited(step: str, options: Mapping[str, Any], models: dict[str, Candidate]) -> list[str]:
    if "model" in options:
        with under(f"{step}.model"):
            require_choice("model", options["model"], models)
    suited, errors = [], []
    for name in [options["model"]] if "model" in options else models:
        try:
            _TRIALS[step](models[name], options)
            suited.append(name)
        except ValueError as error:
            errors.append(error)
    if not suited:
        raise ValueError(f"{step}: {errors[0]}")
    return suited


def _try_comparison(agenda: Agenda) -> None:
    compare = agenda.steps["compare"]
    if len(agenda.models) < 2 or compare is None:
        if agenda.families or compare:
            raise ValueError(
                f"families and {argument('group')} need a comparison of two or more models. Add one, or remove them."
            )
        return
    with under("models"):
        refuse_incomparable({name: (one.model, one.cohort) for name, one in agenda.models.items()})
    cohort: Cohort = next(iter(agenda.models.values())).cohort
    even = pd.DataFrame(0.0, list(cohort._rows_by_person), list(agenda.models))
    with under("families"):
        compare_models(even, families=agenda.families or None)
    if "group" in compare:
        with under("compare.group"):
            compare_groups(even, group_labels(cohort, even.index, compare["group"]))


def agenda_of(study: Any, origin: Origin | None) -> Agenda:
    steps, models = checked_steps(study), {}
    for name, model in study.models.items():
        with under(origin.keys.get(name, name) if origin else f"models[{name!r}]"):
            data = study.data[name] if isinstance(study.data, Mapping) else study.data
            models[name] = _candidate(name, model, data, (study.priors or {}).get(name))
    with under("hierarchy"):
        refuse_unknown_parameters(list(models.values()), steps["hierarchy"] or {})
    suited = {step: _suited(step, steps[step], models) for step in _TRIALS if steps[step] is not None}
    families = {name: list(as_names(members)) for name, members in (study.families or {}).items()}
    agenda = Agenda(str(study.title), origin.text if origin else "", models, families, steps, suited)
    _try_comparison(agenda)
    return agenda
