"""The record of a result: one JSON file with the model, priors, data, seed, versions and results."""

import json
import platform
from contextlib import suppress
from dataclasses import MISSING, fields
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.checks.behaviour import Checks
from uhgf_jax._analyses.comparison.contrasts import Contrast
from uhgf_jax._analyses.comparison.models import Comparison
from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._analyses.model_recovery import ModelRecovery
from uhgf_jax._analyses.planning.result import StudyPlan
from uhgf_jax._analyses.recovery import Recovery
from uhgf_jax._files.encoding import UserCodeError, decode, encode, with_later_arguments
from uhgf_jax._files.writing import atomically, refuse_existing
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.posterior import Posterior
from uhgf_jax._models.agent import Model
from uhgf_jax._runtime.versions import enable_x64
from uhgf_jax._version import __version__

_FORMAT = "uhgf-jax"
# Versions 2 and 3 added classes, and arguments and fields with defaults. Nothing earlier changed its meaning.
_FORMAT_VERSION = 3
_AXES = ("index", "columns")
_RESULTS = (Fit, Posterior, HierarchicalPosterior, Comparison, Contrast, Recovery, ModelRecovery, Checks, StudyPlan)
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in _RESULTS}


def _encoded(value: Any) -> Any:
    """As `encode`, which also takes tables, and results within results."""
    if type(value) in _RESULTS:
        return {"type": type(value).__name__} | _fields(value)
    if isinstance(value, pd.DataFrame):
        axes = {
            name: {"names": list(x.names), "labels": encode(x.tolist())}
            for name, x in zip(_AXES, value.axes, strict=True)
        }
        return {"type": "table", **axes, "values": encode(value.to_numpy(float))}
    if isinstance(value, dict):
        return {"type": "mapping", "items": {name: _encoded(item) for name, item in value.items()}}
    return encode(value)


def _fields(result: Any) -> dict[str, Any]:
    return {field.name: _encoded(getattr(result, field.name)) for field in fields(result)}


def as_text(value: Any) -> str:
    """A result, a table or a dict of them, for a study's own use."""
    return json.dumps(_encoded(value), allow_nan=False)


def from_text(text: str, model: Model | None) -> Any:
    with enable_x64(True):
        return _decoded(json.loads(text), model)


def save(result: Any, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a fit or posterior, with its model, priors and data, or a comparison, recovery, checks or plan, as JSON.

    The file appears whole or not at all, and replaces another only if `overwrite` is true.
    """
    if type(result) not in _RESULTS:
        raise TypeError(
            f"save takes a result, such as a Fit or a Posterior, and then the path, not {type(result).__name__}."
        )
    path = Path(path)
    if not overwrite:
        refuse_existing(path, "overwrite=True")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Make it first.")
    versions = {"uhgf-jax": __version__, "python": platform.python_version()}
    versions |= {package: version(package) for package in ("jax", "jaxlib", "numpy", "numpyro", "optax")}
    record = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "kind": type(result).__name__,
        "versions": versions,
    }
    record |= _fields(result)
    # One field a line: short enough for a large cohort, and its head can still be read.
    lines = [f"{json.dumps(name)}: {json.dumps(value, allow_nan=False)}" for name, value in record.items()]
    with atomically(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _decode_priors(priors: Any) -> Any:
    """A prior that could not be stored comes back as its name."""
    if isinstance(priors, list):
        return [_decode_priors(one) for one in priors]
    decoded = {}
    for name, prior in priors["items"].items():
        try:
            decoded[name] = decode(prior)
        except UserCodeError as error:
            decoded[name] = str(error)
    return decoded


def _axis(names: list[Any], labels: list[Any]) -> pd.Index:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(list(map(tuple, decode(labels))), names=names)
    return pd.Index(decode(labels), name=names[0])


def _decoded(value: Any, model: Model | None) -> Any:
    kind = value["type"] if isinstance(value, dict) else None
    if kind in _KINDS:
        return _rebuild(_KINDS[kind], value, model)
    if kind == "table":
        index, columns = (_axis(**value[name]) for name in _AXES)
        return pd.DataFrame(np.reshape(decode(value["values"]), (len(index), len(columns))), index, columns)
    if kind == "mapping":
        return {name: _decoded(item, model) for name, item in value["items"].items()}
    return tuple(decode(value)) if isinstance(value, list) and all(isinstance(x, str) for x in value) else decode(value)


def _rebuild(kind: Any, record: dict[str, Any], model: Model | None) -> Any:
    # A field that an earlier format lacks has a default.
    names = [
        field.name
        for field in fields(kind)
        if field.name in record or field.default is field.default_factory is MISSING
    ]
    values: dict[str, Any] = {name: _decode_priors(record[name]) for name in ("priors", "population") if name in names}
    values |= {name: _decoded(record[name], model) for name in names if name not in ("model", "settings", *values)}
    if "model" in names:
        with suppress(UserCodeError):
            model = decode(record["model"]) if model is None else model
        values |= {"model": model, "settings": decode(record["settings"])}
    return kind(**values)


def record_path(place: str) -> Path:
    """A fit's folder stands for the record in it."""
    if not (path := Path(place)).is_dir():
        return path
    return next((path / name for name in ("fit.json", "hierarchy.json") if (path / name).exists()), path / "fit.json")


def load(path: str | PathLike[str], *, model: Model | None = None) -> Any:
    """The result that `save` or the command line wrote. No code in the file is run.

    Args:
        path: The JSON file.
        model: Needed only if the model had your own learner, response class or coupling function, which a record
            names but cannot hold. Without it the numbers still load, and `result.model` is None.
    """
    try:
        record = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not complete JSON ({error}). Give a file that save or uhgf wrote.") from None
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a record of uhgf-jax. Give a file that save or uhgf wrote.")
    if record.get("format_version") not in range(1, _FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {record.get('format_version')!r}, and this release reads "
            f"versions 1 to {_FORMAT_VERSION}. Upgrade uhgf-jax."
        )
    if model is not None and encode(model) != with_later_arguments(record.get("fit", record).get("model")):
        raise ValueError(f"The model given is not the one in {path}. Pass the model that was fitted.")
    try:
        with enable_x64(True):
            return _rebuild(_KINDS[record["kind"]], record, model)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({type(error).__name__}: {error}). Restore it, or fit again.") from None
