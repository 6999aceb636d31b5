"""MATLAB files to columns: one for each vector, matrix column and struct field."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from uhgf_jax._files.reading import limits
from uhgf_jax._files.reading.cells import as_text
from uhgf_jax._files.reading.table import Column, Table, Variable

_HEADER_BYTES = 128
_COMPRESSED = 15
_MEND = "In MATLAB, save plain arrays with save(file, 'u', 'y', '-v7'), or use writetable."


def _unpacked_size(content: bytes) -> int:
    """Measured up to the limit, because SciPy would unpack a variable of any size."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    total, offset = 0, _HEADER_BYTES
    while order and offset + 8 <= len(content) and total <= limits.MAX_BYTES:
        kind, size = struct.unpack_from(f"{order}II", content, offset)
        element, offset = content[offset + 8 : offset + 8 + size], offset + 8 + size
        if kind == _COMPRESSED:
            element = zlib.decompressobj().decompress(element, limits.MAX_BYTES + 1 - total)
        total += len(element)
    return total


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays of numbers or text within a variable. Anything else cannot be a column."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _arrays(f"{name}.{field}", inner)
    elif isinstance(value, list):
        if value and all(isinstance(one, dict) for one in value):  # A struct array, one element a trial.
            for field in value[0]:
                yield from _arrays(f"{name}.{field}", np.fromiter((one.get(field) for one in value), object))
    elif (array := np.atleast_1d(value)).size and array.ndim <= 2:
        if array.dtype.kind in "biuf":
            yield name, array
        elif array.dtype.kind in "UO" and all(np.isscalar(one) or np.size(one) == 0 for one in array.flat):
            texts = [as_text(one) if np.size(one) else "" for one in array.flat]
            yield name, np.array(texts, object).reshape(array.shape)


def read_matlab(origin: str, content: bytes) -> Table:
    from scipy.io import loadmat

    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(f"{origin} is a MATLAB v7.3 (HDF5) file, which cannot be read. {_MEND}")
    try:
        size = _unpacked_size(content)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True) if size <= limits.MAX_BYTES else {}
    except Exception as error:  # SciPy reports damage with many types.
        raise ValueError(f"{origin} is not a readable .mat file. {_MEND}") from error
    limits.require_within(origin, size, limits.MAX_BYTES, "bytes once unpacked")
    arrays = [one for name, value in variables.items() if name[:2] != "__" for one in _arrays(name, value)]
    if not arrays:
        raise ValueError(f"{origin} holds no arrays; MATLAB tables and objects cannot be read. {_MEND}")
    limits.require_within(origin, sum(array.size for _, array in arrays), limits.MAX_CELLS, "cells")

    vector_lengths = {len(array) for _, array in arrays if array.ndim == 1}
    columns: list[Column] = []
    for name, array in arrays:
        sideways = array.ndim == 2 and array.shape[1] > len(array) and len(array) not in vector_lengths
        matrix = array.T if sideways else array.reshape(len(array), -1)
        limits.require_within(origin, len(columns) + matrix.shape[1], limits.MAX_COLUMNS, "columns")
        rows = np.arange(1, len(matrix) + 1)
        for number, cells in enumerate(matrix.T, 1):
            title = f"{name}_{number}" if array.ndim == 2 else name
            columns.append(Variable(origin, len(columns) + 1, title, cells, rows, sideways=sideways))
    return Table(origin, columns)
