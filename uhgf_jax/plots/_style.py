"""Colours and axes that all the plots share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
PALETTE = BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#555555"


def panels(axes: Any, rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, list[Axes]]:
    """The user's axes, checked, or a new grid of panels of the given size in inches."""
    if axes is None:
        figsize = size[0] * columns, size[1] * rows + 0.4
        axes = plt.subplots(rows, columns, figsize=figsize, layout="constrained", **options)[1]
    flat = list(np.ravel(axes))
    if len(flat) != rows * columns or not all(isinstance(ax, Axes) for ax in flat):
        raise ValueError(f"This plot needs {rows * columns} Matplotlib axes, but got {len(flat)}. Or leave axes out.")
    for ax in flat:
        ax.spines[["top", "right"]].set_visible(False)
    return flat[0].get_figure(root=True), flat


def grid_panels(axes: Any, count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """In rows of up to `columns`."""
    if axes is not None or count <= columns:
        return panels(axes, 1, count, size)
    figure, flat = panels(None, -(-count // columns), columns, size)
    for spare in flat[count:]:
        spare.remove()
    return figure, flat[:count]


def shared_legend(axes: list[Axes]) -> None:
    """One legend, clear of the data, for these axes and any others of their figure that have asked for it."""
    figure: Any = axes[0].get_figure(root=True)
    entries = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legends[:] = [legend for legend in figure.legends if legend.get_gid() != "uhgf"]
    outside = "outside " * (type(figure.get_layout_engine()).__name__ == "ConstrainedLayoutEngine")
    columns = max(2, int(figure.get_figwidth() / 1.4))
    legend = figure.legend(
        entries.values(), entries, loc=f"{outside}lower center", ncols=columns, frameon=False, fontsize="small"
    )
    legend.set_gid("uhgf")


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4, frameon=False, fontsize="small", borderaxespad=0)


def name_ticks(ax: Axes, names: Any) -> None:
    """The user's names along the x axis, slanted where they would collide."""
    labels = list(map(str, names))
    slant: Any = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(
        range(len(labels)), labels, parse_math=False, **(slant if len(labels) * max(map(len, labels)) > 30 else {})
    )
