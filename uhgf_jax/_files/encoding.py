"""Models, priors, data and arrays as plain JSON values, and back. Nothing here runs code from a record."""

import inspect
from functools import cache
from typing import Any

import numpy as np
import numpyro.distributions as dist

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.logit_normal import LogitNormal
from uhgf_jax._learners.base.component import Component
from uhgf_jax._learners.hgf.parts import NODES, ValueCoupling, VolatilityCoupling
from uhgf_jax._models.agent import Agent
from uhgf_jax._models.catalogue import built_in

_PLAIN = (Agent, *NODES, ValueCoupling, VolatilityCoupling, Trials, Cohort)
_OF_COHORT = ("subjects", "attributes", "people", "sessions")


@cache
def _classes() -> dict[str, Any]:
    models = {name: kind for name, kind in built_in().items() if isinstance(kind, type)}
    return models | {kind.__name__: kind for kind in _PLAIN}


class UserCodeError(Exception):
    """A record names a function or class of the user's, which it cannot hold."""


@cache
def _argument_names(kind: Any) -> list[str]:
    return [name for name in inspect.signature(kind).parameters if name != "validate_args"]


def _arguments(value: Any) -> dict[str, Any]:
    """What the constructor would need to build `value` again."""
    if isinstance(value, Component):
        return value._arguments()
    if isinstance(value, Cohort):
        return {"trials": list(value)} | {name: getattr(value, name) for name in _OF_COHORT}
    kind: Any = type(value)
    return {name: getattr(value, name) for name in _argument_names(kind)}


def _encode_array(array: np.ndarray) -> Any:
    values = array.astype(object)
    if array.dtype.kind == "f":
        values[np.isnan(array)], values[array == np.inf], values[array == -np.inf] = None, "inf", "-inf"
    elif array.dtype.kind not in "biu":
        return {"type": "array", "dtype": "text", "values": array.astype(str).tolist()}
    return {"type": "array", "dtype": array.dtype.name, "values": values.tolist()}


def prior_class(name: str) -> Any:
    return LogitNormal if name == "LogitNormal" else getattr(dist, name, None)


def _encode_distribution(prior: dist.Distribution) -> Any:
    try:
        if prior_class(type(prior).__name__) is type(prior):
            arguments = {
                name: _encode_distribution(value) if isinstance(value, dist.Distribution) else float(value)
                for name, value in _arguments(prior).items()
            }
            return {
                "type": "distribution",
                "name": type(prior).__name__,
                "arguments": {
                    name: value if isinstance(value, dict) or np.isfinite(value) else str(value)
                    for name, value in arguments.items()
                },
            }
    except (AttributeError, TypeError):
        pass
    return {"type": "user_code", "name": type(prior).__name__}


def encode(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _encode_array(np.asarray(value))
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        return {"type": "mapping", "items": {name: encode(item) for name, item in value.items()}}
    if isinstance(value, dist.Distribution):
        return _encode_distribution(value)
    if _classes().get(type(value).__name__) is type(value):
        encoded = {"type": type(value).__name__} | {name: encode(item) for name, item in _arguments(value).items()}
        return encoded | ({"notes": list(value.notes)} if isinstance(value, Trials | Cohort) else {})
    return {"type": "user_code", "name": getattr(value, "__name__", type(value).__name__)}


def _decode_distribution(name: str, arguments: dict[str, Any]) -> dist.Distribution:
    kind = prior_class(name)
    if not (isinstance(kind, type) and issubclass(kind, dist.Distribution)):
        raise ValueError(f"unknown distribution {name!r}")
    return kind(**{key: decode(item) if isinstance(item, dict) else float(item) for key, item in arguments.items()})


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    kind = value["type"]
    if kind == "array":
        return np.array(value["values"], object if value["dtype"] == "text" else value["dtype"])[()]
    if kind == "mapping":
        return {name: decode(item) for name, item in value["items"].items()}
    if kind == "distribution":
        return _decode_distribution(value["name"], value["arguments"])
    if kind == "user_code":
        raise UserCodeError(value["name"])
    arguments = {name: decode(item) for name, item in value.items() if name not in ("type", "notes")}
    made = _classes()[kind]
    built = made._from_arguments(arguments) if issubclass(made, Component) else made(**arguments)
    if "notes" in value:
        built.notes = tuple(value["notes"])
    return built


def with_later_arguments(value: Any) -> Any:
    """An encoded model, with the default of each argument that its classes have gained since it was written."""
    if isinstance(value, list):
        return [with_later_arguments(item) for item in value]
    if not isinstance(value, dict) or value.get("type") not in _classes():
        return value
    arguments = inspect.signature(_classes()[value["type"]]).parameters
    defaults = {name: encode(one.default) for name, one in arguments.items() if one.default is not one.empty}
    return defaults | {name: with_later_arguments(item) for name, item in value.items()}
