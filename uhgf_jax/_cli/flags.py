"""The command line's flags. They carry the names of the Python arguments that they stand for."""

import argparse
import re
import sys
import textwrap
from typing import Any, NoReturn

from uhgf_jax._options.analysis_flags import (
    add_checking,
    add_exporting,
    add_fitting,
    add_group_model,
    add_numbers,
    add_sampling,
)
from uhgf_jax._options.data_flags import add_data
from uhgf_jax._options.model_flags import add_model
from uhgf_jax._options.values import repeated
from uhgf_jax._version import __version__


class _Formatter(argparse.HelpFormatter):
    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False)  # the names of models have hyphens


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(**options, allow_abbrev=False, formatter_class=_Formatter)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """argparse would take the -loss of `--reward -loss` for a flag."""
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if words[-1:] == ["--reward"] and re.match(r"-(?!-|h$)", word):
                word = f"{words.pop()}={word}"
            words.append(word)
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def _add_output(
    parser: argparse.ArgumentParser, *, required: bool = True, default: str | None = None, report: bool = False
) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="DIR", required=required, default=default, help="the folder to write to")
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")
    group.add_argument(
        "--no-plots", dest="plots", action="store_false", help=argparse.SUPPRESS if report else "draw nothing"
    )
    group.add_argument("--no-progress", dest="progress", action="store_false", help="show no progress bar")
    group.add_argument("--no-cache", dest="cache", action="store_false", help="neither use nor keep compiled programs")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="uhgf", description="Filter, fit and simulate Hierarchical Gaussian Filters.")
    parser.add_argument("--version", action="version", version=f"uhgf-jax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=meaning.capitalize() + ".")

    demo = command("demo", "filter and fit a simulated series")
    demo.add_argument("--study", action="store_true", help="run a small simulated study, up to its report")
    _add_output(demo, required=False, default="uhgf-demo")
    study = command("study", "a whole study from one file, with a report")
    study.add_argument("files", nargs="+", metavar="FILE", help="the study's TOML file; with --init, the data")
    study.add_argument("--init", action="store_true", help="write a study file to start from, as --out or study.toml")
    plan = command("plan", "recovery, power and model confusion, before a study is run")
    plan.add_argument("file", metavar="FILE", help="the plan's TOML file; without --out, NAME.toml writes NAME-results")
    for each in (study, plan):
        each.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster that has this scheduler")
        _add_output(each, required=False, report=True)

    filter_ = command("filter", "beliefs at given parameters")
    fit = command("fit", "each subject's estimates and evidence")
    add_fitting(fit, "map")
    sample = command("sample", "posterior draws by Markov chains")
    sample.add_argument("--hierarchical", action="store_true", help="pool the subjects partially")
    add_sampling(sample)
    simulate = command("simulate", "responses to a file's inputs, or new inputs")
    add_numbers(
        simulate,
        trials="draw this many inputs instead of reading a FILE",
        subjects="default 1",
        seed="default 0",
    )
    simulate.add_argument("--closed-loop", action="store_true", help="only the chosen arm's input is observed")
    for each in (filter_, fit, sample, simulate):
        add_data(each, "*" if each is simulate else "+")
        add_model(each, priors=each in (fit, sample))
        _add_output(each)

    add_data(command("inspect", "what some files hold, and how the data flags read them"))
    check, export = (
        command("check", "a fit's predictions beside the behaviour"),
        command("export", "regressors for imaging"),
    )
    group = command("group", "group effects and reliability, from a cohort's fit")
    for each, add in ((check, add_checking), (export, add_exporting), (group, add_group_model)):
        each.add_argument("fit", metavar="FIT", help="a folder that uhgf fit wrote, or a record")
        add(each)
        _add_output(each)
    cache = command("cache", "the place and size of the cache of compiled programs")
    cache.add_argument("--clear", action="store_true", help="empty it")
    compare = command("compare", "random-effects comparison of fitted models")
    compare.add_argument("fits", nargs="+", metavar="[NAME=]FIT", help="a folder that uhgf fit wrote, or its fit.json")
    compare.add_argument("--criterion", choices=("log_evidence", "bic", "aic"), default="log_evidence")
    repeated(compare, "--family", "NAME=FIT,FIT", "also compare families of the fits")
    compare.add_argument("--group", metavar="COL", help="also test whether groups, from --attribute, differ in models")
    repeated(compare, "--condition", "NAME=FIT,FIT", "test whether conditions differ; list their models in one order")
    compare.add_argument("--average", action="store_true", help="also average the shared parameters over the models")
    _add_output(compare, required=False)
    return parser
