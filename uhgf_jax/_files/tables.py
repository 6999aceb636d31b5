"""Results as CSV files, the same from a command and from a study."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Writer = Callable[[Path], Any]

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def table(frame: pd.DataFrame) -> Writer:
    def write(path: Path) -> None:
        safe = frame.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(_as_text))
        safe.rename(columns=_as_text).to_csv(path, index=False)

    return write


def indexed_table(frame: pd.DataFrame) -> Writer:
    return table(frame.reset_index(allow_duplicates=True))


def comparison_table(result: Any) -> Writer:
    return indexed_table(result.summary().assign(omnibus_risk=result.omnibus_risk))


def contrast_table(result: Any) -> Writer:
    return indexed_table(result.summary().assign(probability_same=result.probability_same))


def trajectory_table(trajectory: Any, data: Any) -> Writer:
    frame = trajectory.to_dataframe(data)
    if "subject" not in frame:
        frame.insert(0, "subject", "1")
    return table(frame)


def check_tables(checks: Any) -> dict[str, Writer]:
    names = [x.name for x in fields(checks) if not x.kw_only] + ["time_quantiles"] * bool(len(checks.time_quantiles))
    return {f"{name}.csv": indexed_table(getattr(checks, name)) for name in names}


def group_tables(group: Any) -> dict[str, Writer]:
    import pandas as pd

    tables = {"hierarchy.csv": indexed_table(group.summary()), "shrunken.csv": table(group.to_dataframe())}
    if not (formulas := group._design.formulas):
        return tables
    cells = {name: group.cells(name) for name in formulas}
    for own in cells.values():
        settings = own.index.to_frame().itertuples(index=False)
        own.index = [", ".join(f"{x}={y}" for x, y in zip(own.index.names, one, strict=True)) for one in settings]
    cells = pd.concat(cells, names=["parameter", "cell"])
    return tables | {"effects.csv": indexed_table(group.effects()), "cells.csv": indexed_table(cells)}
