"""MATLAB files to plain values: dicts for structs and tables, lists for struct and cell arrays, and arrays."""

import io
import struct
import zlib
from typing import Any

import numpy as np

from uhgf_jax._files.reading.formats.extras import damage_named, library
from uhgf_jax._files.reading.formats.frames import cells_of, is_frame
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_text

_HEADER_BYTES = 128
_COMPRESSED = 15
_MEND = "In MATLAB, save plain arrays with save(file, 'u', 'y', '-v7'), or use writetable."
# Under this key, why tables and other objects in the file were not read.
OBJECTS = "__objects__"


class Tabular(dict[str, Any]):
    """A table's columns, which unlike a struct's fields are known to share their rows."""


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


def _unpacked_hdf5_size(origin: str, content: bytes) -> int:
    sizes: list[int] = []
    with library("h5py", "matlab", origin).File(io.BytesIO(content), "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def _plain(value: Any) -> Any:
    """None for what cannot hold trials, such as a function handle."""
    if is_frame(value):
        return Tabular({str(name): _table_column(values) for name, values in value.items()})
    if hasattr(value, "categories"):
        codes = np.asarray(value.codes)
        return np.array([*map(as_text, value.categories), ""], object)[codes].squeeze()
    if isinstance(value, str | int | float | np.generic):
        value = np.array(value)
    if not isinstance(value, np.ndarray) or type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        return None
    array = np.asarray(value).squeeze()
    if array.dtype.names:
        records = [{name: _plain(one[name]) for name in array.dtype.names} for one in array.ravel("F")]
        return records[0] if len(records) == 1 else records
    if array.dtype.kind in "UTM":
        return np.array([as_text(one) for one in array.flat], object).reshape(array.shape)
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind != "O":
        return array if array.dtype.kind in "biuf" else None
    items = [_plain(one) for one in array.flat]
    if len(items) == 1:
        return items[0]
    if all(map(is_single, items)):
        return np.array([single_text(one) for one in items], object).reshape(array.shape)
    return [items[index] for index in np.arange(array.size).reshape(array.shape).ravel("F")]


def _table_column(values: Any) -> Any:
    return _plain(values.to_numpy()) if values.dtype == object else cells_of(values)


def is_single(value: Any) -> bool:
    return value is None or (isinstance(value, np.ndarray) and value.size <= 1)


def single_text(value: Any) -> str:
    return "" if value is None or not value.size else as_text(value.flat[0])


def _with_objects(origin: str) -> dict[str, Any]:
    return library("matio", "matlab", origin).load_from_mat(origin)


def load_matlab(origin: str, content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    hdf5, objects = content[512:516] == b"\x89HDF", {}
    with damage_named(origin, ".mat file", _MEND):
        size = _unpacked_hdf5_size(origin, content) if hdf5 else _unpacked_size(content)
        limits.require_within(origin, size, limits.MAX_BYTES, "bytes once unpacked")
        variables = _with_objects(origin) if hdf5 else loadmat(io.BytesIO(content))
        if "__function_workspace__" in variables:  # Where tables and strings are kept, which SciPy cannot read.
            try:
                with damage_named(origin, "file for mat-io, so its tables and strings were not read", _MEND):
                    variables = _with_objects(origin)
            except (ImportError, ValueError) as error:  # The plain variables may be all that is wanted.
                objects[OBJECTS] = f"The file may hold tables or strings. {error}"
        return {name: _plain(value) for name, value in variables.items() if name[:2] != "__"} | objects
