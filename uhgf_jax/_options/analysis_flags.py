"""The flags that choose how to analyse. Commands and the tables of a study file share them."""

from typing import Any

from uhgf_jax._options.values import given, repeated, split
from uhgf_jax._spelling import argument


def add_numbers(parser: Any, **meanings: str) -> None:
    for name, meaning in meanings.items():
        parser.add_argument("--" + name.replace("_", "-"), type=int, metavar="N", help=meaning)


def add_fitting(parser: Any, method: str) -> None:
    methods = f"the mode with Laplace's approximation, or the whole posterior and its evidence (default: {method})"
    parser.add_argument("--method", choices=("map", "posterior"), default=method, help=methods)
    add_numbers(parser, starts="map: searches for each subject (default 8)", max_steps="map: default 500")
    add_numbers(parser, draws="posterior: in each of four groups (default 1000)", seed="default 0")


def add_group_model(parser: Any) -> None:
    add_numbers(
        parser, chains="default 4", warmup="default 500, or 80 from saved fits", draws="default 1000", seed="default 0"
    )
    group = parser.add_argument_group("group model")
    formula = "attributes that shift every parameter, as in 'group * drug + age'; or one, as in omega_x2=group"
    repeated(group, "--effect", "[NAME=]FORMULA", formula)
    repeated(group, "--reference", "COL=LEVEL", "the level that the others are compared with; by default the first")
    repeated(group, "--pooled", "NAME", "a parameter to pool; by default all")
    correlated = "let these parameters correlate, or all that are pooled"
    group.add_argument("--correlated", nargs="*", metavar="NAME", help=correlated)
    spread = "the scale of the priors on SDs and effects, as a share of each parameter's prior SD (default 0.5)"
    group.add_argument("--spread", type=float, metavar="X", help=spread)


def add_sampling(parser: Any) -> None:
    add_group_model(parser)
    parser.add_argument("--target-accept", type=float, metavar="P", help="default 0.9")
    parser.add_argument("--method", choices=("nuts", "gibbs"), help="with --hierarchical (default: nuts)")


def add_checking(parser: Any) -> None:
    schedule = "a covariate with the better option or the true mean (default: estimated from the inputs)"
    parser.add_argument("--schedule", metavar="COL", help=schedule)
    add_numbers(parser, draws="replicates of each subject (default 256)", seed="default 0")


def add_exporting(parser: Any) -> None:
    repeated(parser, "--regressor", "[EVENT=]NAME", "a trajectory column, such as prediction_error_u")
    repeated(parser, "--onset", "[EVENT=]COL", "a column that was read with --keep; one for each event of a trial")
    repeated(parser, "--duration", "[EVENT=]COL|N", "default 0")
    parser.add_argument("--run", metavar="COL", help="tells runs apart")
    parser.add_argument("--unit", choices=("s", "ms"), default="s", help="of onsets and durations (default: s)")
    parser.add_argument("--zscore", action="store_true", help="within each run")
    repeated(parser, "--format", None, "default: bids", choices=("bids", "nilearn", "spm"))
    parser.add_argument("--task", metavar="LABEL", default="task", help="for the files' names")


def hierarchy_options(flags: Any) -> dict[str, Any]:
    options = given(flags, *vars(flags).keys() & {"method", "pooled", "spread"})
    if flags.correlated is not None:
        options["correlated"] = flags.correlated or True
    if flags.reference:
        options["reference"] = dict(split("reference", text, "COL=LEVEL") for text in flags.reference)
    if flags.effect and not any("=" in text for text in flags.effect):
        return options | {"effects": flags.effect}
    for name, formula in (
        split("effect", text, "FORMULA each time, or NAME=FORMULA each time") for text in flags.effect
    ):
        options.setdefault("effects", {}).setdefault(name, []).append(formula)
    return options


def _by_event(flag: str, texts: list[str]) -> Any:
    """The last value, or one for each event."""
    if not any("=" in text for text in texts):
        return texts[-1]
    return dict(split(flag, text, "one value, or EVENT=VALUE for each event") for text in texts)


def _number_or_column(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def event_options(flags: Any) -> dict[str, Any]:
    if not flags.onset:
        raise ValueError(f"{argument('onset')} is missing. Give the column of onsets.")
    given = _by_event("duration", flags.duration or ["0"])
    duration = (
        {x: _number_or_column(y) for x, y in given.items()} if isinstance(given, dict) else _number_or_column(given)
    )
    onset = _by_event("onset", flags.onset)
    return {"onset": onset, "duration": duration, "run": flags.run, "unit": flags.unit, "zscore": flags.zscore}
