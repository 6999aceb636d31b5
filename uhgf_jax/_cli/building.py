"""Turns parsed flags into trials, parameters and priors."""

import re
from argparse import Namespace
from typing import Any

import uhgf_jax as hgf
from uhgf_jax._cli.data_flags import data_arguments, data_source
from uhgf_jax._cli.models import takes_continuous_inputs, variations
from uhgf_jax._cli.values import number, split
from uhgf_jax._cli.wording import notes_in_flags
from uhgf_jax._messages import listing, require_choice

_PRIORS = (
    "Normal",
    "LogNormal",
    "HalfNormal",
    "Uniform",
    "Beta",
    "Gamma",
    "Exponential",
    "StudentT",
    "Cauchy",
)


def read(flags: Namespace) -> hgf.Trials | hgf.Cohort:
    """The data flags, with the columns and the coding that the model's flags imply."""
    arguments = data_arguments(flags)
    effects = [split("--effect", text, "NAME=COL")[1] for text in getattr(flags, "effect", [])]
    conditions = [column for _, column, _ in variations(flags)]
    conditions += [text.removeprefix("noise=") for text in flags.option if text.startswith("noise=")]
    covariates = flags.covariate + (flags.magnitudes or []) + conditions
    # --cue makes the covariate "cue", whatever its column is called.
    arguments["covariates"] = [name for name in dict.fromkeys(covariates) if name != "cue" or not flags.cue]
    arguments["attributes"] = list(dict.fromkeys(flags.attribute + effects))
    if "recode" not in arguments:
        arguments["recode"] = not takes_continuous_inputs(flags)
    with notes_in_flags():
        return hgf.read_trials(data_source(flags), **arguments)


def _prior(text: str) -> Any:
    import numpyro.distributions as dist

    match = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    if not match:
        raise ValueError(f"--free takes a prior such as Normal(-3,4), not {text!r}. To fix a value, use --set.")
    require_choice("prior", match[1], _PRIORS)
    numbers = [number("--free", text) for text in match[2].split(",")]
    try:
        return getattr(dist, match[1])(*numbers)
    except (TypeError, ValueError):
        raise ValueError(f"The prior {text} is impossible. Check how many numbers it takes, and their signs.") from None


def values_and_priors(flags: Namespace) -> dict[str, Any]:
    """What --set and --free say, by parameter."""
    pairs: list[tuple[str, Any]] = []
    for name, value in (split("--set", text, "NAME=VALUE") for text in flags.set):
        pairs.append((name, number(f"--set {name}", value)))
    for name, _, prior in (text.partition("=") for text in getattr(flags, "free", [])):
        pairs.append((name.strip(), _prior(prior.strip()) if prior else "free"))
    names = [name for name, _ in pairs]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"{listing(twice)} is given twice in --set or --free. Give it once.")
    return dict(pairs)


def priors_for(flags: Namespace, model: Any, data: hgf.Trials | hgf.Cohort) -> dict[str, Any]:
    priors = values_and_priors(flags)
    return hgf.bayes_optimal_priors(model, data, priors) if flags.bayes_optimal else priors
