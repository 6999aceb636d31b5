"""Turns parsed flags into a model: a built-in one, or one from the user's own file."""

import inspect
import json
import warnings
from argparse import Namespace
from functools import partial, reduce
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
_TOOLBOX = "toolbox:"


class _Stock:
    """Builds the toolbox's learner or response model of some name."""

    def __init__(self, name: str, protocol: type) -> None:
        from uhgf_jax.toolbox import _naming as naming

        self.build: Any
        if protocol is Learner:
            self.accepted, self.build = naming.learner_options(name), partial(naming.learner_named, name)
        else:
            self.accepted = list(naming.RESPONSE_OPTIONS)
            self.build = partial(naming.ToolboxResponse, naming.response_name(name))

    def __call__(self, **options: Any) -> Any:
        return self.build(**options)


def _spelt_out(flags: Namespace) -> tuple[Namespace, str | None]:
    """With `toolbox` as the two flags that it stands for; and what, if anything, says to score the inputs."""
    sides = [None if name.lower() == "none" else f"{_TOOLBOX}{name}" for name in flags.toolbox or ("none", "none")]
    for flag, side in zip(("model", "response_model"), sides, strict=True):
        if side and getattr(flags, flag):
            mend = f"Write none for that part in {argument('toolbox')}, or leave out {argument(flag)}."
            raise ValueError(f"{argument(flag)} and {argument('toolbox')} both name a model. {mend}")
    responses = [sides[1]] if sides[1] else flags.response_model
    scores_inputs = "none" if sides[0] and not responses else None
    if len(responses) == 1 and responses[0].startswith(_TOOLBOX) and "bayes_optimal" in responses[0]:
        scores_inputs, responses = _Stock(responses[0].removeprefix(_TOOLBOX), Response).build.args[0], []
    own = {"toolbox": None, "model": sides[0] or flags.model, "response_model": responses}
    return Namespace(**vars(flags) | own), scores_inputs


def _builder(flag: str, text: str, protocol: type) -> Any:
    """A class, a function that returns a model, or a model."""
    if text.startswith(_TOOLBOX):
        return _Stock(text.removeprefix(_TOOLBOX), protocol)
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
        raise ValueError(
            f"{argument(flag)}: invalid choice. {hint} Yours is FILE.py:CLASS, the toolbox's {_TOOLBOX}NAME."
        )
    return found[text]


def _accepted(build: Any) -> list[str]:
    if not (inspect.isclass(build) or inspect.isfunction(build)):
        return build.accepted if isinstance(build, _Stock) else []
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
    """A value is JSON or else text. Of a name that is repeated, the last counts."""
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
    if isinstance(build, _Stock):
        return "outcomes" if "outcomes" in build.accepted else None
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
    if isinstance(build, _Stock) and (inputs is None or suggested["arms"] == 1):
        suggested = {}  # it has a number of arms of its own
    if options.get("tie") == ["none"]:
        options["tie"] = False
    options = {name: x for name, x in suggested.items() if name in accepted} | options
    options |= _options("option", flags.option, accepted)
    if inputs is not None and (count := _counting_argument(build)) and count not in options:
        options[count] = _count_of_codes(count, inputs)
    return _built(kind, build, Learner, options)


def takes_continuous_inputs(flags: Namespace) -> bool:
    """Whether the inputs are anything but 0 and 1, as far as the flags say before any data are read."""
    flags = _spelt_out(flags)[0]
    build = flags.model and _builder("model", flags.model, Learner)
    if isinstance(build, _Stock):
        return not any(_learner(flags, None).binary_inputs)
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
    if cued and any(isinstance(build, _Stock) for build in builds):
        raise ValueError(f"The toolbox's models do not read a cue. Give a native {argument('response_model', ...)}.")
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
    flags, scores_inputs = _spelt_out(flags)
    model: Model = _learner(flags, inputs)
    if parts := _responses(flags, learner_of(model), 0 if scores_inputs else columns):
        model = Agent(learner_of(model), parts[0] if len(parts) == 1 else JointResponse(*parts))
    if any(str(kind).startswith(_TOOLBOX) for kind in (flags.model, *flags.response_model)):
        from uhgf_jax.toolbox._naming import for_response, warn_of_quirks

        if isinstance(model, Agent):
            model = Agent(reduce(for_response, parts, model.learner), model.response)
        warn_of_quirks(model, scores_inputs)
    for name, column, levels in variations(flags):
        if data is None:
            raise ValueError(f"--vary needs a FILE that has the column {column!r}. Give one in place of --trials.")
        model = vary(model, name, column, levels or data.levels.get(column))
    return model
