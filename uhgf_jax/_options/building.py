"""Turns parsed flags into trials, parameters and priors."""

import re
import warnings
from argparse import Namespace
from contextlib import suppress
from typing import Any

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._files.prior_text import prior_of
from uhgf_jax._files.reading import read_trials
from uhgf_jax._files.reading.survey import survey
from uhgf_jax._messages import listing
from uhgf_jax._options.data_flags import data_arguments, data_source, named_covariates
from uhgf_jax._options.models import takes_continuous_inputs, variations
from uhgf_jax._options.values import number, split
from uhgf_jax._spelling import argument


def _column(text: str) -> str | None:
    """The attribute that stands where a number could, to give each subject their own."""
    return text.strip() if re.match(r"\s*(?!(?:nan|inf|infinity)\s*$)[^\W\d]", text, re.IGNORECASE) else None


def _stated_priors(flags: Namespace) -> list[tuple[str, str, list[str]]]:
    """Each parameter that `free` names, with its prior's kind, if it has one, and arguments."""
    found = []
    for name, _, text in (text.partition("=") for text in getattr(flags, "free", [])):
        match = re.fullmatch(r"(\w+)\s*\((.*)\)", text.strip())
        if text and not match:
            mend = f"To fix a value, use {argument('set')}."
            raise ValueError(f"{argument('free')} takes a prior such as Normal(-3,4), not {text!r}. {mend}")
        found.append((name.strip(), match[1], match[2].split(",")) if match else (name.strip(), "", []))
    return found


def covariates_of(flags: Namespace) -> list[str]:
    """Those that the flags name, or that their model reads."""
    conditions = [column for _, column, _ in variations(flags)]
    conditions += [text.removeprefix("noise=") for text in flags.option if text.startswith("noise=")]
    return [*flags.covariate, *named_covariates(flags.covariate), *(flags.magnitudes or []), *conditions]


def attributes_of(flags: Namespace) -> list[str]:
    """Those that the flags name, or that their priors read."""
    return flags.attribute + [name for *_, texts in _stated_priors(flags) for name in map(_column, texts) if name]


def _columns_in(effects: Any, flags: Namespace) -> list[str]:
    if not effects:
        return []
    from uhgf_jax._analyses.hierarchy.design import attributes_in

    names = attributes_in(effects, flags.attribute)
    if not re.search(r"[+*:]", str(list(effects.values()) if isinstance(effects, dict) else effects)):
        return names
    # A column's own name may hold an operator.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        names = attributes_in(effects, [*flags.attribute, *(x.name for x in survey(data_source(flags)).columns)])
    return names


def read(flags: Namespace, effects: Any = None) -> Trials | Cohort:
    """The data flags, with the columns and the coding that the model's flags and the effects' formulas imply."""
    arguments = data_arguments(flags)
    # --cue makes the covariate "cue", whatever its column is called.
    covariates = named_covariates(covariates_of(flags))
    arguments["covariates"] = {name: column for name, column in covariates.items() if name != "cue" or not flags.cue}
    arguments["attributes"] = list(dict.fromkeys(attributes_of(flags) + _columns_in(effects, flags)))
    if "recode" not in arguments:
        arguments["recode"] = not takes_continuous_inputs(flags)
    return read_trials(data_source(flags), **arguments)


def _prior(kind: str, texts: list[str], data: Any) -> Any:
    numbers = [
        data.attributes[column] if data is not None and (column := _column(text)) else number("free", text)
        for text in texts
    ]
    return prior_of(kind, numbers, texts)


def values_and_priors(flags: Namespace, data: Any = None) -> dict[str, Any]:
    """What `set` and `free` say, by parameter."""
    pairs: list[tuple[str, Any]] = []
    for name, value in (split("set", text, "NAME=VALUE") for text in flags.set):
        pairs.append((name, number("set", value)))
    pairs += [(name, _prior(kind, texts, data) if kind else "free") for name, kind, texts in _stated_priors(flags)]
    names = [name for name, _ in pairs]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"{listing(twice)} is given twice in {argument('set')} or {argument('free')}. Give it once.")
    return dict(pairs)


def priors_for(flags: Namespace, model: Any, data: Trials | Cohort) -> dict[str, Any]:
    priors = values_and_priors(flags, data)
    if not flags.bayes_optimal:
        return priors
    from uhgf_jax._analyses.empirical import bayes_optimal_priors

    return bayes_optimal_priors(model, data, priors)
