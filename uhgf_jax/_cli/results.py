"""The commands that work on one saved fit: `check` and `export`."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import uhgf_jax as hgf
from uhgf_jax._cli.output import Output, Writer, figures, table
from uhgf_jax._cli.values import given
from uhgf_jax._inference.result import Result


def record_path(place: str) -> Path:
    """A fit's folder stands for the record in it."""
    return Path(place) / "fit.json" if Path(place).is_dir() else Path(place)


def _loaded(place: str) -> Any:
    path = record_path(place)
    if not isinstance(result := hgf.load(path), Result):
        raise ValueError(f"{path} holds no fit. Give what uhgf fit or uhgf sample wrote.")
    if result.model is None:
        raise ValueError(
            f"{path} was fitted with your own code, which a record never loads. Use uhgf study, or Python."
        )
    return result


def check_writers(checks: hgf.Checks) -> dict[str, Writer]:
    return {f"{field.name}.csv": table(getattr(checks, field.name).reset_index()) for field in fields(checks)}


def check(flags: Namespace) -> None:
    result = _loaded(flags.fit)
    if not isinstance(result.model, hgf.Agent):
        raise ValueError(
            f"{flags.fit} was fitted without responses, so there is no behaviour to check. Fit with --response."
        )
    print(checks := hgf.check_behaviour(result, **given(flags, "schedule", "draws", "seed")))
    writers = check_writers(checks) | {"checks.png": figures(lambda: [hgf.plots.checks(checks)])}
    Output(flags, *writers).write(*writers.values())


def event_options(flags: Namespace) -> dict[str, Any]:
    try:
        duration = float(flags.duration)
    except ValueError:
        duration = flags.duration
    return {"onset": flags.onset, "duration": duration, "run": flags.run, "unit": flags.unit}


def export(flags: Namespace) -> None:
    if not flags.regressor:
        raise ValueError("Name at least one --regressor, such as prediction_error_u.")
    output = Output(flags, "correlations.csv")
    print(made := hgf.regressors(_loaded(flags.fit), flags.regressor, zscore=flags.zscore, **event_options(flags)))
    paths = made.write(flags.out, flags.format or "bids", task=flags.task, overwrite=flags.overwrite)
    print(f"Wrote {len(paths)} files of events under {flags.out}")
    output.write(table(made.correlations().reset_index()))
