"""The flags that stand for the arguments of `read_trials`."""

import argparse

from uhgf_jax._cli.values import repeated


def add_data(parser: argparse.ArgumentParser, files: str = "+") -> None:
    parser.add_argument(
        "files", nargs=files, metavar="FILE", help="text, .xlsx or .mat; several files are several subjects"
    )
    group = parser.add_argument_group("data", "Give a column by its name, or by its position from 1.")
    repeated(group, "--input", "COL", "what was observed")
    repeated(group, "--response", "COL", "what the subject did")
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
    repeated(group, "--covariate", "COL", "values for the learner or the response model")
    repeated(group, "--attribute", "COL", "one value a subject, for --effect")
    repeated(group, "--where", "COL=VALUE", "keep only rows with this value")
    repeated(group, "--code", "COL:VALUE=NUMBER", "recode a value, to nan if it means missing")
    either = argparse.BooleanOptionalAction
    group.add_argument("--recode", action=either, help="map two-valued columns to 0/1 (default: unless continuous)")
    group.add_argument("--header", action=either, help="the first row has column names (default: detected)")
    group.add_argument("--encoding", help="such as cp1251 (default: detected)")
    group.add_argument("--decimal", metavar="MARK", help=". or , (default: detected)")
    group.add_argument("--sheet", help="an Excel sheet's name or position")
