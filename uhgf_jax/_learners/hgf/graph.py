"""Checks that nodes and edges form a valid network, and finds the order in which to update it."""

from collections import Counter
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from uhgf_jax._learners.hgf.parts import (
    NODES,
    CategoricalInput,
    Category,
    ContinuousInput,
    Edge,
    Node,
    State,
    ValueCoupling,
    VolatilityCoupling,
)
from uhgf_jax._messages import listing, unknown_name
from uhgf_jax._spelling import argument

EdgeKind = TypeVar("EdgeKind", ValueCoupling, VolatilityCoupling)


def _cells(node: Node) -> list[Node]:
    return [Category(name, node) for name in node._cells] if isinstance(node, CategoricalInput) else [node]


class Graph:
    """A checked network's connections. Edges are sorted, so the order they came in changes no result.

    A categorical input is held as its cells, which share a column.
    """

    def __init__(self, nodes: Sequence[Node], edges: Sequence[Edge]) -> None:
        _check_kinds(nodes, edges)
        self.nodes = {cell.name: cell for node in nodes for cell in _cells(node)}
        self.observed = [node for node in nodes if not isinstance(node, State)]
        self.tables = [node for node in nodes if isinstance(node, CategoricalInput)]
        self.columns = {cell.name: column for column, node in enumerate(self.observed) for cell in _cells(node)}
        self.inputs = tuple(self.columns)
        self.states = tuple(node.name for node in nodes if isinstance(node, State))
        self.edges = sorted(edges, key=lambda edge: (edge.child, edge.parent))
        self._check_edges()
        self._check_inputs()
        self.update_order = self._children_first()
        self.inputs_below = {name: {name} for name in self.inputs}
        for name in self.update_order:
            self.inputs_below[name] = set().union(*(self.inputs_below[e.child] for e in self.edges if e.parent == name))

    def has_separate_children(self, parent: str, kind: type[EdgeKind]) -> bool:
        """Whether it has several of this kind, and no column informs two of them."""
        edges = self.to_children(parent, kind)
        below = [{self.columns[name] for name in self.inputs_below[edge.child]} for edge in edges]
        return len(below) > 1 and sum(map(len, below)) == len(set().union(*below))

    def to_parents(self, child: str, kind: type[EdgeKind]) -> list[EdgeKind]:
        return [edge for edge in self.edges if edge.child == child and isinstance(edge, kind)]

    def to_children(self, parent: str, kind: type[EdgeKind]) -> list[EdgeKind]:
        return [edge for edge in self.edges if edge.parent == parent and isinstance(edge, kind)]

    def shared_within_a_row(self, table: CategoricalInput) -> list[str]:
        """The states that are value parents of several categories which compete for one outcome."""
        rows = {cell: at // table.categories for at, cell in enumerate(table._cells)}
        counts = Counter((edge.parent, rows[edge.child]) for edge in self.edges if edge.child in rows)
        return sorted({parent for (parent, _), count in counts.items() if count > 1})

    def check_for_exact_modes(self, binary_update: str) -> None:
        for edge in filter(lambda edge: self.is_binary(edge.child), self.edges):
            if getattr(edge, "function", None) is not None:
                raise ValueError(
                    f"{argument('binary_update', binary_update)} needs a linear coupling from {edge.parent!r} to "
                    f"the binary input {edge.child!r}. Drop the function, or use "
                    f"{argument('binary_update', 'standard')}."
                )
            if binary_update != "joint" or not isinstance(cell := self.nodes[edge.child], Category):
                continue
            for other in self.to_children(edge.parent, ValueCoupling):
                if getattr(self.nodes[other.child], "of", None) != cell.of:
                    raise ValueError(
                        f"{argument('binary_update', 'joint')} finds the mode for the input {cell.of.name!r} alone, "
                        f"but its parent {edge.parent!r} is also a value parent of {other.child!r}. "
                        f"Give {other.child!r} a parent of its own, or use {argument('binary_update', 'mode')}."
                    )

    def is_binary(self, name: str) -> bool:
        """Whether its value parents set log-odds."""
        return not isinstance(self.nodes[name], State | ContinuousInput)

    def _check_edges(self) -> None:
        seen = set()
        for edge in self.edges:
            label = f"{type(edge).__name__}(child={edge.child!r}, parent={edge.parent!r})"
            for name in (edge.child, edge.parent):
                if name not in self.nodes:
                    raise ValueError(f"{label}: {unknown_name('node', name, self.nodes)}")
            if edge.parent in self.inputs:
                raise ValueError(f"{label}: the input {edge.parent!r} cannot be a parent. Parents are states.")
            if isinstance(edge, VolatilityCoupling) and self.is_binary(edge.child):
                raise ValueError(
                    f"{label}: the binary input {edge.child!r} has no noise variance to learn. "
                    "Make its value parent the volatility child."
                )
            if isinstance(edge, VolatilityCoupling) and (noise := getattr(self.nodes[edge.child], "noise", None)):
                raise ValueError(f"{label}: the covariate {noise!r} already gives that noise. Drop one of the two.")
            if isinstance(edge, ValueCoupling) and not (edge.function is None or callable(edge.function)):
                raise TypeError(f"{label}: function must be callable, such as jax.numpy.tanh, or None.")
            if label in seen:
                raise ValueError(f"{label} is a duplicate edge. Give it once.")
            seen.add(label)

    def _check_inputs(self) -> None:
        if not self.inputs:
            raise ValueError("The network has no input. Add a ContinuousInput or a BinaryInput.")
        for name in self.inputs:
            if not self.to_parents(name, ValueCoupling):
                raise ValueError(
                    f"The input {name!r} has no value parent. Add ValueCoupling(child={name!r}, parent=<state>)."
                )

    def _children_first(self) -> tuple[str, ...]:
        waits_for: dict[str, list[str]] = {name: [] for name in sorted(self.states)}
        for edge in self.edges:
            if edge.child in waits_for:
                waits_for[edge.parent].append(edge.child)
        _ordered(waits_for, "The edges form a cycle: {}. Remove one of them.")
        for edge in self.edges:
            if isinstance(edge, VolatilityCoupling) and edge.child in self.inputs:
                waits_for[edge.parent] += [link.parent for link in self.to_parents(edge.child, ValueCoupling)]
        return _ordered(
            waits_for,
            "The updates form a cycle: {}. An input's noise parent is updated from the posterior of that "
            "input's value parents, so it cannot be one of them or lie below them. Give the noise its own state.",
        )


def _ordered(waits_for: dict[str, list[str]], cycle_message: str) -> tuple[str, ...]:
    try:
        return tuple(TopologicalSorter(waits_for).static_order())
    except CycleError as error:
        raise ValueError(cycle_message.format(" -> ".join(error.args[1]))) from None


def _check_kinds(nodes: Sequence[Node], edges: Sequence[Edge]) -> None:
    for node in nodes:
        if not isinstance(node, (*NODES, Category)):
            raise TypeError(f"{node!r} is not a node. Use one of {listing(kind.__name__ for kind in NODES)}.")
    for edge in edges:
        if not isinstance(edge, Edge):
            raise TypeError(f"{edge!r} is not an edge. Use ValueCoupling or VolatilityCoupling.")
    names = [node.name for node in nodes]
    names += [name for node in nodes if isinstance(node, CategoricalInput) for name in {*node._names, *node._cells}]
    if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
        raise ValueError(f"Duplicate node names: {listing(map(repr, repeated))}. Give each node its own.")
