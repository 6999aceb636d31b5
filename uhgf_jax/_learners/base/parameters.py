"""The names, defaults and allowed values of parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from uhgf_jax._messages import unknown_name
from uhgf_jax._runtime.batches import is_opaque

Params = Mapping[str, Any]


class Domain(NamedTuple):
    """The values a parameter may take: above `low` (or at it, if `closed`) and up to `high`."""

    low: float
    high: float
    description: str
    closed: bool = False

    def contains(self, value: Any) -> Any:
        above = value >= self.low if self.closed else value > self.low
        return above & (value <= self.high) & (value < np.inf)


REAL = Domain(-np.inf, np.inf, "a finite number")
POSITIVE = Domain(0.0, np.inf, "positive and finite")
UNIT_INTERVAL = Domain(0.0, 1.0, "between 0 and 1", closed=True)


class Parameter(NamedTuple):
    """`kind` starts its name; `node` is its node, or its edge's child; `chosen` if a preset or user set the default."""

    default: float
    domain: Domain = REAL
    kind: str = ""
    node: str = ""
    chosen: bool = False


def checked_params(table: Mapping[str, Parameter], params: Params | None, *, batch: bool = False) -> dict[str, Any]:
    """`params`, with its names, shapes and (unless they are traced) values checked."""
    if params is None:
        return {}
    if not isinstance(params, Mapping):
        raise TypeError(f"params must be a dict from names to numbers, not {type(params).__name__}.")
    checked = {}
    for name, value in params.items():
        if name not in table:
            raise ValueError(unknown_name("parameter", name, table))
        traced = is_opaque(value)
        array: Any = value if traced else np.asarray(value)
        if array.dtype.kind not in "fiu":
            raise TypeError(f"The parameter {name} must be a real number, not {value!r}.")
        if array.ndim > batch:
            mend = "a number or a vector" if batch else "one number; for many use the batch_ functions or jax.vmap"
            raise ValueError(f"The parameter {name} has shape {array.shape}, but must be {mend}.")
        if not traced and not np.all(allowed := table[name].domain.contains(array)):
            index = int(np.argmin(allowed))
            place = f" at index {index}" if array.ndim else ""
            raise ValueError(
                f"The parameter {name} must be {table[name].domain.description}, not {array.flat[index]}{place}."
            )
        # Plain floats, so that the kind of number that a user passes never causes a new compilation.
        checked[name] = array if traced or array.ndim else float(array)
    return checked
