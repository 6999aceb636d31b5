"""Puts the library's advice, which names Python arguments and functions, in terms of flags.

The flags and the models are looked up where they are declared, so a new one needs no entry here.
"""

import ast
import inspect
import logging
import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from uhgf_jax._cli.flags import make_parser
from uhgf_jax._cli.names import model_names
from uhgf_jax._exports import exports
from uhgf_jax._spelling import flag_name

# The arguments whose flags are named otherwise.
_RENAMED = {
    "inputs": "--input",
    "responses": "--response",
    "covariates": "--covariate",
    "attributes": "--attribute",
    "codes": "--code",
    "effects": "--effect",
    "regressors": "--regressor",
    "method": "--method",
}
_FUNCTIONS = {
    "fit_map": "uhgf fit",
    "fit_posterior": "uhgf fit --method posterior",
    "sample_posterior": "uhgf sample",
    "sample_hierarchical": "uhgf sample --hierarchical",
    "compare_models": "uhgf compare",
    "run_filter": "uhgf filter",
    "read_trials": "uhgf",
    "JointResponse": "A repeated --response-model",
}
# Advice that no change of names can translate. A * stands for any words.
_PHRASES = {
    "Pass it in Trials(covariates=...)": "Give its column with --covariate",
    "Put its values in the Trials": "Give its column with --covariate",
    "Pass Trials(inputs, responses), or score the inputs with the bare network": (
        "Give --response, or leave out --response-model to score the inputs"
    ),
    "Pair it with a response model in an Agent": "Give --response",
    "Give inputs to an Agent that has it": "Give a FILE of inputs",
    "needs an Agent": "needs a --response-model",
    " For other tasks pass a function as closed_loop.": "",
    "Pass levels=trials.levels* to vary": "Leave the levels out of --vary",
    "named models, as in {*}": "fits",
    "An Agent scores": "A response model scores",
    "cohort.select": "--where",
    "Name it with input=": "Name it with --response-option input=NAME",
    "Load it with load(path, model=your_model)": "It opens only in Python, beside that code",
    "a Fit from fit_map": "a result of uhgf fit",
    "a Cohort of two or more": "two or more subjects",
    "a Cohort": "a study",
}
_PHRASE_PATTERNS = {re.escape(phrase).replace(r"\*", ".*?"): advice for phrase, advice in _PHRASES.items()}

_STRING = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_GROUP = rf"""(?:{_STRING}|[^'"{{}}])*"""
_VALUE = rf"{_STRING}|\{{(?:{_STRING}|[^'\"{{}}]|\{{{_GROUP}\}})*\}}|\[[^][]*\]|-?\d+(?:\.\d+)?|True|False|\.\.\."
_PIECE = re.compile(
    "|".join(
        [
            f"(?P<phrase>{'|'.join(_PHRASE_PATTERNS)})",
            # The user's own words: quoted cells, lists of names, and what follows a flag.
            rf"(?<!\w){_STRING}",
            r"(?:Choose from:|columns:|Recoded column(?= )|unrecognized arguments:)"
            rf"(?:{_STRING}|(?!\.(?: |$)).)*",
            r"(?:subject\(s\):?|subjects?(?= \S+,)) (?:[^\s,]+, )*[^\s,]+",
            r"--[\w-]+(?: \S*=\S*)?",
            r"(?P<verb>\b(?:Raise|raise|Lower|lower) )(?P<names>\w+(?: and \w+)?)",
            rf"(?<![\w./\\-])(?P<argument>[a-z_]+)=(?P<value>{_VALUE})?(?![\w/\\=]|\.\w)",
            r"(?<![\w./\\-])(?P<name>[A-Za-z]\w*)(?P<call>\([^()]*\))?(?![\w/\\=-]|\.\w)",
        ]
    )
)


@cache
def _flags() -> dict[str, str]:
    """Each argument's flag."""
    commands: Any = next(action.choices for action in make_parser()._actions if action.dest == "command")
    actions = (action for parser in commands.values() for action in parser._actions if action.option_strings)
    return {action.dest: action.option_strings[0] for action in actions} | _RENAMED


def _model_flag(name: str) -> str | None:
    home = exports().get(name, "").split(".")
    for room, flag in (("_learners", "--model"), ("_responses", "--response-model")):
        if room in home and flag_name(name) in model_names(room):
            return f"{flag} {flag_name(name)}"
    return None


def _option_flag(argument: str) -> str | None:
    """For a model's argument that has no flag of its own. Only a model that is loaded can have spoken."""
    for name, home in exports().items():
        build = vars(sys.modules[home]).get(name) if home in sys.modules else None
        if build and (flag := _model_flag(name)) and argument in inspect.signature(build).parameters:
            return flag.split()[0].replace("model", "option")
    return None


def _word(text: object) -> str:
    return shlex.quote(str(text))


def _with_value(flag: str, value: Any) -> str:
    if (flag, value) == ("--recode", "categories"):
        return "--categories"
    if value is ...:
        return flag
    if isinstance(value, bool):
        return flag if value else flag.replace("--", "--no-", 1)
    if isinstance(value, list):
        return " ".join(_with_value(flag, one) for one in value)
    if not isinstance(value, dict):
        return f"{flag}={_word(value)}" if str(value).startswith("-") else f"{flag} {_word(value)}"
    rules = []
    for key, inner in value.items():
        if isinstance(inner, dict):
            rules += [f"{key}:{label}={code}" for label, code in inner.items()]
        else:
            each = inner if isinstance(inner, list) else [inner]
            rules += [f"{key}{one}" if str(one).startswith("!=") else f"{key}={one}" for one in each]
    return _with_value(flag, rules)


def _argument(found: re.Match[str]) -> str:
    name, text = found["argument"], found["value"]
    try:
        value = ... if text is None else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        value = ...
    if name in _flags():
        return _with_value(_flags()[name], value)
    if flag := _option_flag(name):
        return f"{flag} {_word(name + '=' + ('VALUE' if value is ... else str(value)))}"
    return found[0]


def _translated(found: re.Match[str]) -> str:
    if found["phrase"]:
        return next(advice for pattern, advice in _PHRASE_PATTERNS.items() if re.fullmatch(pattern, found[0]))
    if found["verb"]:
        return found["verb"] + " ".join(
            _flags().get(word, _FUNCTIONS.get(word, word)) for word in found["names"].split()
        )
    if found["argument"]:
        return _argument(found)
    if name := found["name"]:
        if known := _FUNCTIONS.get(name) or _model_flag(name) or ("_" in name and _flags().get(name)):
            return known
        if found["call"]:
            return name + _PIECE.sub(_translated, found["call"])
    return found[0]


def _path_spans(message: str) -> Iterator[tuple[int, int]]:
    """Where the message names a file that exists: at its start, where it may hold spaces, or as one word."""
    ends = [found.start() for found in re.finditer(r"[,: ]", message[:1000])]
    start = max((end for end in ends if os.path.isfile(message[:end])), default=0)
    yield 0, start
    for found in re.finditer(r"[^\s,:]*[./\\][^\s,:]*[^\s,:.]", message):
        if found.start() >= start and not re.search(r"""['"]""", found[0]) and os.path.isfile(found[0]):
            yield found.span()


def in_flags(message: str) -> str:
    if re.match(r"\S+\.py\b", message):  # A fault in the user's own Python is to be mended in Python.
        return message
    parts, done = [], 0
    for start, end in _path_spans(message):
        parts += [_PIECE.sub(_translated, message[done:start]), message[start:end]]
        done = end
    return "".join(parts) + _PIECE.sub(_translated, message[done:])


@contextmanager
def notes_in_flags() -> Iterator[None]:
    """Does the same for the notes that the library logs."""

    def translate(record: logging.LogRecord) -> bool:
        record.msg, record.args = in_flags(record.getMessage()), ()
        return True

    logger = logging.getLogger("uhgf_jax")
    logger.addFilter(translate)
    try:
        yield
    finally:
        logger.removeFilter(translate)
