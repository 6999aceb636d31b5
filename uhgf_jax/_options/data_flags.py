"""The flags that stand for the arguments of `read_trials`, and the step from one to the other. It needs no JAX."""

import argparse
import re
from typing import Any

from uhgf_jax._options.values import given, number, repeated, split
from uhgf_jax._spelling import argument


def add_data(parser: argparse.ArgumentParser, files: str = "+") -> None:
    parser.add_argument(
        "files", nargs=files, metavar="FILE", help="a table in any format that uhgf reads; several are several subjects"
    )
    naming = "Give a column by its name, or by its position from 1. If each trial has a column, write * for its number."
    group = parser.add_argument_group("data", f"{naming} In a quoted FILE, each {{name}} is a column.")
    repeated(group, "--input", "COL", "what was observed")
    repeated(group, "--response", "COL", "what the subject did")
    repeated(group, "--subject", "COL", "subject ids; several columns make one id")
    repeated(group, "--session", "COL", "a person's sessions, each a series with its own parameters")
    for flag, meaning in {
        "--dt": "time since the previous trial",
        "--time": "onsets or clock times, in place of --dt",
        "--reset": "1 on trials before which beliefs start afresh",
        "--block": "block labels; each change is a reset",
        "--cue": "which of several cues was shown; each gets its own input",
        "--choice": "the chosen option, for --derive; it is also the first response",
        "--forced": "1 where only the chosen option was on offer; such a trial teaches, and is not scored",
    }.items():
        group.add_argument(flag, metavar="COL", help=meaning)
    repeated(group, "--reward", "COL", "the reward, for --derive; several are summed, and --reward -COL subtracts")
    repeated(group, "--offered", "COL", "an option that was shown; or, given once, the set of options")
    group.add_argument("--derive", choices=("contingency", "per_arm"), help="make inputs from --choice and --reward")
    repeated(
        group, "--covariate", "[NAME=]COL", "values for the learner or the response model, which reads them as NAME"
    )
    repeated(group, "--attribute", "COL", "one value a subject, for --effect")
    repeated(group, "--where", "COL=VALUE", "keep only rows with this value; COL!=VALUE any other, COL!= not empty")
    several = "where a trial has several rows: its number, or what marks its first row"
    group.add_argument("--trial", metavar="COL[=VALUE]", help=several)
    repeated(group, "--join", "FILE", "a second table, matched by the columns that both have")
    repeated(group, "--keep", "COL", "a column to carry along as it is")
    group.add_argument("--keep-all", action="store_true", help="carry every column along")
    repeated(group, "--code", "COL:VALUE=NUMBER", "recode a value, to nan if it means missing")
    either = argparse.BooleanOptionalAction
    group.add_argument("--recode", action=either, help="map two-valued columns to 0/1 (default: unless continuous)")
    group.add_argument("--categories", action="store_true", help="code the input's labels or numbers as 0, 1, 2, ...")
    group.add_argument("--header", action=either, help="the first row has column names (default: detected)")
    group.add_argument("--encoding", help="such as cp1251 (default: detected)")
    group.add_argument("--decimal", metavar="MARK", help=". or , (default: detected)")
    group.add_argument("--sheet", help="an Excel sheet's name or position")


def _where(texts: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for text in texts:
        negated = text.partition("=")[0].endswith("!")
        column, value = split("where", text, "COL=VALUE or COL!=VALUE", "!=" if negated else "=")
        where.setdefault(column, []).append("!=" * negated + value)
    return where


def _codes(texts: list[str]) -> dict[str, dict[str, float]]:
    codes: dict[str, dict[str, float]] = {}
    for text in texts:
        column, rule = split("code", text, "COL:VALUE=NUMBER", ":")
        value, found, target = rule.rpartition("=")  # The value may be empty, or hold "=" itself.
        if not found:
            raise ValueError(f"{argument('code')} takes COL:VALUE=NUMBER, not {text!r}.")
        codes.setdefault(column, {})[value.strip()] = number("code", target)
    return codes


def named_covariates(texts: list[str]) -> dict[str, str]:
    """Each name to its column, which is the one of that name unless NAME=COL gives another."""
    pairs = [split("covariate", text, "COL or NAME=COL") for text in texts if re.match(r"\w+=.", text)]
    for name, column in pairs:
        if dict(pairs)[name] != column:
            raise ValueError(f"{argument('covariate')} gives {name} two columns. Give it one.")
    return {text: text for text in texts if not re.match(r"\w+=.", text)} | dict(pairs)


def data_source(flags: argparse.Namespace) -> Any:
    return flags.files if len(flags.files) > 1 else flags.files[0]


def data_arguments(flags: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `read_trials`, for the flags that were given."""
    same_name = ("subject", "session", "dt", "time", "reset", "block", "cue", "choice", "reward", "derive", "join")
    trial = flags.trial
    arguments = {
        "inputs": flags.input or None,
        "responses": flags.response or None,
        "covariates": named_covariates(flags.covariate) or None,
        "attributes": flags.attribute or None,
        "where": _where(flags.where) or None,
        "codes": _codes(flags.code) or None,
        "trial": dict([split("trial", trial, "COL or COL=VALUE")]) if "=" in str(trial) else trial,
        "keep": flags.keep_all or flags.keep or None,
        "recode": "categories" if flags.categories else flags.recode,
        "header": flags.header,
    }
    found = {name: value for name, value in arguments.items() if value is not None}
    return found | given(flags, *same_name, "offered", "forced", "encoding", "decimal", "sheet")
