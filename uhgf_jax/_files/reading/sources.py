"""The `source` argument to tables, and file names to subject ids."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from uhgf_jax._files.reading import limits
from uhgf_jax._files.reading.cells import as_text
from uhgf_jax._files.reading.delimited import read_text
from uhgf_jax._files.reading.excel import read_workbook
from uhgf_jax._files.reading.matlab import read_matlab
from uhgf_jax._files.reading.table import Column, FileOptions, Table


def _natural_order(path: str) -> list[str | int]:
    return [int(part) if part.isdecimal() else part.casefold() for part in re.split(r"(\d+)", path)]


def _is_pattern(path: str) -> bool:
    return any(wildcard in path for wildcard in "*?[") and not os.path.exists(path)


def _expand(path: str) -> list[str]:
    if not _is_pattern(path):
        if os.path.isdir(path):
            raise ValueError(f"{path} is a folder. Give a pattern such as {os.path.join(path, '*.csv')!r}.")
        if not os.path.exists(path):
            raise FileNotFoundError(f"No file {path!r}. Check the name and the working directory.")
        return [path]
    # A folder such as "study [2]" is meant literally, and Excel keeps a "~$" lock file beside an open one.
    folder = next((one for one in Path(path).parents if one.is_dir()), Path())
    matches = (folder / one for one in glob.iglob(os.path.relpath(path, folder), root_dir=folder, recursive=True))
    files = sorted(str(one) for one in matches if one.is_file() and not one.name.startswith("~$"))
    if not files:
        raise FileNotFoundError(f"No file matches {path!r}. Check the pattern and the working directory.")
    return sorted(files, key=_natural_order)


def find_files(source: Any) -> tuple[list[str], bool]:
    """The files, and whether the source is of a kind that names many."""
    single = isinstance(source, str | os.PathLike)
    listed = isinstance(source, Iterable) and not isinstance(source, dict) and not hasattr(source, "read")
    given = list(source) if listed and not single else [source]
    if not given or not all(isinstance(one, str | os.PathLike) for one in given):
        raise ValueError(
            "source must be a path, a pattern, a list of one or more paths, or a DataFrame. "
            "For arrays, use Trials or Cohort."
        )
    paths = [os.path.expanduser(one) for one in given]
    files = [file for path in paths for file in _expand(path)]
    limits.require_within("source", len(files), limits.MAX_FILES, "files")
    for file, count in Counter(map(os.path.abspath, files)).items():
        if count > 1:
            raise ValueError(f"{file} is given {count} times. List each file once.")
    return files, not single or _is_pattern(paths[0])


def subject_ids(files: list[str]) -> list[str]:
    """File stems, preceded by as many folders as it takes to tell all files apart."""
    paths = [Path(os.path.abspath(file)) for file in files]
    parts = [(*path.parent.parts, path.stem) for path in paths]
    if len(set(parts)) < len(parts):
        parts = [path.parts for path in paths]
    depth = 1
    while len({one[-depth:] for one in parts}) < len(parts):
        depth += 1
    return ["/".join(map(as_text, one[-depth:])) for one in parts]


def read_file(path: str, options: FileOptions) -> Table:
    limits.require_within(path, os.path.getsize(path), limits.MAX_BYTES, "bytes")
    with open(path, "rb") as file:
        content = file.read(limits.MAX_BYTES + 1)
    limits.require_within(path, len(content), limits.MAX_BYTES, "bytes")  # A pipe states no size.
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(path, content, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    if re.match(rb"MATLAB \d\.\d MAT-file", content) or path.lower().endswith(".mat"):
        return read_matlab(path, content)
    return read_text(path, content, options)


def is_frame(source: Any) -> bool:
    return hasattr(source, "columns") and hasattr(source, "iloc")


def read_frame(frame: Any, options: FileOptions) -> Table:
    origin = "DataFrame"
    if frame.empty:
        raise ValueError("The DataFrame is empty. Give at least one trial.")
    series = list(frame.items())
    # After the columns, so that positions are those of frame.columns.
    series += [
        (name, frame.index.get_level_values(name))
        for name in frame.index.names
        if name not in frame.columns and name is not None and options.names_in((str(name),))
    ]
    rows = np.arange(1, len(frame) + 1)
    columns = []
    for position, (name, values) in enumerate(series, 1):
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            cells = values.to_numpy()
        else:
            objects = np.where(values.isna(), None, values.astype(object))
            cells = np.fromiter((as_text(one, options.decimal or ".") for one in objects), object, len(frame))
        columns.append(Column(origin, position, as_text(name), cells, rows, options.decimal))
    return Table(origin, columns)
