"""A learner's nodes and edges."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax.plots._style import BLUE, GREY, VERMILION, panels

_EDGES: dict[str, tuple[str, str, Any]] = {
    "value": ("value coupling", BLUE, "-"),
    "volatility": ("volatility coupling", VERMILION, "--"),
    "state": ("state behind an input", GREY, "-"),
}


def _layout(names: Sequence[str], links: list[tuple[str, str, str]]) -> dict[str, tuple[float, int]]:
    """Each node one row above its highest child, in the order of its children along the row."""
    children = {name: [child for child, parent, _ in links if parent == name] for name in names}
    row = dict.fromkeys(names, 0)
    for child, parent, _ in links:
        row[parent] = max(row[parent], row[child] + 1)
    places: dict[str, tuple[float, int]] = {}
    for level in range(max(row.values()) + 1):
        members = [name for name in names if row[name] == level]
        members.sort(key=lambda name: sum(places[child][0] for child in children[name]) / max(len(children[name]), 1))
        places |= {name: (column - 0.5 * (len(members) - 1), level) for column, name in enumerate(members)}
    return places


def network(network: Learner, *, axes: Any = None) -> Figure:
    """The graph, on one axes: inputs as squares, states as circles, and arrows from parents to children."""
    if not isinstance(network, Learner):
        raise TypeError(
            f"Expected a Network or another Learner, not {type(network).__name__}. For an Agent, pass agent.learner."
        )
    links = network._links
    places = _layout(network._node_names, links)
    reach, top = max(x for x, _ in places.values()) + 0.6, max(y for _, y in places.values())
    figure, (ax,) = panels(axes, 1, 1, (max(4.0, 2.6 * reach), 1.1 * (top + 1)))
    boxes = {}
    for name, place in places.items():
        shape, fill = ("square,pad=0.6", "#E5E5E5") if name in network.input_names else ("circle,pad=0.6", "white")
        label = ax.text(*place, name, ha="center", va="center", bbox={"boxstyle": shape, "fc": fill, "ec": GREY})
        boxes[name] = label.get_bbox_patch()
    for child, parent, kind in links:
        _, colour, style = _EDGES[kind]
        doubled = sum(link[:2] == (child, parent) for link in links) > 1
        bend = 0.0
        if doubled or places[parent][1] - places[child][1] > 1:
            bend = -0.35 if kind == "volatility" else 0.35
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "linestyle": style,
            "connectionstyle": f"arc3,rad={bend}",
        }
        arrow |= {"patchA": boxes[parent], "patchB": boxes[child], "linewidth": 1.4}
        ax.annotate("", places[child], places[parent], arrowprops=arrow, zorder=4)
    used = [look for kind, look in _EDGES.items() if any(link[2] == kind for link in links)]
    handles = [Line2D([], [], label=label, color=colour, linestyle=style) for label, colour, style in used]
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize="small")
    ax.set(xlim=(-reach, reach), ylim=(-0.4, top + 0.4))
    ax.set_axis_off()
    return figure
