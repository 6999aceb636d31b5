"""Checks that nodes and edges form a valid network, and finds the order in which to update it."""

from collections import Counter
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from uhgf_jax._learners.hgf.parts import (
    BinaryInput,
    ContinuousInput,
    Edge,
    Node,
    State,
    ValueCoupling,
    VolatilityCoupling,
)
from uhgf_jax._messages import listing, unknown_name

EdgeKind = TypeVar("EdgeKind", ValueCoupling, VolatilityCoupling)


class Graph:
    """A checked network's connections. Edges are sorted, so the order they came in changes no result."""

    def __init__(self, nodes: Sequence[Node], edges: Sequence[Edge]) -> None:
        _check_kinds(nodes, edges)
        self.nodes = {node.name: node for node in nodes}
        self.inputs = tuple(node.name for node in nodes if not isinstance(node, State))
        self.states = tuple(node.name for node in nodes if isinstance(node, State))
        self.edges = sorted(edges, key=lambda edge: (edge.child, edge.parent))
        self._check_edges()
        self._check_inputs()
        self.update_order = self._children_first()
        self.inputs_below = {name: {name} for name in self.inputs}
        for name in self.update_order:
            self.inputs_below[name] = set().union(*(self.inputs_below[e.child] for e in self.edges if e.parent == name))
        self.shares_volatility = any(map(self.has_separate_volatility_children, self.states))

    def has_separate_volatility_children(self, parent: str) -> bool:
        """Whether it has several, and no input informs two of them."""
        below = [self.inputs_below[edge.child] for edge in self.to_children(parent, VolatilityCoupling)]
        return len(below) > 1 and sum(map(len, below)) == len(set().union(*below))

    def to_parents(self, child: str, kind: type[EdgeKind]) -> list[EdgeKind]:
        return [edge for edge in self.edges if edge.child == child and isinstance(edge, kind)]

    def to_children(self, parent: str, kind: type[EdgeKind]) -> list[EdgeKind]:
        return [edge for edge in self.edges if edge.parent == parent and isinstance(edge, kind)]

    def is_binary(self, name: str) -> bool:
        return isinstance(self.nodes[name], BinaryInput)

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
                    f"{label}: the binary input {edge.child!r} has no noise variance. "
                    "Make its value parent the volatility child."
                )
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
        if not isinstance(node, State | ContinuousInput | BinaryInput):
            raise TypeError(f"{node!r} is not a node. Use State, ContinuousInput or BinaryInput.")
    for edge in edges:
        if not isinstance(edge, Edge):
            raise TypeError(f"{edge!r} is not an edge. Use ValueCoupling or VolatilityCoupling.")
    if repeated := [name for name, count in Counter(node.name for node in nodes).items() if count > 1]:
        raise ValueError(f"Duplicate node names: {listing(map(repr, repeated))}. Give each node its own.")
