"""The names, defaults and allowed values of parameters."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._networks.graph import Graph
from uhgf_jax._networks.parts import ValueCoupling, VolatilityCoupling
from uhgf_jax._runtime.batches import is_opaque

Params = Mapping[str, Any]

_STATE_DEFAULTS = {
    "mean0": 0.0,
    "variance0": 1.0,
    "omega": -4.0,
    "rho": 0.0,
    "lambda": 1.0,
    "phi": 0.0,
    "m": 0.0,
}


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


def _own_parameters(graph: Graph) -> Iterator[tuple[str, str, Parameter]]:
    """(name, what it belongs to, parameter), before any are tied."""
    for name in graph.nodes:
        if name in graph.states:
            defaults = _STATE_DEFAULTS
        elif graph.is_binary(name):
            defaults = {}
        else:
            defaults = {"omega": 0.0} if graph.to_parents(name, VolatilityCoupling) else {"variance": 1.0}
        for kind, default in defaults.items():
            domain = POSITIVE if kind.startswith("variance") else REAL
            yield f"{kind}_{name}", f"node {name!r}", Parameter(default, domain, kind, name)
        for edge in graph.edges:
            if edge.child == name:
                kind = "alpha" if isinstance(edge, ValueCoupling) else "kappa"
                owner = f"the edge from {name!r} to {edge.parent!r}"
                yield f"{kind}_{name}_{edge.parent}", owner, Parameter(1.0, REAL, kind, name)


def network_parameters(
    graph: Graph, tied: Mapping[str, Iterable[str]], defaults: Params
) -> tuple[dict[str, Parameter], dict[str, str]]:
    """The parameters that users see, and for each node's or edge's own name, the one that supplies it."""
    own: dict[str, Parameter] = {}
    owners: dict[str, str] = {}
    for name, owner, parameter in _own_parameters(graph):
        if name in own:
            raise ValueError(f"The parameter name {name!r} collides: {owners[name]} and {owner}. Rename a node.")
        own[name], owners[name] = parameter, owner

    source = {name: name for name in own}
    taken: set[str] = set()
    for shared, members in tied.items():
        members = list(members)
        for member in members:
            if member not in own:
                raise ValueError(f"In tied[{shared!r}]: {unknown_name('parameter', member, own)}")
            if member in taken:
                raise ValueError(f"The parameter {member!r} is tied twice. List it under one shared name.")
            source[member] = shared
            taken.add(member)
        if len({own[member].kind for member in members}) != 1:
            raise ValueError(f"tied[{shared!r}] must list parameters of one kind, not: {listing(members)}.")
        if not shared.isidentifier() or (shared in own and shared not in members):
            raise ValueError(
                f"The shared name {shared!r} collides with another parameter or is no identifier. Choose another."
            )

    table: dict[str, Parameter] = {}
    for name, parameter in own.items():
        table.setdefault(source[name], parameter)
    for name, value in checked_params(table, defaults).items():
        table[name] = table[name]._replace(default=float(value), chosen=True)
    return table, source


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
