"""Reads a study file and tries all that it asks for, so that a mistake is refused before any fitting."""

import io
import tomllib
from argparse import Namespace
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import uhgf_jax as hgf
from uhgf_jax._analyses.checks.behaviour import given_schedule, option_count
from uhgf_jax._analyses.comparison.evidences import refuse_density_against_probability
from uhgf_jax._analyses.hierarchy.design import design_of
from uhgf_jax._cli.analysis_flags import add_checking, add_exporting, add_fitting, add_numbers, add_sampling
from uhgf_jax._cli.commands import fit_options, hierarchy_options
from uhgf_jax._cli.results import event_options
from uhgf_jax._cli.study.candidates import Candidate, candidates
from uhgf_jax._cli.study.tables import Flags, checked_table, under
from uhgf_jax._cli.values import given
from uhgf_jax._files.imaging.regressors import timing
from uhgf_jax._inference.nuts.chains import Schedule
from uhgf_jax._learners.base.beliefs import quantities
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import require_choice, require_count

_TABLES = ("data", "learners", "responses", "models", "families", "fit", "compare", "hierarchy", "recovery", "checks")
_DRAWS = 250


def _add_choice_of_model(parser: Any) -> None:
    parser.add_argument("--model")


def _add_recovery(parser: Any) -> None:
    add_numbers(parser, parameter_agents="", model_agents="")
    parser.set_defaults(parameter_agents=50, model_agents=20)


_FLAGS: dict[str, tuple[Any, ...]] = {
    "fit": (partial(add_fitting, method="posterior"),),
    "compare": (lambda parser: parser.add_argument("--group"),),
    "hierarchy": (add_sampling, _add_choice_of_model),
    "recovery": (_add_recovery, _add_choice_of_model),
    "checks": (add_checking, _add_choice_of_model),
    "regressors": (add_exporting, _add_choice_of_model),
}


@dataclass(frozen=True)
class Plan:
    """`flags` has each analysis's table, or None for one that is not asked for; `suited`, the models it can use."""

    title: str
    text: str
    models: dict[str, Candidate]
    families: dict[str, list[str]]
    flags: dict[str, Any]
    suited: dict[str, list[str]]

    @property
    def fit_options(self) -> dict[str, Any]:
        fit = self.flags["fit"]
        return ({"draws": _DRAWS} if fit.method == "posterior" else {}) | {"seed": 0} | fit_options(fit)


def _families(table: Any, models: dict[str, Candidate]) -> dict[str, list[str]]:
    """A learner's or a response's name stands for all of its models."""
    families = {}
    for family, members in checked_table("families", table).items():
        with under(f"families.{family}"):
            for member in as_names(members):
                require_choice(
                    "model", member, dict.fromkeys([*models, *(x for one in models.values() for x in one.parts)])
                )
        wanted = set(as_names(members))
        families[family] = [
            name for name, one in models.items() if name in wanted or (wanted - models.keys()) & {*one.parts}
        ]
    return families


def _try_hierarchy(flags: Namespace, one: Candidate) -> None:
    replace(Schedule(chains=4, warmup=500, draws=1000, target_accept=0.9, seed=0), **sampling_options(flags))
    if len(one.cohort) < 2:
        raise ValueError("A hierarchy needs two or more subjects. Remove this table.")
    pooled = flags.pooled or one.free
    for name in pooled:
        require_choice("free parameter", name, one.free)
    for name in flags.correlated or ():
        require_choice("pooled parameter", name, pooled)
    if flags.correlated is not None and len(flags.correlated or pooled) < 2:
        raise ValueError("correlated needs two pooled parameters. Name more, or remove it.")
    design_of(one.cohort, tuple(pooled), hierarchy_options(flags).get("effects", {}))


def sampling_options(flags: Namespace) -> dict[str, Any]:
    return given(flags, "chains", "warmup", "draws", "seed", "target_accept")


def _try_recovery(flags: Namespace, one: Candidate) -> None:
    require_count("parameter-agents", flags.parameter_agents, least=3 if flags.parameter_agents else 0)
    require_count("model-agents", flags.model_agents, least=0)


def _try_checks(flags: Namespace, one: Candidate) -> None:
    require_count("draws", 256 if flags.draws is None else flags.draws, least=20)
    require_count("seed", flags.seed or 0, least=0)
    if flags.schedule and isinstance(one.model, hgf.Agent):
        given_schedule(one.cohort, flags.schedule, option_count(one.model, one.cohort))


def _try_regressors(flags: Namespace, one: Candidate) -> None:
    first = {name: values[0] for name, values in one.cohort[0].covariates.items()}
    for name in flags.regressor or [""]:
        require_choice("regressor", name, quantities(hgf.init_beliefs(one.model, covariates=first)))
    for subject, trials in zip(one.cohort.subjects, one.cohort, strict=True):
        with under(f"subject {subject!r}"):
            timing(trials, **event_options(flags))


_TRIALS = {"hierarchy": _try_hierarchy, "recovery": _try_recovery, "checks": _try_checks, "regressors": _try_regressors}


def _suited(key: str, flags: Namespace, models: dict[str, Candidate]) -> list[str]:
    if flags.model is not None:
        with under(f"{key}.model"):
            require_choice("model", flags.model, models)
    suited, errors = [], []
    for name in models if flags.model is None else [flags.model]:
        try:
            _TRIALS[key](flags, models[name])
            suited.append(name)
        except ValueError as error:
            errors.append(error)
    if not suited:
        raise ValueError(f"{key}: {errors[0]}")
    return suited


def _try_comparison(plan: Plan) -> None:
    if len(plan.models) < 2:
        if plan.families or plan.flags["compare"].group:
            raise ValueError("[families] and [compare] need two or more models. Add one, or remove them.")
        return
    with under("models"):
        refuse_density_against_probability(plan.models)
    cohort = next(iter(plan.models.values())).cohort
    even = pd.DataFrame(np.zeros((len(cohort), len(plan.models))), cohort.subjects, list(plan.models))
    with under("families"):
        hgf.compare_models(even, families=plan.families or None)
    if group := plan.flags["compare"].group:
        with under("compare.group"):
            hgf.compare_groups(even, cohort.attributes[group])


def _needs(flags: dict[str, Any]) -> Namespace:
    with under("hierarchy.effect"):
        effects = hierarchy_options(flags["hierarchy"]).get("effects", {}) if flags["hierarchy"] else {}
    events = event_options(flags["regressors"]) if flags["regressors"] else {}
    return Namespace(
        covariate=list(filter(None, [flags["checks"].schedule])),
        attribute=[*filter(None, [flags["compare"].group]), *(x for columns in effects.values() for x in columns)],
        keep=[x for name, x in events.items() if name != "unit" and isinstance(x, str)],
    )


def _planned(text: str, title: str) -> Plan:
    study = checked_table("", tomllib.loads(text), ("title", *_TABLES, "regressors"))
    flags: dict[str, Any] = dict.fromkeys(("hierarchy", "regressors"))
    for key, declare in _FLAGS.items():
        if key in study or key not in flags:
            flags[key] = Flags(*declare).read({key: study.get(key, {})})
    flags["fit"].progress = False
    with under("fit"):
        for name, value in fit_options(flags["fit"]).items():
            require_count(name, value + 0, least={"draws": 8, "seed": 0, "progress": 0}.get(name, 1))
    with redirect_stdout(io.StringIO()):  # the report says which models these are
        models = candidates(study, _needs(flags))
    suited = {key: _suited(key, flags[key], models) for key in _TRIALS if flags[key]}
    plan = Plan(
        str(study.get("title", title)), text, models, _families(study.get("families", {}), models), flags, suited
    )
    _try_comparison(plan)
    return plan


def read_plan(path: Path) -> Plan:
    """Paths in the file start from its own folder."""
    content = path.read_bytes()
    with under(str(path)), chdir(path.parent):
        try:
            text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            return _planned(text, path.stem)
        except UnicodeDecodeError:
            raise ValueError("This is no UTF-8 text. Save it as UTF-8.") from None
        except tomllib.TOMLDecodeError as error:
            mend = "Text goes in quotes, and a Windows path in single ones. To start from a data file, add --init."
            raise ValueError(f"This is no valid TOML: {error}. {mend}") from None
