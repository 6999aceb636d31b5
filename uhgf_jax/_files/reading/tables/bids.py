"""BIDS names, such as sub-01_ses-pre_task-learn_run-02, which say what scan a file's trials belong to."""

import re
from pathlib import Path

# The column of `Trials.source` that holds each trial's name.
BIDS = "bids"

_NAME = re.compile(r"sub-[A-Za-z0-9]+(_[a-z]+-[A-Za-z0-9]+)+(?=[_.]|$)")


def entities(name: str) -> dict[str, str]:
    """Empty for anything but a BIDS name."""
    return dict(part.split("-") for part in name.split("_")) if _NAME.fullmatch(name) else {}


def joined(parts: dict[str, str]) -> str:
    return "_".join(f"{key}-{label}" for key, label in parts.items() if label)


def name_of(path: Path) -> str:
    """A file's name without its suffix, or nothing if it is not named as in BIDS."""
    own = entities(found[0]) if (found := _NAME.match(path.name)) else {}
    if not own.keys() & {"ses", "task", "run"}:
        return ""
    in_folder = re.search(rf"/sub-{own['sub']}/ses-([A-Za-z0-9]+)/", path.as_posix())
    return joined({"sub": "", "ses": in_folder[1] if in_folder else ""} | own)
