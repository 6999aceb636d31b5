"""Writes files whole or not at all, and never over another unless asked."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import blake2b
from pathlib import Path
from threading import RLock

# Held while several files take their places together.
undisturbed = RLock()
_unfinished: set[Path] = set()


def as_file_name(name: str) -> str:
    """A user's name, made safe on every system. Names that differ, if only in case, stay apart."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    mark = blake2b(name.encode(errors="replace"), digest_size=3).hexdigest()
    return safe if safe == name == name.lower() else f"{safe}-{mark}"


def refuse_existing(path: Path, how_to_overwrite: str) -> None:
    if os.path.lexists(path):
        raise FileExistsError(f"{path} exists. Choose another place, or pass {how_to_overwrite} to replace it.")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path, with the same suffix, that takes the place of `path` if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    with undisturbed:
        _unfinished.add(temporary)
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


def abandon_unfinished() -> None:
    """For a process that is about to exit: removes its temporary files, and lets no other be begun."""
    undisturbed.acquire()
    for path in list(_unfinished):
        with suppress(OSError):
            path.unlink()
