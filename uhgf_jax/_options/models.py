"""Turns parsed flags into a model: a built-in one, or one from the user's own file."""

import inspect
import json
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._data.scales import observed_values
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.columns import BINARY
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._learners.hgf.options import OPTIONS
from uhgf_jax._messages import FitWarning, listing, require_choice, unknown_name
from uhgf_jax._models.agent import Agent, Model, learner_of
from uhgf_jax._models.catalogue import built_in
from uhgf_jax._models.varying import vary
from uhgf_jax._options.names import model_names
from uhgf_jax._options.own_files import members_of
from uhgf_jax._options.values import given, number, split
from uhgf_jax._responses.joint import JointResponse
from uhgf_jax._responses.protocol import Response
from uhgf_jax._spelling import argument, flag_name

# The response models' own flags, each with the argument that it sets.
_RESPONSE_FLAGS = {
    "stickiness": "stickiness",
    "magnitudes": "magnitudes",
    "response_volatility": "volatility",
    "regressor": "regressors",
}
_LEARNER_FLAGS = ("levels", "arms", "rewards", "volatility", "tie", *OPTIONS)


def _builder(flag: str, text: str, protocol: type) -> Any:
    """A class, a function that returns a model, or a model."""
    file, _, name = text.rpartition(":")
    if file:
        members = members_of(file)
        if name not in members:
            own = [key for key, value in members.items() if isinstance(value, type) and issubclass(value, protocol)]
            raise ValueError(f"In {file}: {unknown_name('class', name, own)}")
        return members[name]
    room = protocol.__module__.split(".")[1]
    found = {flag_name(key): value for key, value in built_in().items() if room in value.__module__.split(".")}
    if text not in found or flag_name(protocol.__name__) == text:
        hint = unknown_name("model", text, model_names(room))
        raise ValueError(f"{argument(flag)}: invalid choice. {hint} Your own is given as FILE.py:CLASS.")
    return found[text]


def _accepted(build: Any) -> list[str]:
    if not (inspect.isclass(build) or inspect.isfunction(build)):
        return []
    arguments = inspect.signature(build).parameters.values()
    named = [one.name for one in arguments if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    return named + list(OPTIONS) * (build.__name__.endswith("_hgf") and len(named) < len(arguments))


def _built(text: str, build: Any, protocol: type, options: dict[str, Any]) -> Any:
    try:
        model = build if isinstance(build, protocol) else build(**options)
    except TypeError as error:
        flag = argument("option" if protocol is Learner else "response_option")
        raise ValueError(f"{text} cannot be built: {error}. Give its arguments with {flag} NAME=VALUE.") from None
    if not isinstance(model, protocol):
        raise ValueError(f"{text} is no {protocol.__name__}. It must subclass uhgf_jax.{protocol.__name__}.")
    return model


def _options(flag: str, texts: list[str], accepted: list[str]) -> dict[str, Any]:
    options = {}
    for text in texts:
        name, value = split(flag, text if "=" in text else f"{text}=true", "NAME or NAME=VALUE")
        require_choice(argument(flag), name := name.replace("-", "_"), accepted)
        try:
            options[name] = json.loads(value.lower() if value in ("True", "False") else value)
        except ValueError:
            options[name] = value
    return options


def _refuse_unused(flags: Any, used: Any, by: str) -> None:
    if unused := [argument(name) for name in flags if name not in used]:
        raise ValueError(f"{listing(unused)} does not apply to {by}. Leave it out, or choose another model.")


def _counting_argument(build: Any) -> str | None:
    """The one that says how many codes the input takes. A hidden Markov model's states are not among the data."""
    is_preset = getattr(build, "__name__", "").endswith("_hgf")
    return next((name for name in ("categories", "states") if is_preset and name in _accepted(build)), None)


def _count_of_codes(name: str, inputs: np.ndarray) -> int:
    codes = observed_values(inputs)
    count = max(int(codes.max(initial=0)) + 1, 2)
    if count > 64 or np.any(codes % 1):
        mend = f"Give {argument('option', f'{name}=N')} if they are."
        raise ValueError(f"This model takes codes 0, 1, 2, ..., and the inputs do not look like them. {mend}")
    if codes.size and codes.min() > 0:
        message = f"No input is 0, yet codes count from 0, so {name} is {count}. If yours count from 1, recode them."
        warnings.warn(message, FitWarning, stacklevel=1)
    return count


def _learner(flags: Namespace, inputs: np.ndarray | None) -> Learner:
    kind = flags.model or "continuous"
    suggested: dict[str, Any] = {"arms": 2} if kind == "bandit" or getattr(flags, "closed_loop", False) else {}
    if inputs is not None:
        binary = np.isin(observed_values(inputs), (0, 1)).all()
        suggested = {"arms": inputs[0, 0].size, "rewards": "binary" if binary else "continuous"}
        kind = flags.model or ("bandit" if suggested["arms"] > 1 else suggested["rewards"])
        if not flags.model:
            print(f"Using --model {kind}.")
    build = _builder("model", kind, Learner)
    accepted, options = _accepted(build), given(flags, *_LEARNER_FLAGS)
    _refuse_unused(options, accepted, argument("model", kind))
    if options.get("tie") == ["none"]:
        options["tie"] = False
    options = {name: x for name, x in suggested.items() if name in accepted} | options
    options |= _options("option", flags.option, accepted)
    if inputs is not None and (count := _counting_argument(build)) and count not in options:
        options[count] = _count_of_codes(count, inputs)
    return _built(kind, build, Learner, options)


def _toolbox_model(flags: Namespace, inputs: np.ndarray | None) -> Model:
    from uhgf_jax import toolbox
    from uhgf_jax.toolbox._naming import RESPONSE_OPTIONS, learner_options

    perceptual, response = flags.toolbox
    accepted, options = learner_options(perceptual), given(flags, "model", "response_model", *_LEARNER_FLAGS)
    options |= given(flags, *_RESPONSE_FLAGS)
    _refuse_unused(options, [*accepted, *RESPONSE_OPTIONS], argument("toolbox", perceptual))
    if flags.cue:
        mend = f"Leave out {argument('toolbox')}, and give {argument('model', 'bandit')}."
        raise ValueError(f"The toolbox's models do not read a cue. {mend}")
    options |= _options("option", flags.option, accepted)
    options |= _options("response_option", flags.response_option, list(RESPONSE_OPTIONS))
    if inputs is not None and "arms" in accepted and inputs[0, 0].size > 1:
        options.setdefault("arms", inputs[0, 0].size)
    if inputs is not None and "outcomes" in accepted and "outcomes" not in options:
        options["outcomes"] = _count_of_codes("outcomes", inputs)
    return toolbox.model(perceptual, None if response.lower() == "none" else response, **options)


def takes_continuous_inputs(flags: Namespace) -> bool:
    """Whether the inputs are anything but 0 and 1, as far as the flags say before any data are read."""
    if flags.toolbox:
        from uhgf_jax import toolbox

        with warnings.catch_warnings(action="ignore", category=toolbox.QuirkWarning):
            return not any(learner_of(_toolbox_model(flags, None)).binary_inputs)
    build = flags.model and _builder("model", flags.model, Learner)
    if _counting_argument(build) or {"evidence=soft", "evidence=noisy"} & set(flags.option):
        return True
    if flags.rewards or not flags.model or "rewards" in _accepted(build):
        return flags.rewards == "continuous" or "rewards=continuous" in flags.option
    return all(column.values is not BINARY for column in _learner(flags, None)._columns)


def _responses(flags: Namespace, learner: Learner, columns: int) -> list[Response]:
    cued, single = flags.cue, "unit-square-sigmoid" if learner.binary_inputs[0] else "gaussian"
    first = "binary-softmax" if flags.magnitudes else "softmax" if len(learner.input_names) > 1 and not cued else single
    kinds = flags.response_model or [first, "log-reaction-time"][:columns]
    builds = [_builder("response_model", kind, Response) for kind in kinds]
    accepted, named = [name for build in builds for name in _accepted(build)], given(flags, *_RESPONSE_FLAGS)
    used = [flag for flag in named if _RESPONSE_FLAGS[flag] in accepted]
    _refuse_unused(named, used, listing(kinds) or "a model without responses")
    options = {_RESPONSE_FLAGS[flag]: value for flag, value in named.items()}
    options |= _options("response_option", flags.response_option, accepted)
    if cued and "input" not in options:
        options.setdefault("cue", "cue")
    return [
        _built(kind, build, Response, {name: x for name, x in options.items() if name in _accepted(build)})
        for kind, build in zip(kinds, builds, strict=True)
    ]


def variations(flags: Namespace) -> list[tuple[str, str, dict[str, float] | None]]:
    """What each --vary says: the parameter, the column, and any levels."""
    found = []
    for name, rest in (split("vary", text, "NAME=COL") for text in flags.vary):
        column, _, listed = rest.partition(":") if "=" in rest else (rest, "", "")
        pairs = [split("vary", level, "NAME=COL:LEVEL=VALUE,...") for level in listed.split(",") if listed]
        found.append((name, column, {label: number("vary", value) for label, value in pairs} or None))
    return found


def model_for(flags: Namespace, data: Trials | Cohort | None, *, needs_response: bool = False) -> Model:
    """An agent if there are responses or a response model is asked for, otherwise a bare learner."""
    padded = None if data is None else as_cohort(data).padded
    inputs = None if padded is None else padded.inputs
    columns = int(needs_response) if padded is None or padded.responses is None else padded.responses[0, 0].size
    model = _toolbox_model(flags, inputs) if flags.toolbox else _learner(flags, inputs)
    if not flags.toolbox and (parts := _responses(flags, learner_of(model), columns)):
        model = Agent(learner_of(model), parts[0] if len(parts) == 1 else JointResponse(*parts))
    for name, column, levels in variations(flags):
        if data is None:
            raise ValueError(f"--vary needs a FILE that has the column {column!r}. Give one in place of --trials.")
        model = vary(model, name, column, levels or data.levels.get(column))
    return model
