"""A network's nodes and edges."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._learners.hgf.parts import ValueCoupling, VolatilityCoupling
from uhgf_jax.plots._style import BLUE, GREY, VERMILION, panels

_EDGES: dict[type, tuple[str, str, Any]] = {
    ValueCoupling: ("value coupling", BLUE, "-"),
    VolatilityCoupling: ("volatility coupling", VERMILION, "--"),
}


def _layout(network: Network) -> dict[str, tuple[float, int]]:
    """Each node one row above its highest child, in the order of its children along the row."""
    graph = network._graph
    children = {name: [edge.child for edge in graph.edges if edge.parent == name] for name in graph.nodes}
    row: dict[str, int] = {}
    for name in (*graph.inputs, *graph.update_order):
        row[name] = 1 + max((row[child] for child in children[name]), default=-1)
    places: dict[str, tuple[float, int]] = {}
    for level in range(max(row.values()) + 1):
        members = [name for name in graph.nodes if row[name] == level]
        members.sort(key=lambda name: sum(places[child][0] for child in children[name]) / max(len(children[name]), 1))
        places |= {name: (column - 0.5 * (len(members) - 1), level) for column, name in enumerate(members)}
    return places


def network(network: Network, *, axes: Any = None) -> Figure:
    """The graph, on one axes: inputs as squares, states as circles, and arrows from parents to children."""
    if not isinstance(network, Network):
        raise TypeError(f"Expected a Network, not {type(network).__name__}. For an Agent, pass agent.learner.")
    places = _layout(network)
    reach, top = max(x for x, _ in places.values()) + 0.6, max(y for _, y in places.values())
    figure, (ax,) = panels(axes, 1, 1, (max(4.0, 2.6 * reach), 1.1 * (top + 1)))
    boxes = {}
    for name, place in places.items():
        shape, fill = ("square,pad=0.6", "#E5E5E5") if name in network.input_names else ("circle,pad=0.6", "white")
        label = ax.text(*place, name, ha="center", va="center", bbox={"boxstyle": shape, "fc": fill, "ec": GREY})
        boxes[name] = label.get_bbox_patch()
    for edge in network.edges:
        _, colour, style = _EDGES[type(edge)]
        doubled = sum((other.child, other.parent) == (edge.child, edge.parent) for other in network.edges) > 1
        bend = 0.0
        if doubled or places[edge.parent][1] - places[edge.child][1] > 1:
            bend = 0.35 if isinstance(edge, ValueCoupling) else -0.35
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "linestyle": style,
            "connectionstyle": f"arc3,rad={bend}",
        }
        arrow |= {"patchA": boxes[edge.parent], "patchB": boxes[edge.child], "linewidth": 1.4}
        ax.annotate("", places[edge.child], places[edge.parent], arrowprops=arrow, zorder=4)
    used = [look for kind, look in _EDGES.items() if any(isinstance(edge, kind) for edge in network.edges)]
    handles = [Line2D([], [], label=label, color=colour, linestyle=style) for label, colour, style in used]
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize="small")
    ax.set(xlim=(-reach, reach), ylim=(-0.4, top + 0.4))
    ax.set_axis_off()
    return figure
