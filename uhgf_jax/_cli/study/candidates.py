"""A study's models: built from their tables, each with the data as it reads them."""

import re
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import uhgf_jax as hgf
from uhgf_jax._cli.building import priors_for, read
from uhgf_jax._cli.data_flags import add_data
from uhgf_jax._cli.model_flags import add_model
from uhgf_jax._cli.models import model_for, variations
from uhgf_jax._cli.study.stages import digest
from uhgf_jax._cli.study.tables import Flags, checked_table, under
from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._files.encoding import encode
from uhgf_jax._inference.priors import is_free
from uhgf_jax._inference.target import Study
from uhgf_jax._messages import listing, require_choice
from uhgf_jax._models.agent import Model

_PARTS = {"learner": "learners", "response": "responses"}


@dataclass(frozen=True)
class Candidate:
    """`parts` names the learner and response that it was made of; `key` and `data_keys` say when a fit is outdated."""

    name: str
    parts: tuple[str, ...]
    model: Model
    priors: dict[str, Any]
    cohort: hgf.Cohort
    free: tuple[str, ...]
    key: str
    data_keys: dict[str, str]

    @property
    def folder(self) -> str:
        safe = re.sub(r"[^A-Za-z0-9_-]+", "-", self.name).strip("-")[:60]
        return f"models/{safe}" if safe == self.name == self.name.lower() else f"models/{safe}-{digest(self.name)[:6]}"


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


def _own_code(flags: Namespace) -> list[bytes]:
    """A user's file can import its neighbours, so they count too."""
    files = [text.rpartition(":")[0] for text in (flags.model or "", *flags.response_model)]
    return [path.read_bytes() for file in files if file for path in sorted(Path(file).parent.glob("*.py"))]


def _columns(flags: Namespace) -> list[str]:
    return [*flags.covariate, *(flags.magnitudes or []), *(column for _, column, _ in variations(flags))]


def _data_key(trials: hgf.Trials, columns: list[str]) -> str:
    own = {name: x for name, x in trials.covariates.items() if name in (*columns, "cue")}
    return digest([trials.inputs, trials.responses, trials.dt, trials.reset, *own, *own.values()])


def candidates(study: Mapping[str, Any], needs: Namespace) -> dict[str, Candidate]:
    """`needs` has the columns that the analyses read: `covariate`, `attribute` and `keep`."""
    data_flags, model_flags = Flags(add_data), Flags(partial(add_model, priors=True))
    data_flags.read({"data": (data := checked_table("data", study.get("data", {})))})
    both, recipes, each = Flags(add_data, partial(add_model, priors=True)), _recipes(study), {}
    for name, tables in recipes.items():
        for key, table in tables.items():
            checked_table(key, table, [*model_flags.keys, "derive", "covariate"])
        each[name] = both.read({"data": data} | tables)
    covariates, cohorts, found = [*needs.covariate], {}, {}
    for name, flags in each.items():
        with under(" with ".join(recipes[name])):
            covariates += _columns(flags)
    for name, flags in each.items():
        if flags.derive not in cohorts:
            more = {
                "covariate": covariates,
                "attribute": flags.attribute + needs.attribute,
                "keep": flags.keep + needs.keep,
            }
            with under(f"data, as {' with '.join(recipes[name])} reads them"):
                cohorts[flags.derive] = read(Namespace(**vars(flags) | more))
        with under(" with ".join(recipes[name])):
            cohort = as_cohort(cohorts[flags.derive])
            cohort.notes = cohorts[flags.derive].notes
            model = model_for(flags, cohort)
            priors = priors_for(flags, model, cohort)
            free = tuple(key for key, prior in Study.of(model, cohort, priors).priors[0].items() if is_free(prior))
            if not free:
                raise ValueError("Every parameter is fixed. Name at least one under free.")
        found[name] = Candidate(
            name,
            tuple(key.partition(".")[2] for key in recipes[name]),
            model,
            priors,
            cohort,
            free,
            digest([encode(model), encode(priors), *_own_code(flags), flags.option, flags.response_option]),
            {who: _data_key(one, _columns(flags)) for who, one in zip(cohort.subjects, cohort, strict=True)},
        )
    return found
