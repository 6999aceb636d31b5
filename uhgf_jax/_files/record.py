"""The record of a fit or posterior: one JSON file with the model, priors, data, seed, versions and results."""

import json
import platform
from dataclasses import fields
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jax

from uhgf_jax._files.encoding import UserCodeError, decode, encode, with_later_arguments
from uhgf_jax._files.writing import atomically, refuse_existing
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.posterior import HierarchicalPosterior, Posterior
from uhgf_jax._models.agent import Model
from uhgf_jax._version import __version__

_FORMAT = "uhgf-jax"
# Version 2 added classes, and arguments with defaults. Nothing of version 1 changed its meaning.
_FORMAT_VERSION = 2
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Fit, Posterior, HierarchicalPosterior)}


def save(result: Fit | Posterior, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a `Fit` or `Posterior`, with its model, priors and data, to a JSON file that `load` reads.

    The file appears whole or not at all, and replaces another only if `overwrite` is true.
    """
    if type(result) not in _KINDS.values():
        raise TypeError(f"save takes a Fit or a Posterior first and then the path, not {type(result).__name__}.")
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
    record |= {field.name: encode(getattr(result, field.name)) for field in fields(result)}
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


def _rebuild(record: dict[str, Any], model: Model | None) -> Any:
    kind = _KINDS[record["kind"]]
    if model is None:
        try:
            model = decode(record["model"])
        except UserCodeError:
            model = None
    values = {field.name: decode(record[field.name]) for field in fields(kind) if field.name not in ("model", "priors")}
    return kind(**values | {"model": model, "priors": _decode_priors(record["priors"]), "free": tuple(values["free"])})


def load(path: str | PathLike[str], *, model: Model | None = None) -> Any:
    """The `Fit` or `Posterior` that `save` or the command line wrote. No code in the file is run.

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
    if model is not None and encode(model) != with_later_arguments(record.get("model")):
        raise ValueError(f"The model given is not the one in {path}. Pass the model that was fitted.")
    try:
        with jax.enable_x64(True):
            return _rebuild(record, model)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({type(error).__name__}: {error}). Restore it, or fit again.") from None
