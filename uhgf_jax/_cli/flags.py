"""The command line's flags. They carry the names of the Python arguments that they stand for."""

import argparse
import textwrap
from typing import Any, NoReturn

from uhgf_jax._cli.names import model_names
from uhgf_jax._learners.hgf.options import OPTIONS
from uhgf_jax._version import __version__


class _Formatter(argparse.HelpFormatter):
    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False)  # the names of models have hyphens


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(**options, allow_abbrev=False, formatter_class=_Formatter)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def _repeated(group: Any, flag: str, metavar: str | None, meaning: str, **options: Any) -> None:
    group.add_argument(
        flag, action="append", default=[], metavar=metavar, help=f"{meaning} (may be repeated)", **options
    )


def _add_data(parser: argparse.ArgumentParser, files: str = "+") -> None:
    parser.add_argument(
        "files", nargs=files, metavar="FILE", help="text, .xlsx or .mat; several files are several subjects"
    )
    group = parser.add_argument_group("data", "Give a column by its name, or by its position from 1.")
    _repeated(group, "--input", "COL", "what was observed")
    _repeated(group, "--response", "COL", "what the subject did")
    for flag, meaning in {
        "--subject": "subject ids",
        "--dt": "time since the previous trial",
        "--reset": "1 on trials before which beliefs start afresh",
        "--block": "block labels; each change is a reset",
        "--choice": "the chosen option, for --derive; it is also the first response",
        "--reward": "the reward, for --derive",
    }.items():
        group.add_argument(flag, metavar="COL", help=meaning)
    group.add_argument("--derive", choices=("contingency", "per_arm"), help="make inputs from --choice and --reward")
    _repeated(group, "--covariate", "COL", "values for the learner or the response model")
    _repeated(group, "--attribute", "COL", "one value a subject, for --effect")
    _repeated(group, "--where", "COL=VALUE", "keep only rows with this value")
    _repeated(group, "--code", "COL:VALUE=NUMBER", "recode a value, to nan if it means missing")
    either = argparse.BooleanOptionalAction
    group.add_argument("--recode", action=either, help="map two-valued columns to 0/1 (default: unless continuous)")
    group.add_argument("--header", action=either, help="the first row has column names (default: detected)")
    group.add_argument("--encoding", help="such as cp1251 (default: detected)")
    group.add_argument("--decimal", metavar="MARK", help=". or , (default: detected)")
    group.add_argument("--sheet", help="an Excel sheet's name or position")


def _add_model(parser: argparse.ArgumentParser, *, priors: bool) -> None:
    group = parser.add_argument_group("model")
    learners, responses = (", ".join([*model_names(room), "or FILE.py:CLASS"]) for room in ("_learners", "_responses"))
    default = "default: bandit, binary or continuous, as the inputs suggest"
    group.add_argument("--model", metavar="NAME", help=f"{learners} ({default})")
    _repeated(group, "--option", "NAME[=VALUE]", "any other argument of the model, as in forgetting or states=3")
    group.add_argument("--levels", type=int, metavar="N", help="default: 3 for binary, otherwise 2")
    for option, choices in OPTIONS.items():
        group.add_argument("--" + option.replace("_", "-"), choices=choices, help=f"default: {choices[0]}")
    group.add_argument("--arms", type=int, metavar="N", help="default: the number of input columns")
    group.add_argument("--rewards", choices=("binary", "continuous"), help="default: as the inputs suggest")
    group.add_argument("--volatility", choices=("shared", "per_arm", "none"), help="of a bandit (default: shared)")
    _repeated(group, "--tie", "KIND", "a kind of parameter that arms share, or none; by default all")
    _repeated(group, "--response-model", "NAME", f"one for each response column: {responses}")
    _repeated(group, "--response-option", "NAME[=VALUE]", "any other argument of a response model")
    group.add_argument("--stickiness", action="store_true", help="softmax: a bonus for the previous choice")
    group.add_argument("--magnitudes", nargs=2, metavar="COL", help="binary-softmax: what options 0 and 1 would pay")
    group.add_argument("--response-volatility", metavar="NODE", help="choices get noisier as this state rises")
    _repeated(group, "--regressor", "NAME", "log-reaction-time: a belief or covariate")
    varying = "a parameter for each label of a text column, or a slope on numbers; COL:a=1,b=2 makes numbers levels"
    _repeated(group, "--vary", "NAME=COL", varying)
    _repeated(group, "--set", "NAME=VALUE", "fix a parameter, as in omega_x2=-3")
    if priors:
        _repeated(group, "--free", "NAME[=PRIOR]", "estimate a parameter, as in 'kappa_x1_x2=LogNormal(0,0.5)'")


def _add_output(parser: argparse.ArgumentParser, *, required: bool = True, default: str | None = None) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="DIR", required=required, default=default, help="the folder to write to")
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")
    group.add_argument("--no-plots", dest="plots", action="store_false", help="draw nothing")
    group.add_argument("--no-progress", dest="progress", action="store_false", help="show no progress bar")


def _add_numbers(parser: argparse.ArgumentParser, **meanings: str) -> None:
    for name, meaning in meanings.items():
        parser.add_argument("--" + name.replace("_", "-"), type=int, metavar="N", help=meaning)


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="uhgf", description="Filter, fit and simulate Hierarchical Gaussian Filters.")
    parser.add_argument("--version", action="version", version=f"uhgf-jax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=meaning.capitalize() + ".")

    _add_output(command("demo", "filter and fit a simulated series"), required=False, default="uhgf-demo")

    filter_ = command("filter", "beliefs at given parameters")
    fit = command("fit", "maximum a posteriori estimates and evidence")
    _add_numbers(fit, starts="searches for each subject (default 8)", max_steps="default 500", seed="default 0")
    sample = command("sample", "posterior draws")
    _add_numbers(sample, chains="default 4", warmup="default 500", draws="default 1000", seed="default 0")
    sample.add_argument("--target-accept", type=float, metavar="P", help="default 0.9")
    sample.add_argument("--hierarchical", action="store_true", help="pool the subjects partially")
    _repeated(sample, "--effect", "NAME=COL", "with --hierarchical: a subject attribute that shifts a parameter")
    simulate = command("simulate", "responses to a file's inputs, or new inputs")
    _add_numbers(
        simulate,
        trials="draw this many inputs instead of reading a FILE",
        subjects="default 1",
        seed="default 0",
    )
    simulate.add_argument("--closed-loop", action="store_true", help="only the chosen arm's input is observed")
    for each in (filter_, fit, sample, simulate):
        _add_data(each, "*" if each is simulate else "+")
        _add_model(each, priors=each in (fit, sample))
        _add_output(each)

    compare = command("compare", "random-effects comparison of fitted models")
    compare.add_argument("fits", nargs="+", metavar="[NAME=]FIT", help="a folder that uhgf fit wrote, or its fit.json")
    compare.add_argument("--criterion", choices=("log_evidence", "bic", "aic"), default="log_evidence")
    _add_output(compare, required=False)
    return parser
