"""Finds the structs that `fitModel` left anywhere in a MATLAB file."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from uhgf_jax._files.reading.formats.extras import damage_named
from uhgf_jax._files.reading.formats.matlab import _unpacked_size, load_matlab
from uhgf_jax._files.reading.tables import limits

_MEND = "In MATLAB, load it and save it again with save(file, 'est', '-v7')."


def _plain(value: Any) -> Any:
    """Structs as dicts, and cell and struct arrays as lists in MATLAB's order."""
    if hasattr(value, "_fieldnames"):
        return {field: _plain(getattr(value, field)) for field in value._fieldnames}
    if isinstance(value, dict):
        return {field: _plain(inner) for field, inner in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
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


def _variables(origin: str, content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if content[512:516] == b"\x89HDF":
        return load_matlab(origin, content)
    # Read here because `load_matlab` drops function handles, which name the code that really ran.
    with damage_named(origin, ".mat file", _MEND):
        limits.require_within(origin, _unpacked_size(content), limits.MAX_BYTES, "bytes once unpacked")
        return loadmat(io.BytesIO(content), squeeze_me=True, struct_as_record=False)


def _structs(path: Path) -> list[tuple[str, dict[str, Any]]]:
    limits.require_within(path.name, path.stat().st_size, limits.MAX_BYTES, "bytes")
    variables = _variables(str(path), path.read_bytes())
    return list(_fits_in("", {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}))


def holds_fits(path: Path) -> bool:
    return path.suffix.lower() == ".mat" and bool(_structs(path))


def saved_structs(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """Each with its place in the file."""
    if not (found := _structs(path)):
        raise ValueError(
            f"{path.name} holds no result of fitModel: no struct in it has the fields u and p_prc. "
            "For a file of trials, use read_trials."
        )
    return found
