"""Reads a plan's file as the arguments of `plan_study`. Its models and data are written as in a study's."""

import io
from argparse import Namespace
from collections.abc import Mapping
from contextlib import chdir, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from uhgf_jax._files.record import load, record_path
from uhgf_jax._inference.result import Result
from uhgf_jax._messages import require_count, under
from uhgf_jax._models.agent import components
from uhgf_jax._options.building import covariates_of, read, values_and_priors
from uhgf_jax._options.data_flags import add_data, named_covariates
from uhgf_jax._options.model_flags import add_model
from uhgf_jax._options.models import model_for
from uhgf_jax._options.own_files import forget_own_files
from uhgf_jax._study.file_tables import Flags, checked_table
from uhgf_jax._study.file_text import parsed
from uhgf_jax._study.planning.request import checked_task

_AS_THEY_ARE = ("title", "seed", "effect", "sizes", "icc", "closed-loop", "parameter-agents", "model-agents")
_KEYS = (*_AS_THEY_ARE, "model", "population", "tasks", "rivals")


def _model_flags(key: str, table: Any) -> Namespace:
    flags = Flags(partial(add_model, priors=True)).read({key: table})
    if flags.bayes_optimal:
        raise ValueError(f"{key}.bayes-optimal does not apply to a plan. Give the priors by the key free.")
    return flags


def _population(value: Any) -> Any:
    if isinstance(value, str):
        with under("population"):
            if not isinstance(pilot := load(record_path(value)), Result):
                raise ValueError(f"{value} holds no fit. Give a fit.json or a hierarchy.json.")
        return pilot
    if not isinstance(value, Mapping):
        raise ValueError('Add a table [population], with keys such as omega_x2 = "Normal(-3, 1)", or name a saved fit.')
    stated: dict[str, Any] = {}
    for name, one in value.items():
        with under(f"population.{name}"):
            if not (type(one) in (int, float) or one == "free" or (isinstance(one, str) and "(" in one)):
                raise ValueError(f'It takes a number, or a distribution such as "Normal(-3, 1)", not {one!r}.')
            text = [name if one == "free" else f"{name}={one}"]
            stated |= values_and_priors(Namespace(set=[], free=text) if isinstance(one, str) else Namespace(set=text))
    return stated


def _task(key: str, table: Any, model: Namespace, covariates: list[str], seed: int) -> tuple[Any, Namespace]:
    """The trials, and the data flags that a model's defaults depend on."""
    table = checked_table(key, table, [*Flags(add_data).keys, "blocks", "repeat"])
    if ("files" in table) == bool(table.keys() & {"blocks", "repeat"}):
        raise ValueError(f"{key} needs either blocks or files. Give one of them.")
    flags = Flags(add_data).read({key: table}) if "files" in table else Namespace(cue=None, covariate=[])
    renamed = named_covariates(flags.covariate)
    flags.covariate = flags.covariate + [name for name in covariates if name not in renamed]
    with under(key):
        return checked_task(read(Namespace(**vars(model) | vars(flags))) if "files" in table else table, seed), flags


def _refuse_misplaced(table: Any, place: str = "") -> None:
    """In TOML a key belongs to the last table above it."""
    for key, value in table.items() if isinstance(table, Mapping) else ():
        if place.startswith(("model", "population")) or place.count(".") > 1:
            if key.replace("_", "-") in _AS_THEY_ARE:
                raise ValueError(f"{place}{key}: This is a key of the whole plan. Move it above the first table.")
        else:
            _refuse_misplaced(value, f"{place}{key}.")


def _pilots_model(tables: Mapping[str, Any], population: Any) -> Any:
    """None unless there is a pilot, and [model] has no more than priors."""
    if not isinstance(population, Result) or tables.get("model", {}).keys() - {"set", "free"}:
        return None
    if population.model is None:
        raise ValueError(
            "population: The pilot was fitted with your own code, which a record never loads. Give its whole model "
            'in [model], as in model = "FILE.py:CLASS".'
        )
    return population.model


def read_plan_file(path: Path) -> dict[str, Any]:
    _refuse_misplaced(tables := checked_table("", parsed(path.read_bytes())[1], _KEYS))
    found = {key.replace("-", "_"): tables[key] for key in _AS_THEY_ARE if key in tables}
    require_count("seed", seed := found.get("seed", 0), least=0)
    keys = {f"rivals.{name}": table for name, table in checked_table("rivals", tables.get("rivals", {})).items()}
    flags = {key: _model_flags(key, table) for key, table in ({"model": tables.get("model", {})} | keys).items()}
    if not (given := checked_table("tasks", tables.get("tasks", {}))):
        raise ValueError("There is no task. Add a table such as [tasks.short], with its blocks or files.")
    forget_own_files()
    with chdir(path.parent), redirect_stdout(io.StringIO()):  # the report names the models
        pilots = _pilots_model(tables, population := _population(tables.get("population")))
        covariates = [x for one in flags.values() for x in covariates_of(Namespace(**vars(one), covariate=[]))]
        covariates += [x for part in (components(pilots) if pilots else ()) for x in part._example_covariates()]
        tasks = {name: _task(f"tasks.{name}", x, flags["model"], covariates, seed) for name, x in given.items()}
        (first, reading), models = next(iter(tasks.values())), {}
        for key, own in flags.items():
            with under(key):
                model = pilots if key == "model" else None
                model = model or model_for(Namespace(**vars(reading) | vars(own)), first, needs_response=True)
                models[key] = model, values_and_priors(own)
        model, priors = models.pop("model")
        if isinstance(population, Result) and population.model is None:
            with under("population"):
                population = load(record_path(tables["population"]), model=model)
    found |= {"model": model, "priors": priors, "population": population, "title": found.get("title", path.stem)}
    rivals = {key.removeprefix("rivals."): pair for key, pair in models.items()}
    return found | {"tasks": {name: trials for name, (trials, _) in tasks.items()}, "rivals": rivals}
