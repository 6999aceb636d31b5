"""The parameters that a graph's nodes and edges have."""

from collections.abc import Iterable, Iterator, Mapping

from uhgf_jax._learners.base.parameters import POSITIVE, REAL, Parameter, Params, checked_params
from uhgf_jax._learners.hgf.graph import Graph
from uhgf_jax._learners.hgf.parts import NoisyBinaryInput, ValueCoupling, VolatilityCoupling
from uhgf_jax._messages import listing, unknown_name

_STATE_DEFAULTS = {
    "mean0": 0.0,
    "variance0": 1.0,
    "omega": -4.0,
    "rho": 0.0,
    "lambda": 1.0,
    "phi": 0.0,
    "m": 0.0,
}


def _own_parameters(graph: Graph) -> Iterator[tuple[str, str, Parameter]]:
    """(name, what it belongs to, parameter), before any are tied."""
    for name, node in graph.nodes.items():
        if name in graph.states:
            defaults = _STATE_DEFAULTS
        elif isinstance(node, NoisyBinaryInput):
            defaults = {"eta0": 0.0, "eta1": 1.0} | ({} if node.noise else {"variance": 0.5})
        elif graph.is_binary(name) or getattr(node, "noise", None):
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
