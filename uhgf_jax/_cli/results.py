"""The commands that work on one saved fit: `check`, `export` and `group`."""

from argparse import Namespace
from typing import Any

import uhgf_jax as hgf
from uhgf_jax._cli.output import Output, figures, show
from uhgf_jax._files.record import record_path
from uhgf_jax._files.tables import check_tables, group_tables, table
from uhgf_jax._inference.result import Result
from uhgf_jax._options.analysis_flags import event_options, hierarchy_options
from uhgf_jax._options.values import given


def _loaded(place: str) -> Any:
    path = record_path(place)
    if not isinstance(result := hgf.load(path), Result):
        raise ValueError(f"{path} holds no fit. Give what uhgf fit or uhgf sample wrote.")
    if result.model is None:
        raise ValueError(
            f"{path} was fitted with your own code, which a record never loads. Use uhgf study, or Python."
        )
    return result


def check(flags: Namespace) -> None:
    result = _loaded(flags.fit)
    if not isinstance(result.model, hgf.Agent):
        raise ValueError(
            f"{flags.fit} was fitted without responses, so there is no behaviour to check. Fit with --response."
        )
    print(checks := hgf.check_behaviour(result, **given(flags, "schedule", "draws", "seed")))
    writers = check_tables(checks) | {"checks.png": figures(lambda: [hgf.plots.checks(checks)])}
    Output(flags, *writers).write(*writers.values())


def export(flags: Namespace) -> None:
    if not flags.regressor:
        raise ValueError("Name at least one --regressor, such as prediction_error_u.")
    output = Output(flags, "correlations.csv")
    print(made := hgf.regressors(_loaded(flags.fit), flags.regressor, **event_options(flags)))
    paths = made.write(flags.out, flags.format or "bids", task=flags.task, overwrite=flags.overwrite)
    print(f"Wrote {len(paths)} files of events under {flags.out}")
    output.write(table(made.correlations().reset_index()))


def group(flags: Namespace) -> None:
    fits, options = _loaded(flags.fit), hierarchy_options(flags) | given(flags, "chains", "warmup", "draws", "seed")
    if isinstance(fits, hgf.HierarchicalPosterior):
        raise ValueError(f"{flags.fit} is a group fit already. Give what uhgf fit wrote.")
    tables = ["hierarchy.csv", "shrunken.csv", *["effects.csv", "cells.csv"] * bool(flags.effect)]
    output = Output(flags, *tables, "hierarchy.json", "groups.png")
    show((result := hgf.fit_group(fits, **options, progress=flags.progress)).summary())
    if flags.effect:
        print("\nIn the parameters' own units:")
        show(result.effects())
    if isinstance(fits, hgf.Fit):
        print(
            "The estimates were taken as known without error. To count their uncertainty, fit with --method posterior."
        )
    plot = figures(lambda: [hgf.plots.groups(result, estimates=fits)])
    output.write(*map(group_tables(result).__getitem__, tables), lambda path: hgf.save(result, path), plot)
