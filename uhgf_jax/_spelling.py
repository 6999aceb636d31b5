"""How a message names an argument or a function: as Python has it, as a flag, or as a key of a study file.

A message marks each name by one of the calls below, and whoever runs the library says which spelling is wanted.
"""

import json
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

Spelling = Literal["python", "flags", "file"]

# The arguments whose flags are named otherwise.
_RENAMED = {
    "inputs": "input",
    "responses": "response",
    "covariates": "covariate",
    "attributes": "attribute",
    "codes": "code",
    "effects": "effect",
    "regressors": "regressor",
}
# Each function as a command, and in a study file.
_FUNCTIONS = {
    "fit_map": ("uhgf fit", '[fit] method = "map"'),
    "fit_posterior": ("uhgf fit --method posterior", '[fit] method = "posterior"'),
    "sample_posterior": ("uhgf sample", "uhgf sample"),
    "sample_hierarchical": ("uhgf sample --hierarchical", '[hierarchy] method = "gibbs"'),
    "fit_group": ("uhgf group", "effects"),
    "compare_models": ("uhgf compare", "the comparison"),
}
_BARE = object()

# Not a context variable, since worker threads must speak as their caller does.
_spelling: Spelling = "python"


def current_spelling() -> Spelling:
    return _spelling


@contextmanager
def spelled_for(spelling: Spelling) -> Iterator[None]:
    global _spelling
    before, _spelling = _spelling, spelling
    try:
        yield
    finally:
        _spelling = before


def flag_name(name: str) -> str:
    """`RescorlaWagner` is rescorla-wagner, `binary_hgf` binary and `GaussianResponse` gaussian."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|_", "-", name.removesuffix("_hgf").removesuffix("Response")).lower()


def _texts(value: Any) -> list[str]:
    """A value as the words that follow a repeated flag."""
    if isinstance(value, list):
        return [text for one in value for text in _texts(one)]
    if not isinstance(value, dict):
        return [str(value)]
    marks = {key: ":" if isinstance(inner, dict) else "=" for key, inner in value.items()}
    return [f"{key}{'' if text.startswith('!=') else marks[key]}{text}" for key in value for text in _texts(value[key])]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key) for key in map(str, value))
        return "{ " + ", ".join(f"{key} = {_toml(x)}" for key, x in zip(keys, value.values(), strict=True)) + " }"
    return json.dumps(value, ensure_ascii=False)


def argument(name: str, value: Any = _BARE) -> str:
    """`max_steps`; with a value, `update='uhgf'`; and with `...` for its value, `inputs=`."""
    if _spelling == "python":
        return name if value is _BARE else f"{name}={'' if value is ... else repr(value)}"
    if (name, value) == ("recode", "categories"):
        name, value = value, True
    key = _RENAMED.get(name, name).replace("_", "-")
    if _spelling == "file":
        return key if value is _BARE else f"the key {key}" if value is ... else f"{key} = {_toml(value)}"
    if value is _BARE or value is ... or isinstance(value, bool):
        return f"--{'no-' * (value is False)}{key}"
    return " ".join(f"--{key}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}" for text in _texts(value))


def option(name: str, value: Any = ..., *, of_response: bool = False) -> str:
    """As `argument`, for one of a model's that has no flag of its own."""
    if _spelling == "python":
        return argument(name, value)
    text = name if value is True else f"{name}={'VALUE' if value is ... else value}"
    return argument("response_option" if of_response else "option", text)


def function(name: str) -> str:
    return name if _spelling == "python" else _FUNCTIONS[name][_spelling == "file"]


def built_in_model(name: str, *, of_response: bool = False) -> str:
    """A class or a preset."""
    return name if _spelling == "python" else argument("response_model" if of_response else "model", flag_name(name))


def either(in_python: str, elsewhere: str) -> str:
    """For advice that differs by more than names."""
    return in_python if _spelling == "python" else elsewhere
