"""Which scan each trial belongs to, and the BIDS path of each scan."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from uhgf_jax._files.reading.tables.bids import BIDS, entities, joined
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument

Run = tuple[str, str]  # A series and one of its runs.

_NO_TASK = "task"


def run_labels(given: list[str] | None, files: list[str]) -> list[str]:
    """A label a trial: the user's own, as long as none spans several BIDS files, since each of those is a scan."""
    names = {name: entities(name) for name in files}
    pairs = set(zip(given or [""] * len(files), files, strict=True))
    if given is not None and len(pairs) == len(set(given)):
        return given
    labels = {name: str(int(own["run"])) if own.get("run", "").isdecimal() else "1" for name, own in names.items()}
    if len(set(labels.values())) < len(names):
        common = set.intersection(*(set(own.items()) for own in names.values()))
        labels = {name: joined(dict(x for x in own.items() if x not in common)) for name, own in names.items()}
    if given is None or len(pairs) == len(names):
        return [labels[name] for name in files]
    return [f"{labels[name]}_{label}" for label, name in zip(given, files, strict=True)]


def _label(text: str, entity: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "", text.removeprefix(f"{entity}-"))


def _labels(what: str, texts: Any, entity: str) -> dict[str, str]:
    labels = {text: _label(text, entity) for text in texts}
    folded = pd.Series(labels, dtype=object).str.lower()
    if clashing := list(folded.index[folded.duplicated(keep=False) | (folded == "")]):
        raise ValueError(f"As BIDS labels, of letters and digits, {what} {listing(clashing, 8)} clash. Rename them.")
    return labels


def _entities(table: pd.DataFrame, task: str) -> dict[Run, dict[str, str]]:
    """Each run's entities: its source's where it has them, and otherwise the cohort's."""
    runs = table.drop_duplicates(["subject", "run"])
    runs = runs.assign(**{"person": runs["subject"], "session": "", BIDS: ""} | dict(runs.items()))
    sources = [entities(name) for name in runs[BIDS]]
    if (runs[runs[BIDS] != ""].groupby(BIDS)["person"].nunique() > 1).any():  # One file holds several people.
        sources = [{key: label for key, label in own.items() if key != "sub"} for own in sources]
    people = _labels("subjects", [x for x, own in zip(runs["person"], sources, strict=True) if "sub" not in own], "sub")
    sessions = _labels(
        "sessions", [x for x, own in zip(runs["session"], sources, strict=True) if x and "ses" not in own], "ses"
    )
    named = {} if task == _NO_TASK else {"task": _label(task, "task")}
    if named and not named["task"]:
        raise ValueError(f"The task's label {task!r} has no letter or digit. Give another.")
    found = {}
    for row, own in zip(runs.to_dict("records"), sources, strict=True):
        ours = {"sub": people.get(row["person"], ""), "ses": sessions.get(row["session"], ""), "task": _NO_TASK}
        found[row["subject"], row["run"]] = ours | own | named
    return found


def stems(table: pd.DataFrame, task: str) -> dict[Run, Path]:
    """Each run's path, up to its suffix."""
    found, unnumbered = _entities(table, task), defaultdict(list)
    for key, own in found.items():
        if "run" not in own:
            unnumbered[key[0], joined(own)].append(key)
    for keys in unnumbered.values():
        numeric = all(run.isdecimal() for _, run in keys)
        for number, key in enumerate(keys, 1):
            found[key]["run"] = key[1] if numeric else str(number)
    paths, taken = {}, dict[str, Run]()
    for key, own in found.items():
        name = joined(own)
        if (other := taken.setdefault(name.lower(), key)) != key:
            raise ValueError(
                f"Run {other[1]!r} of {other[0]!r} and run {key[1]!r} of {key[0]!r} would both be written as {name}. "
                f"Leave out {argument('run', ...)} and {argument('task', ...)}, so that each BIDS file is one scan."
            )
        paths[key] = Path(joined({"sub": own["sub"]}), joined({"ses": own["ses"]}), "func", name)
    return paths
