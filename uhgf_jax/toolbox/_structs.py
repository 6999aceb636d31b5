"""Finds the structs that `fitModel` left anywhere in a MATLAB file."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from uhgf_jax._files.reading import limits
from uhgf_jax._files.reading.matlab import _unpacked_size

_MEND = "In MATLAB, load it and save it again with save(file, 'est', '-v7')."


def _plain(value: Any) -> Any:
    """Structs as dicts, and cell and struct arrays as lists in MATLAB's order."""
    if hasattr(value, "_fieldnames"):
        return {field: _plain(getattr(value, field)) for field in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _plain(value.item()) if value.ndim == 0 else [_plain(one) for one in value.ravel(order="F")]
    return value


def _fits_in(name: str, value: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(value, dict) and isinstance(value.get("p_prc"), dict) and "u" in value:
        yield name, value
    elif isinstance(value, dict):
        for field, inner in value.items():
            yield from _fits_in(f"{name}.{field}" if name else field, inner)
    elif isinstance(value, list):
        for number, inner in enumerate(value, 1):
            yield from _fits_in(f"{name}({number})", inner)


def saved_structs(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """Each with its place in the file."""
    from scipy.io import loadmat

    limits.require_within(path.name, path.stat().st_size, limits.MAX_BYTES, "bytes")
    content = path.read_bytes()
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(f"{path.name} is a MATLAB v7.3 (HDF5) file, whose fits cannot be read. {_MEND}")
    try:
        size = _unpacked_size(content)
        with warnings.catch_warnings(action="ignore"):
            raw = (
                loadmat(io.BytesIO(content), squeeze_me=True, struct_as_record=False)
                if size <= limits.MAX_BYTES
                else {}
            )
        variables = {name: _plain(value) for name, value in raw.items() if not name.startswith("__")}
    except Exception as error:  # SciPy reports damage with many types.
        raise ValueError(f"{path.name} is not a readable .mat file. {_MEND}") from error
    limits.require_within(path.name, size, limits.MAX_BYTES, "bytes once unpacked")
    if not (found := list(_fits_in("", variables))):
        raise ValueError(
            f"{path.name} holds no result of fitModel: no struct in it has the fields u and p_prc. "
            "For a file of trials, use read_trials."
        )
    return found
