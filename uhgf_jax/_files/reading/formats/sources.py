"""The `source` argument to tables, and file names to subject ids."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from uhgf_jax._files.reading.formats.detection import read_file
from uhgf_jax._files.reading.formats.fields import by_fields
from uhgf_jax._files.reading.formats.frames import is_frame, read_frame
from uhgf_jax._files.reading.tables import bids, limits
from uhgf_jax._files.reading.tables.cells import as_text, natural_order
from uhgf_jax._files.reading.tables.table import FIELD, FileOptions, Table

FILE_NAME = "file"

_BIDS_ENTITY = re.compile(r"(?<=[_/])(sub|ses|task|acq|run)-([A-Za-z0-9]+)")


class File(NamedTuple):
    path: str
    fields: dict[str, str]


def _is_pattern(path: str) -> bool:
    return bool(re.search(r"[*?\[]", path) or FIELD.search(path)) and not os.path.exists(path)


def _field_reader(pattern: str) -> re.Pattern[str]:
    """Matches what the pattern does, with a group for each {name}."""
    wildcards, seen, parts = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}, set(), []
    for piece in re.findall(r"\{[^\W\d]\w*\}|\*\*/?|\[[^]]+\]|.", pattern.replace(os.sep, "/")):
        if field := FIELD.fullmatch(piece):
            parts.append(f"(?P={field[1]})" if piece in seen else f"(?P<{field[1]}>[^/]+?)")
            seen.add(piece)
        else:  # glob has already checked the letter that a [set] stands for.
            parts.append(wildcards.get(piece) or ("." if len(piece) > 1 else re.escape(piece)))
    return re.compile("".join(parts), re.IGNORECASE if os.name == "nt" else 0)


def _expand(path: str) -> list[File]:
    if not _is_pattern(path):
        if os.path.isdir(path):
            raise ValueError(f"{path} is a folder. Give a pattern such as {os.path.join(path, '*.csv')!r}.")
        if not os.path.exists(path):
            raise FileNotFoundError(f"No file {path!r}. Check the name and the working directory.")
        return [File(path, {})]
    # A folder such as "study [2]" is meant literally, and Excel keeps a "~$" lock file beside an open one.
    folder = next((one for one in Path(path).parents if one.is_dir()), Path())
    pattern, files = os.path.relpath(path, folder), []
    reader = _field_reader(pattern) if FIELD.search(pattern) else re.compile(".*", re.DOTALL)
    for one in glob.iglob(FIELD.sub("?*", pattern), root_dir=folder, recursive=True):
        found, file = reader.fullmatch(one.replace(os.sep, "/")), folder / one
        if found and file.is_file() and not file.name.startswith("~$"):
            files.append(File(str(file), {name: as_text(value) for name, value in found.groupdict().items()}))
            limits.require_within(path, len(files), limits.MAX_FILES, "files")
    if not files:
        raise FileNotFoundError(f"No file matches {path!r}. Check the pattern and the working directory.")
    return sorted(files, key=lambda file: (natural_order(file.path), file.path))


def _find_files(source: Any, argument: str) -> tuple[list[File], bool]:
    """The files, and whether the source is of a kind that names many."""
    single = isinstance(source, str | os.PathLike)
    listed = isinstance(source, Iterable) and not isinstance(source, dict) and not hasattr(source, "read")
    given = list(source) if listed and not single else [source]
    if not given or not all(isinstance(one, str | os.PathLike) for one in given):
        raise ValueError(
            f"{argument} must be a path, a pattern, a list of one or more paths, or a DataFrame. "
            "For arrays, use Trials or Cohort."
        )
    paths = [os.path.expanduser(one) for one in given]
    files = [file for path in paths for file in _expand(path)]
    limits.require_within(argument, len(files), limits.MAX_FILES, "files")
    for file, count in Counter(os.path.abspath(file.path) for file in files).items():
        if count > 1:
            raise ValueError(f"{file} is given {count} times. List each file once.")
    return files, not single or _is_pattern(paths[0])


def _subject_ids(files: list[str]) -> list[str]:
    """File stems, preceded by as many folders as it takes to tell all files apart."""
    paths = [Path(os.path.abspath(file)) for file in files]
    parts = [(*path.parent.parts, path.stem) for path in paths]
    if len(set(parts)) < len(parts):
        parts = [path.parts for path in paths]
    depth = 1
    while len({one[-depth:] for one in parts}) < len(parts):
        depth += 1
    return ["/".join(map(as_text, one[-depth:])) for one in parts]


def _add_path_values(table: Table, file: File) -> None:
    for name, value in file.fields.items():
        table.named_in_path.append(table.constant(name, value))
    path = Path(os.path.abspath(file.path))
    table.bids, implied = bids.name_of(path), dict(_BIDS_ENTITY.findall(path.as_posix()))
    if "sub" in implied:
        implied["participant_id"] = f"sub-{implied['sub']}"
    for name, value in (implied | {FILE_NAME: as_text(Path(file.path).stem)}).items():
        table.implied.append(table.constant(name, value))


class Source:
    """What `source` or `join` names. Iterating reads one table at a time, with the subject id of its file."""

    def __init__(self, source: Any, options: FileOptions, argument: str = "source") -> None:
        self._frame, self._options = source if is_frame(source) else None, options
        self.files, self.many = ([], False) if is_frame(source) else _find_files(source, argument)
        self.ids = _subject_ids([file.path for file in self.files])

    def __iter__(self) -> Iterator[tuple[str, Table]]:
        if self._frame is not None:
            yield from (("1", one) for one in by_fields(read_frame(self._frame, self._options), self._options))
        for file, name in zip(self.files, self.ids, strict=True):
            for table in read_file(file.path, self._options):
                _add_path_values(table, file)
                yield from ((name, one) for one in by_fields(table, self._options))
