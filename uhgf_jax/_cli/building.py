"""Turns parsed flags into trials, a model, parameters and priors."""

import re
from argparse import Namespace
from typing import Any

import numpy as np

import uhgf_jax as hgf
from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._data.scales import observed_values
from uhgf_jax._learners.hgf.network import OPTIONS
from uhgf_jax._learners.rescorla_wagner import Learner
from uhgf_jax._messages import listing, require_choice
from uhgf_jax._models.agent import Model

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
_LEARNERS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "continuous": (hgf.continuous_hgf, ("levels", *OPTIONS)),
    "binary": (hgf.binary_hgf, ("levels", *OPTIONS)),
    "jget": (hgf.jget_hgf, ("levels", *OPTIONS)),
    "bandit": (hgf.bandit_hgf, ("arms", "rewards", "volatility", "tie", *OPTIONS)),
    "rescorla-wagner": (hgf.RescorlaWagner, ("arms", "rewards")),
}
_RESPONSES: dict[str, tuple[Any, dict[str, str]]] = {
    "unit-square-sigmoid": (hgf.UnitSquareSigmoid, {"response_volatility": "volatility"}),
    "binary-softmax": (hgf.BinarySoftmax, {"response_volatility": "volatility", "magnitudes": "magnitudes"}),
    "softmax": (hgf.Softmax, {"response_volatility": "volatility", "stickiness": "stickiness"}),
    "gaussian": (hgf.GaussianResponse, {}),
    "log-reaction-time": (hgf.LogReactionTime, {"regressor": "regressors"}),
}


def given(flags: Namespace, *names: str) -> dict[str, Any]:
    """The flags that the user gave; the library's defaults stand for the rest."""
    values = {name: getattr(flags, name) for name in names}
    return {name: value for name, value in values.items() if not (value is None or value is False or value == [])}


def split(flag: str, text: str, form: str, mark: str = "=") -> tuple[str, str]:
    left, found, right = text.partition(mark)
    if not (found and left.strip()):
        raise ValueError(f"{flag} takes {form}, not {text!r}.")
    return left.strip(), right.strip()


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} needs a number, with a decimal point, in place of {text!r}.") from None


def read(flags: Namespace) -> hgf.Trials | hgf.Cohort:
    where: dict[str, list[str]] = {}
    for column, value in (split("--where", text, "COL=VALUE") for text in flags.where):
        where.setdefault(column, []).append(value)
    codes: dict[str, dict[str, float]] = {}
    for column, rule in (split("--code", text, "COL:VALUE=NUMBER", ":") for text in flags.code):
        value, number = split("--code", rule, "COL:VALUE=NUMBER")
        codes.setdefault(column, {})[value] = _number("--code", number)
    effects = [split("--effect", text, "NAME=COL")[1] for text in getattr(flags, "effect", [])]
    continuous = flags.model in ("continuous", "jget") or flags.rewards == "continuous"
    return hgf.read_trials(
        flags.files if len(flags.files) > 1 else flags.files[0],
        inputs=flags.input or None,
        responses=flags.response or None,
        covariates=list(dict.fromkeys(flags.covariate + (flags.magnitudes or []))),
        attributes=list(dict.fromkeys(flags.attribute + effects)),
        where=where or None,
        codes=codes or None,
        recode=not continuous if flags.recode is None else flags.recode,
        header=flags.header,
        **given(
            flags,
            "subject",
            "dt",
            "reset",
            "block",
            "choice",
            "reward",
            "derive",
            "encoding",
            "decimal",
            "sheet",
        ),
    )


def _refuse_unused(options: dict[str, Any], used: Any, by: str) -> None:
    if unused := ["--" + name.replace("_", "-") for name in options if name not in used]:
        raise ValueError(f"{listing(unused)} does not apply to {by}. Leave it out, or choose another model.")


def _learner(flags: Namespace, inputs: np.ndarray | None) -> Learner:
    suggested: dict[str, Any] = {"arms": 2, "rewards": "binary"}
    kind = flags.model or "continuous"
    if inputs is not None:
        binary = np.isin(observed_values(inputs), (0, 1)).all()
        suggested = {"arms": inputs[0, 0].size, "rewards": "binary" if binary else "continuous"}
        kind = flags.model or ("bandit" if suggested["arms"] > 1 else suggested["rewards"])
        if not flags.model:
            print(f"Using --model {kind}.")
    build, accepted = _LEARNERS[kind]
    options = given(flags, "levels", "arms", "rewards", "volatility", "tie", *OPTIONS)
    _refuse_unused(options, accepted, f"--model {kind}")
    if options.get("tie") == ["none"]:
        options["tie"] = False
    return build(**(suggested if "arms" in accepted else {}) | options)


def model_for(flags: Namespace, data: hgf.Trials | hgf.Cohort | None, *, needs_response: bool = False) -> Model:
    """An agent if there are responses or a response model is asked for, otherwise a bare learner."""
    padded = None if data is None else as_cohort(data).padded
    learner = _learner(flags, None if padded is None else padded.inputs)
    columns = int(needs_response) if padded is None or padded.responses is None else padded.responses[0, 0].size
    first = (
        "softmax" if len(learner.input_names) > 1 else "unit-square-sigmoid" if learner.binary_inputs[0] else "gaussian"
    )
    kinds = flags.response_model or ["binary-softmax" if flags.magnitudes else first, "log-reaction-time"][:columns]
    options = given(flags, "stickiness", "magnitudes", "response_volatility", "regressor")
    _refuse_unused(
        options,
        [flag for kind in kinds for flag in _RESPONSES[kind][1]],
        listing(kinds) or "a model without responses",
    )
    parts = [
        build(**{argument: options[flag] for flag, argument in arguments.items() if flag in options})
        for build, arguments in (_RESPONSES[kind] for kind in kinds)
    ]
    if not parts:
        return learner
    return hgf.Agent(learner, parts[0] if len(parts) == 1 else hgf.JointResponse(*parts))


def _prior(text: str) -> Any:
    import numpyro.distributions as dist

    match = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    if not match:
        raise ValueError(f"--free takes a prior such as Normal(-3,4), not {text!r}. To fix a value, use --set.")
    require_choice("prior", match[1], _PRIORS)
    numbers = [_number("--free", number) for number in match[2].split(",")]
    try:
        return getattr(dist, match[1])(*numbers)
    except (TypeError, ValueError):
        raise ValueError(f"The prior {text} is impossible. Check how many numbers it takes, and their signs.") from None


def values_and_priors(flags: Namespace) -> dict[str, Any]:
    """What --set and --free say, by parameter."""
    pairs: list[tuple[str, Any]] = []
    for name, value in (split("--set", text, "NAME=VALUE") for text in flags.set):
        pairs.append((name, _number(f"--set {name}", value)))
    for name, _, prior in (text.partition("=") for text in getattr(flags, "free", [])):
        pairs.append((name.strip(), _prior(prior.strip()) if prior else "free"))
    names = [name for name, _ in pairs]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"{listing(twice)} is given twice in --set or --free. Give it once.")
    return dict(pairs)
