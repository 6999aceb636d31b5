"""Finds the nodes that have the same form, so that they are updated as one array and the program does not grow."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from uhgf_jax._learners.hgf.graph import Graph
from uhgf_jax._learners.hgf.parts import Category, Edge
from uhgf_jax._runtime.primitives import FEWEST_STACKED


def _form(graph: Graph, branch: list[str]) -> Hashable:
    """Equal for branches that differ only in their nodes' names."""
    place = {name: str(at) for at, name in enumerate(branch)}
    edges = [edge for edge in graph.edges if edge.child in place or edge.parent in place]
    if any(edge.child not in place for edge in edges):
        return branch[0]  # a scalar cannot take an array as its parent
    links = frozenset(
        (type(edge), place[edge.child], place.get(edge.parent, edge.parent), id(getattr(edge, "function", None)))
        for edge in edges
    )
    return replace(graph.nodes[branch[0]], name="_"), links


def _groups(graph: Graph) -> dict[str, tuple[str, ...]]:
    """A branch is an input and the states that it alone informs. Like branches have their nodes side by side."""
    alike: dict[Hashable, list[list[str]]] = {}
    for leaf in graph.inputs:
        branch = [leaf, *(name for name in graph.states if graph.inputs_below[name] == {leaf})]
        alike.setdefault(_form(graph, branch), []).append(branch)
    # Categories are normalised as a vector in any case.
    many = [
        each
        for each in alike.values()
        if len(each) >= (2 if isinstance(graph.nodes[each[0][0]], Category) else FEWEST_STACKED)
    ]
    return {names[0]: names for branches in many for names in zip(*branches, strict=True)}


class Siblings:
    """A graph in which the first of each group of like nodes stands for them all, as a vector.

    Attributes:
        groups: The name that stands for a group, to its members' names.
        graph: The graph without the other members.
        stacked: The groups as the beliefs have them, where a categorical input is its categories.
    """

    def __init__(self, whole: Graph) -> None:
        self.groups = _groups(whole)
        others = {name for names in self.groups.values() for name in names[1:]}
        nodes = [node for name, node in whole.nodes.items() if name not in others]
        self.graph = Graph(nodes, [edge for edge in whole.edges if edge.child not in others]) if others else whole
        self.stacked = {name: each for name, each in self.groups.items() if not isinstance(whole.nodes[name], Category)}
        self.stacked |= {table._names[0]: table._names for table in whole.tables}

    def members(self, name: str) -> tuple[str, ...]:
        return self.groups.get(name, (name,))

    def shape(self, name: str) -> tuple[int, ...]:
        return (len(self.groups[name]),) if name in self.groups else ()

    def converge(self, edge: Edge) -> bool:
        """Whether a group of children shares this one parent."""
        return edge.child in self.groups and edge.parent not in self.groups

    def has_own_columns(self, name: str) -> bool:
        """Whether this is a group, each of whose members is informed by a column of its own."""
        leaves = [self.graph.nodes[leaf] for leaf in self.graph.inputs_below[name]]
        return name in self.groups and not isinstance(leaves[0], Category)

    def row_length(self, name: str) -> int | None:
        """For a group that follows every cell of a table of transitions, how many cells a trial informs."""
        for leaf in self.graph.inputs_below[name]:
            node = self.graph.nodes[leaf]
            if isinstance(node, Category) and node.of.transitions and self.members(leaf) == node.of._cells:
                return node.of.categories
        return None

    def part(self, name: str, vector: Array, places: Mapping[str, int]) -> Array:
        """A node's entry of a vector, or its group's entries."""
        at = [places[member] for member in self.members(name)]
        if name not in self.groups:
            return vector[at[0]]
        return vector[at[0] : at[-1] + 1] if at[-1] - at[0] < len(at) else jnp.stack([vector[one] for one in at])

    def joined(self, names: Sequence[str], parts: Mapping[str, Any]) -> Array:
        """The vector with an entry for each of `names`, from the `parts` of those that stand for them."""
        if self.groups.get(names[0]) == tuple(names):
            return parts[names[0]]
        entries = {name: part for name, part in parts.items() if name not in self.groups}
        for name in parts.keys() - entries.keys():
            entries |= zip(self.groups[name], jnp.unstack(parts[name]), strict=True)
        return jnp.stack([entries[name] for name in names])
