"""A private folder of compiled programs. Whatever is wrong with it only costs time. This needs no JAX."""

import os
import stat
import uuid
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path

MOST_BYTES = 500 * 2**20
_DIGEST_BYTES = 32
# What this library and JAX write there. Nothing else in the folder is ever counted or removed.
_PATTERNS = ("*.program", "*.partial", "jax/*-cache", "jax/*-atime")


def default_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME", "")
    return Path(home if os.path.isabs(home) else os.path.expanduser("~/.cache")) / "uhgf-jax"


def _digest(key: str, content: bytes) -> bytes:
    return blake2b(key.encode() + content, digest_size=_DIGEST_BYTES).digest()


class Cache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def prepare(self) -> bool:
        """Makes the folder, and says whether it may be used: its programs are run, so only its owner may write."""
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = self.folder.stat()
            if hasattr(os, "getuid") and (
                status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
            ):
                return False
        except OSError:
            return False
        with suppress(OSError):
            (self.folder / "jax").mkdir(mode=0o700, exist_ok=True)
        self.trim()
        return True

    def entries(self) -> list[tuple[Path, os.stat_result]]:
        """The most recently used first."""
        found = []
        for path in (path for pattern in _PATTERNS for path in self.folder.glob(pattern)):
            with suppress(OSError):  # another job may have removed it
                found.append((path, path.stat()))
        return sorted(found, key=lambda entry: -entry[1].st_mtime)

    def read(self, key: str) -> bytes | None:
        path = self.folder / f"{key}.program"
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(path)
        return stored[_DIGEST_BYTES:] if stored[:_DIGEST_BYTES] == _digest(key, stored[_DIGEST_BYTES:]) else None

    def write(self, key: str, content: bytes) -> None:
        """Whole or not at all, so that any number of jobs can share the folder without a lock."""
        partial = self.folder / f"{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                with open(partial, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                    file.write(_digest(key, content) + content)
                os.replace(partial, self.folder / f"{key}.program")
            finally:
                partial.unlink(missing_ok=True)
        self.trim()

    def trim(self, most: int | None = None) -> None:
        room = MOST_BYTES if most is None else most
        with suppress(OSError):
            for path, status in self.entries():
                if (room := room - max(status.st_size, 1)) < 0:
                    path.unlink(missing_ok=True)
