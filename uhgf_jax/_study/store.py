"""A study's folder. Stages are kept out of sight as they end; the files that users read change only at the very end."""

import json
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple

from uhgf_jax._files.writing import atomically
from uhgf_jax._spelling import either

REPORT = "report.html"
# Apart, so that a plan never clears away a study's stages or files.
_OWN = {"study": ".stages", "plan": ".plan"}


class Outcome(NamedTuple):
    """A stage's record and warnings; or, without a record, why it `failed` or else did not apply."""

    record: str | None
    warnings: list[str]
    cause: str = ""
    failed: bool = False


def _digest(text: str) -> str:
    return blake2b(text.encode(errors="backslashreplace"), digest_size=12).hexdigest()


class Store:
    """Without a `root` it keeps nothing. One entry can have many keys, such as one for each subject in it."""

    def __init__(self, root: Path | None, *, overwrite: bool, of: str = "study") -> None:
        self.root, self._entries, self._used = root, dict[str, Path](), set[Path]()
        if root is None:
            return
        if root.exists() and not root.is_dir():
            raise NotADirectoryError(f"{root} is not a folder. Choose another place.")
        if not (overwrite or (root / _OWN[of]).is_dir()) and any(root.glob("*")):
            mend = f"Choose another place, or pass {either('overwrite=True', '--overwrite')}."
            raise FileExistsError(f"{root} holds other files than a {of}'s. {mend}")
        self._own = root / _OWN[of]
        self._own.mkdir(parents=True, exist_ok=True)
        self._listing = self._own / f"{_digest('files')}.json"
        for path in sorted(self._own.glob("[!.]*.stage")):
            with suppress(OSError, ValueError, TypeError), path.open("rb") as file:
                self._entries |= dict.fromkeys(json.loads(file.readline()), path)

    def entry_of(self, key: str) -> Path | None:
        return self._entries.get(key)

    def read(self, entry: Path | None) -> Outcome | None:
        """None if it is missing or damaged."""
        with suppress(OSError, ValueError):
            if entry is not None and _digest(content := entry.read_text(encoding="ascii")) == entry.stem:
                _, about, record = content.split("\n", 2)
                self._used.add(entry)
                return Outcome(record or None, *json.loads(about))
        return None

    def write(self, keys: Sequence[str], outcome: Outcome) -> None:
        if self.root is None or outcome.failed:
            return
        content = "\n".join([json.dumps(keys), json.dumps(outcome[1:]), outcome.record or ""])
        with atomically(entry := self._own / f"{_digest(content)}.stage") as temporary:
            temporary.write_text(content, encoding="ascii")
        self._used.add(entry)

    def draft(self) -> Path:
        """An empty folder, in which to write what `replace_files` is to bring into sight."""
        shutil.rmtree(folder := self._own / "draft", ignore_errors=True)
        folder.mkdir()
        return folder

    def _list(self, names: set[str]) -> None:
        with atomically(self._listing) as temporary:
            temporary.write_text(json.dumps(sorted(names)))

    def replace_files(self, draft: Path, report: str) -> None:
        """The old report goes first and the new one comes last, so a report is always that of the files beside it."""
        assert self.root is not None
        (draft / REPORT).write_text(report, encoding="utf-8", errors="backslashreplace")
        names = {path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file()}
        earlier = set[str]()
        with suppress(OSError, ValueError, TypeError):
            earlier = set(map(str, json.loads(self._listing.read_bytes())))
        self._list(earlier | names)
        (self.root / REPORT).unlink(missing_ok=True)
        for path in (self.root / name for name in earlier - names):
            if path.resolve().is_relative_to(self.root.resolve()):
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    os.removedirs(path.parent)
        for name in sorted(names, key=lambda name: name == REPORT):
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(draft / name, self.root / name)
        self._list(names)
        shutil.rmtree(draft)

    def forget_unused(self) -> None:
        for path in set(self._own.iterdir()) - self._used - {self._listing}:
            with suppress(OSError):
                path.unlink()
