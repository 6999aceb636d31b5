"""The flags that choose how to analyse. Commands and the tables of a study file share them."""

from typing import Any

from uhgf_jax._cli.values import repeated


def add_numbers(parser: Any, **meanings: str) -> None:
    for name, meaning in meanings.items():
        parser.add_argument("--" + name.replace("_", "-"), type=int, metavar="N", help=meaning)


def add_fitting(parser: Any, method: str) -> None:
    methods = f"the mode with Laplace's approximation, or the whole posterior and its evidence (default: {method})"
    parser.add_argument("--method", choices=("map", "posterior"), default=method, help=methods)
    add_numbers(parser, starts="map: searches for each subject (default 8)", max_steps="map: default 500")
    add_numbers(parser, draws="posterior: in each of four groups (default 1000)", seed="default 0")


def add_sampling(parser: Any) -> None:
    add_numbers(parser, chains="default 4", warmup="default 500", draws="default 1000", seed="default 0")
    parser.add_argument("--target-accept", type=float, metavar="P", help="default 0.9")
    repeated(parser, "--effect", "NAME=COL", "with --hierarchical: a subject attribute that shifts a parameter")
    parser.add_argument("--method", choices=("nuts", "gibbs"), help="with --hierarchical (default: nuts)")
    repeated(parser, "--pooled", "NAME", "with --hierarchical: a parameter to pool; by default all")
    correlated = "with --hierarchical: let these parameters correlate, or all that are pooled"
    parser.add_argument("--correlated", nargs="*", metavar="NAME", help=correlated)


def add_checking(parser: Any) -> None:
    schedule = "a covariate with the better option or the true mean (default: estimated from the inputs)"
    parser.add_argument("--schedule", metavar="COL", help=schedule)
    add_numbers(parser, draws="replicates of each subject (default 256)", seed="default 0")


def add_exporting(parser: Any) -> None:
    repeated(parser, "--regressor", "NAME", "a trajectory column, such as prediction_error_u")
    parser.add_argument("--onset", metavar="COL", required=True, help="a column that was read with --keep")
    parser.add_argument("--duration", metavar="COL|N", default="0", help="default 0")
    parser.add_argument("--run", metavar="COL", help="tells runs apart")
    parser.add_argument("--unit", choices=("s", "ms"), default="s", help="of onsets and durations (default: s)")
    parser.add_argument("--zscore", action="store_true", help="within each run")
    repeated(parser, "--format", None, "default: bids", choices=("bids", "nilearn", "spm"))
    parser.add_argument("--task", metavar="LABEL", default="task", help="for the files' names")
