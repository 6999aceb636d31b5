"""Reads a study file as the arguments of `Study`. Its keys are the command line's flags."""

import io
import os
from argparse import Namespace
from collections.abc import Mapping
from contextlib import chdir, redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import collected, listing, require_choice, under
from uhgf_jax._options import analysis_flags
from uhgf_jax._options.building import attributes_of, covariates_of, priors_for, read
from uhgf_jax._options.data_flags import add_data, data_source
from uhgf_jax._options.model_flags import add_model
from uhgf_jax._options.models import model_for
from uhgf_jax._options.own_files import forget_own_files
from uhgf_jax._options.values import given, split
from uhgf_jax._study.agenda import Origin
from uhgf_jax._study.file_tables import Flags, checked_table
from uhgf_jax._study.file_text import parsed

_PARTS = {"learner": "learners", "response": "responses"}


def _add_choice_of_model(parser: Any) -> None:
    parser.add_argument("--model")


_STEPS: dict[str, tuple[Any, ...]] = {
    "fit": (partial(analysis_flags.add_fitting, method="posterior"),),
    "compare": (lambda parser: parser.add_argument("--group"),),
    "hierarchy": (analysis_flags.add_sampling, partial(analysis_flags.add_numbers, rivals=""), _add_choice_of_model),
    "recovery": (partial(analysis_flags.add_numbers, parameter_agents="", model_agents=""), _add_choice_of_model),
    "checks": (analysis_flags.add_checking, _add_choice_of_model),
    "regressors": (analysis_flags.add_exporting, _add_choice_of_model),
}
_KEYS = ("title", "seed", "effects", "data", *_PARTS.values(), "models", "families", "published", *_STEPS)


def _steps(study: Mapping[str, Any]) -> dict[str, Any]:
    """With `effects` and `seed`, which a step's table may hold too."""
    steps = {name: study[name] for name in (*_STEPS, "effects", "seed") if name in study}
    for step in _STEPS:
        if not isinstance(steps.get(step, True), bool):
            flags = Flags(*_STEPS[step]).read({step: study[step]})
            steps[step] = given(flags, *vars(flags).keys() - {"effect", "correlated", "reference"})
            with under(step):
                steps[step] |= analysis_flags.hierarchy_options(flags) if step == "hierarchy" else {}
                steps[step] |= analysis_flags.event_options(flags) if step == "regressors" else {}
    fit, hierarchy = (own if isinstance(own := steps.get(step), dict) else None for step in ("fit", "hierarchy"))
    if fit and "seed" in fit:
        steps.setdefault("seed", fit["seed"])
    if hierarchy is not None and "effects" not in steps and fit and fit["method"] == "map":
        # This table alone asks for a hierarchy of the data, which point estimates cannot give.
        hierarchy.setdefault("method", "gibbs")
    if hierarchy and "effects" in hierarchy:
        if "effects" in steps:
            raise ValueError("effects and hierarchy.effect say the same thing. Give one of them.")
        steps["effects"] = hierarchy.pop("effects")
    return steps


def _named_in(steps: Mapping[str, Any], step: str, *options: str) -> list[str]:
    """The columns that a step reads."""
    if not isinstance(own := steps.get(step), dict):
        return ["onset"] * (step == "regressors" and own is True)
    values = [x for one in map(own.get, options) for x in (one.values() if isinstance(one, dict) else [one])]
    return [x for x in values if isinstance(x, str)]


def _recipes(study: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each model's name to its tables by key: those that [models] lists, or else every learner with every response."""
    parts = {part: checked_table(key, study.get(key, {})) for part, key in _PARTS.items()}
    recipes: dict[str, dict[str, Any]] = {}
    for name, table in checked_table("models", study.get("models", {})).items():
        own, recipes[name] = checked_table(f"models.{name}", table), {}
        for part, key in _PARTS.items():
            if part in own:
                with under(f"models.{name}.{part}"):
                    require_choice(part, chosen := own.pop(part), parts[part])
                recipes[name][f"{key}.{chosen}"] = parts[part][chosen]
        recipes[name][f"models.{name}"] = own
    if "models" not in study:
        for names in product(parts["learner"], parts["response"] or [None]):
            tables = {f"{key}.{x}": parts[part][x] for (part, key), x in zip(_PARTS.items(), names, strict=True) if x}
            recipes[" + ".join(names) if len(parts["response"]) > 1 else names[0]] = tables
    if not recipes:
        raise ValueError('There is no model. Add a table such as [learners.hgf], with model = "binary" below it.')
    used = {key for tables in recipes.values() for key in tables}
    if idle := [f"{key}.{name}" for part, key in _PARTS.items() for name in parts[part] if f"{key}.{name}" not in used]:
        raise ValueError(
            f"{listing(idle)} is in no model. Name it in a [models] table, or remove [models] to cross all."
        )
    return recipes


def _with_covariates(cohort: Cohort, names: list[str]) -> Cohort:
    """Only these, so that a column which one model needs does not outdate the fits of the others."""
    kept = [name for name in cohort.padded.covariates if name in (*names, "cue")]
    if len(kept) == len(cohort.padded.covariates):
        return cohort
    fewer = cohort._with_series(one.replace(covariates={name: one.covariates[name] for name in kept}) for one in cohort)
    fewer.notes = cohort.notes
    return fewer


def _models(study: Mapping[str, Any], recipes: Mapping[str, Any], steps: Mapping[str, Any]) -> dict[str, Any]:
    """The data, the models and their priors, each by the model's name."""
    add_priors = partial(add_model, priors=True)
    Flags(add_data).read({"data": (data := checked_table("data", study.get("data", {})))})
    each, covariates, attributes = {}, {}, _named_in(steps, "compare", "group")
    for name, tables in recipes.items():
        for key, table in tables.items():
            checked_table(key, table, [*Flags(add_priors).keys, "derive", "covariate"])
        each[name] = Flags(add_data, add_priors).read({"data": data} | tables)
        with under(" with ".join(tables)):
            covariates[name] = covariates_of(each[name]) + _named_in(steps, "checks", "schedule")
            attributes += attributes_of(each[name])
    columns = {"covariate": [x for own in covariates.values() for x in own], "attribute": attributes}
    cohorts, found = {}, {"data": {}, "models": {}, "priors": dict[str, Any]()}
    for name, flags in each.items():
        if flags.derive not in cohorts:
            keep = flags.keep + _named_in(steps, "regressors", "onset", "duration", "run")
            with under(f"data, as {' with '.join(recipes[name])} reads them"):
                trials = read(Namespace(**vars(flags) | columns | {"keep": keep}), steps.get("effects"))
            cohorts[flags.derive] = as_cohort(trials)
            cohorts[flags.derive].notes = trials.notes
        with under(" with ".join(recipes[name])), redirect_stdout(io.StringIO()):  # the report names the models
            cohort = found["data"][name] = _with_covariates(cohorts[flags.derive], covariates[name])
            model = found["models"][name] = model_for(flags, cohort)
            found["priors"][name] = priors_for(flags, model, cohort)
    return found


def _families(table: Any, recipes: Mapping[str, Any]) -> dict[str, list[str]]:
    """A learner's or a response's name stands for all of its models."""
    parts, families = {name: [key.partition(".")[2] for key in tables] for name, tables in recipes.items()}, {}
    for family, members in checked_table("families", table).items():
        with under(f"families.{family}"):
            for member in as_names(members):
                require_choice("model", member, dict.fromkeys([*parts, *(x for own in parts.values() for x in own)]))
        wanted = set(as_names(members))
        families[family] = [name for name in parts if name in wanted or (wanted - parts.keys()) & {*parts[name]}]
    return families


def _add_published(parser: Any) -> None:
    parser.add_argument("files", nargs="+")
    parser.add_argument("--column", action="append", default=[])
    for flag in ("--model", "--subject", "--session"):
        parser.add_argument(flag)


def _published(table: Any, folder: Path) -> dict[str, Any]:
    flags = Flags(_add_published).read({"published": table})
    flags.files = [os.path.join(folder.absolute(), os.path.expanduser(file)) for file in flags.files]
    with under("published"):
        columns = dict(split("column", text, '{ parameter = "column" }') for text in flags.column)
    return given(flags, "model", "subject", "session") | {"files": data_source(flags), "column": columns}


def read_study_file(path: Path) -> tuple[dict[str, Any], Origin]:
    text, tables = parsed(path.read_bytes())
    study, said = checked_table("", tables, _KEYS), list[str]()
    steps, recipes = _steps(study), _recipes(study)
    forget_own_files()
    with chdir(path.parent), collected(said):
        arguments = _models(study, recipes, steps) | steps
    arguments |= {
        "title": str(study.get("title", path.stem)),
        "families": _families(study.get("families", {}), recipes),
        "published": _published(study["published"], path.parent) if "published" in study else None,
    }
    return arguments, Origin(str(path), text, {name: " with ".join(keys) for name, keys in recipes.items()}, said)
