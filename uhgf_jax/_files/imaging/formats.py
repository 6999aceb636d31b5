"""One run's events as nilearn, BIDS and SPM take them."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._version import __version__

_TIMING = ["onset", "duration", "trial_type"]
ONLY_EVENT = "trial"
Writer = Callable[[Path], Any]
Names = Mapping[str, Sequence[str]]  # each event's regressors


def conditions(events: pd.DataFrame, names: Names) -> Iterator[tuple[str, pd.DataFrame, Sequence[str]]]:
    """Each that has events, with those and its regressors."""
    for event, own in names.items():
        for kind, regressors in ((event, own), (missed_type(event), ())):
            if len(rows := events[events["trial_type"] == kind]):
                yield kind, rows, regressors


def missed_type(event: str) -> str:
    return "missed" if event == ONLY_EVENT else f"{event}_missed"


def modulated(events: pd.DataFrame, names: Names) -> pd.DataFrame:
    """A condition for each event, one for those missed, and one for each regressor wherever it has a value."""
    parts = [events[_TIMING].assign(modulation=1.0)]
    for kind, rows, own in conditions(events, names):
        prefix = "" if kind == ONLY_EVENT else f"{kind}_"
        parts += [rows[_TIMING].assign(trial_type=prefix + name, modulation=rows[name]).dropna() for name in own]
    return pd.concat(parts, ignore_index=True)


def _tsv(table: pd.DataFrame) -> Writer:
    return lambda path: table.to_csv(path, sep="\t", index=False, na_rep="n/a", lineterminator="\n")


def as_bids(events: pd.DataFrame, names: Names, zscored: bool) -> dict[str, Writer]:
    scale = ", z-scored over this run's trials that were not missed" * zscored
    levels = dict.fromkeys(names, "It has")
    levels |= dict.fromkeys(map(missed_type, names), "Its input or response is missing, and its regressors are n/a")
    columns = list(dict.fromkeys(name for own in names.values() for name in own))
    forced = {"forced": {"Description": "1 if only the chosen option was on offer"}} if "forced" in events else {}
    sidecar = {
        "onset": {"Description": "The event's onset in the source file", "Units": "s"},
        "duration": {"Description": "The event's duration", "Units": "s"},
        "trial_type": {"Description": "The event, and whether it has regressors", "Levels": levels},
        **forced,
        "trial": {"Description": "The trial's number among all of this subject's, from 1"},
    } | {name: {"Description": f"The trajectory column {name} from uhgf-jax {__version__}{scale}"} for name in columns}
    return {
        "events.tsv": _tsv(events[[*_TIMING, "trial", *forced, *columns]]),
        "events.json": lambda path: path.write_text(json.dumps(sidecar, indent=2) + "\n", encoding="utf-8"),
    }


def as_nilearn(events: pd.DataFrame, names: Names, zscored: bool) -> dict[str, Writer]:
    return {"nilearn.tsv": _tsv(modulated(events, names))}


def _cell(values: Sequence[Any]) -> np.ndarray:
    cell = np.empty((1, len(values)), object)
    for at, value in enumerate(values):
        cell[0, at] = value
    return cell


def as_spm(events: pd.DataFrame, names: Names, zscored: bool) -> dict[str, Writer]:
    """SPM would orthogonalise the modulators in order, which hands their shared variance to the first.

    With that off it does not centre them either. Once they are centred, 0 in a gap modulates nothing.
    """
    from scipy.io import savemat

    found = list(conditions(events, names))
    parts = {kind: rows for kind, rows, _ in found}
    pmod = np.empty((1, len(parts)), [(field, object) for field in ("name", "param", "poly")])
    for at, (_, rows, regressors) in enumerate(found):
        own = list(regressors)
        centred = (rows[own] - rows[own].mean()).fillna(0.0)
        pmod[0, at] = _cell(own), _cell([centred[[name]].to_numpy() for name in own]), _cell([1.0] * len(own))
    content = {"names": _cell(list(parts)), "pmod": pmod, "orth": _cell([0.0] * len(parts))}
    content |= {f"{name}s": _cell([rows[[name]].to_numpy() for rows in parts.values()]) for name in _TIMING[:2]}
    return {"conditions.mat": lambda path: savemat(path, content)}


FORMATS = {"bids": as_bids, "nilearn": as_nilearn, "spm": as_spm}
