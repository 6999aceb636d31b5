"""A plan's recovery against trials, and its power against people."""

from itertools import cycle, product
from typing import Any

from matplotlib.figure import Figure

from uhgf_jax._analyses.planning.result import ENOUGH_POWER, StudyPlan
from uhgf_jax.plots._style import GREY, PALETTE, grid_panels, shared_legend


def _styles(plan: StudyPlan) -> dict[str, dict[str, Any]]:
    # Matplotlib reads dollars as mathematics, and leaves a label that starts with an underscore out of the legend.
    return {
        task: {"color": colour, "label": " " + task.replace("$", r"\$"), "linestyle": line}
        for task, (line, colour) in zip(plan.tasks, cycle(product(("-", "-."), PALETTE)), strict=False)
    }


def forecast(plan: StudyPlan, *, axes: Any = None) -> Figure:
    """A plan's forecast recovery against trials, with the simulation's as a dot, on one axes for each parameter."""
    figure, flat = grid_panels(axes, len(plan.simulated.columns), 4, (2.9, 2.7))
    # The longest first, since a shorter task is often its beginning.
    styles = sorted(_styles(plan).items(), key=lambda item: -len(plan.tasks[item[0]]))
    for ax, name in zip(flat, plan.simulated.columns, strict=True):
        for task, style in styles:
            ax.plot(plan.curve.xs(task)[name], **style)
            ax.plot(len(plan.tasks[task]), plan.simulated.loc[task, name], "o", color=style["color"], clip_on=False)
        ax.set(xlabel="trials", xlim=(0, None), ylim=(0, 1))
        ax.set_title(name, fontsize="medium", parse_math=False)
    flat[0].set_ylabel("r of estimate with truth")
    shared_legend(flat)
    return figure


def power(plan: StudyPlan, *, axes: Any = None) -> Figure:
    """A plan's power against its size, within two Monte Carlo errors, on one axes for each effect."""
    if plan.power_curve is None:
        raise ValueError("This plan has no effect, and so no power. Give plan_study one.")
    figure, flat = grid_panels(axes, len(plan.settings["effect"]), 2, (5.8, 3.2))
    for ax, (name, size) in zip(flat, plan.settings["effect"].items(), strict=True):
        for task, style in _styles(plan).items():
            curve = plan.power_curve.xs(task).xs(name)
            ax.plot(curve["power"], **style)
            band = (curve["power"] + side * curve["se"] for side in (-2, 2))
            ax.fill_between(curve.index, *band, color=style["color"], alpha=0.2, linewidth=0)
        ax.plot(curve["on_true_values"], color=GREY, linestyle="--", label="without noise")
        ax.axhline(ENOUGH_POWER, color=GREY, linewidth=0.8, linestyle=":")
        who = "people a group" if plan.settings["icc"] is None else "people, with two sessions each"
        ax.set(xlabel=who, ylabel="power", xlim=(0, None), ylim=(0, 1.02))
        ax.set_title(f"A difference of {size:g} in {name}", fontsize="medium", parse_math=False)
    shared_legend(flat)
    return figure
