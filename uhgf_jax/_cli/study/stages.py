"""A study's folder. Each stage is saved as it ends, beside a key of all that it depended on."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numpy as np

import uhgf_jax as hgf
from uhgf_jax._files.writing import atomically

_OWN = ".stages"


def digest(parts: Any) -> str:
    total = blake2b(hgf.__version__.encode(), digest_size=16)
    for part in parts if isinstance(parts, list) else [parts]:
        if isinstance(part, np.ndarray):
            part = str(part.shape).encode() + np.where(np.isnan(part), np.nan, part).tobytes()
        total.update(blake2b(part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode()).digest())
    return total.hexdigest()


@contextmanager
def collected(messages: list[str], prefix: str = "") -> Iterator[None]:
    """Adds the library's own warnings to `messages`, in place of showing them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hgf.FitWarning)
        yield
    for one in caught:
        if one.category.__module__.startswith("uhgf_jax."):
            messages.append(f"{prefix}{one.message}")
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


class Folder:
    """`ran` lists the stages that had to be run."""

    def __init__(self, root: Path, *, overwrite: bool, say: Callable[[str], Any]) -> None:
        if root.exists() and not root.is_dir():
            raise NotADirectoryError(f"{root} is not a folder. Choose another place.")
        if not (overwrite or (root / _OWN).is_dir()) and any(root.glob("*")):
            raise FileExistsError(
                f"{root} holds other files than a study's. Choose another place, or pass overwrite=True."
            )
        (root / _OWN).mkdir(parents=True, exist_ok=True)
        self.root, self.ran, self._say = root, list[str](), say
        self._earlier, self._current = set(self._note("files") or ()), set[str]()

    def _note_path(self, name: str) -> Path:
        return self.root / _OWN / f"{blake2b(name.encode(), digest_size=12).hexdigest()}.json"

    def _note(self, name: str) -> Any:
        try:
            return json.loads(self._note_path(name).read_bytes())
        except (OSError, ValueError):
            return None

    def _keep_note(self, name: str, note: Any) -> None:
        with atomically(self._note_path(name)) as path:
            path.write_text(json.dumps(note))

    def claim(self, *names: str) -> None:
        """Lists files as the study's own, to be removed once it no longer makes them."""
        self._current.update(names)
        self._keep_note("files", sorted(self._earlier | self._current))

    def write(self, name: str, writer: Callable[[Path], Any]) -> Path:
        self.claim(name)
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        with atomically(self.root / name) as path:
            writer(path)
        return self.root / name

    def begin(self, stage: str) -> None:
        self.ran.append(stage)
        self._say(stage)

    def saved(self, name: str, key: str, model: Any = None) -> tuple[Any, dict[str, Any]]:
        """The record and its note, if it was made under this key and is unchanged."""
        note = self._note(name)
        with suppress(OSError, ValueError, LookupError, TypeError):
            if note["key"] == key and note["content"] == digest((self.root / name).read_bytes()):
                self.claim(name)
                return hgf.load(self.root / name, model=model), note
        return None, {}

    def save(self, name: str, key: str, result: Any, **note: Any) -> None:
        path = self.write(name, lambda path: hgf.save(result, path))
        self._keep_note(name, note | {"key": key, "content": digest(path.read_bytes())})

    def record(
        self, stage: str, name: str, key: str, make: Callable[[], Any], said: list[str], model: Any = None
    ) -> Any:
        """A stage whose result is a record. Its warnings join `said`, whether it runs now or ran before."""
        result, note = self.saved(name, key, model)
        if result is None:
            self.begin(stage)
            with collected(messages := list[str]()):
                result = make()
            self.save(name, key, result, **(note := {"warnings": messages}))
        said += [f"{stage}: {message}" for message in note["warnings"]]
        return result

    def value(self, stage: str, key: str, make: Callable[[], Any]) -> Any:
        """A stage whose result is plain JSON."""
        note = self._note(stage)
        if not isinstance(note, dict) or note.get("key") != key:
            self.begin(stage)
            self._keep_note(stage, note := {"key": key, "value": make()})
        return note["value"]

    def remove_outdated(self) -> None:
        for path in (self.root / name for name in self._earlier - self._current):
            if path.resolve().is_relative_to(self.root.resolve()):
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    path.parent.rmdir()
        self._keep_note("files", sorted(self._current))
