"""Writes files whole or not at all, and never over another unless asked."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def refuse_existing(path: Path, how_to_overwrite: str) -> None:
    if os.path.lexists(path):
        raise FileExistsError(f"{path} exists. Choose another place, or pass {how_to_overwrite} to replace it.")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path, with the same suffix, that takes the place of `path` if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
