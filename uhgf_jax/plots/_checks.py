"""A model's predictions beside what people did."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from uhgf_jax._messages import require_choice
from uhgf_jax.plots._style import BLUE, GREY, VERMILION, grid_panels, shared_legend

if TYPE_CHECKING:
    import pandas as pd

    from uhgf_jax._analyses.checks.behaviour import Checks

_TITLES = {
    "over_trials": "Over trials",
    "around_reversals": "Around changes in the schedule",
    "switching": "After wins and losses",
    "calibration": "Calibration",
    "autocorrelation": "Autocorrelation of residuals",
    "time_quantiles": "Quantiles of response times",
    "against_chance": "Each subject against chance",
}
_MOST_NAMED = 6


def _beside_prediction(ax: Axes, check: str, measure: str, rows: pd.DataFrame) -> None:
    x = rows.index.to_numpy()
    if check == "switching":
        ax.vlines(x, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, linewidth=40)
        ax.plot(x, rows["predicted"], "_", color=BLUE, markersize=40)
        ax.set(xlim=(-0.7, 1.7), ylim=(0, 1.02))
    else:
        ax.fill_between(
            x, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, linewidth=0, label="95% predictive band"
        )
        ax.plot(x, rows["predicted"], color=BLUE, linewidth=1.2, label="model")
        ax.set_xlabel(str(rows.index.name))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=check not in ("calibration", "time_quantiles")))
    ax.plot(x, rows["observed"], "o", color="black", markersize=1.8 if len(x) > 40 else 3.5, label="observed")
    guide: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
    if check == "around_reversals":
        ax.axvline(-0.5, **guide)
    elif check == "autocorrelation":
        ax.axhline(0, **guide)
    ax.set_ylabel(f"r of {measure}" if check == "autocorrelation" else measure.replace(": ", ":\n"))


def _subjects(ax: Axes, checks: Checks) -> None:
    ranked = checks.against_chance.dropna().sort_values("advantage")
    place, plain = np.arange(1, len(ranked) + 1), np.ones(len(ranked), bool)
    for label, marker, people in (
        ("at chance", "x", checks.at_chance),
        ("far worse than chance", "v", checks.below_chance),
    ):
        if (flagged := ranked.index.isin(people)).any():
            ax.plot(place[flagged], ranked["advantage"][flagged], marker, color=VERMILION, label=label)
            plain &= ~flagged
    ax.plot(place[plain], ranked["advantage"][plain], "o", color="black", markersize=3.5)
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    if 0 < np.sum(~plain) <= _MOST_NAMED:
        names = "\n".join(name[:24] for name in ranked.index[~plain])
        ax.text(
            0.03, 0.97, names, color=VERMILION, va="top", fontsize="small", transform=ax.transAxes, parse_math=False
        )
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="subjects, in order", ylabel="nats better than chance")


def checks(checks: Checks, which: str | Sequence[str] | None = None, *, axes: Any = None) -> Figure:
    """The observed behaviour on the model's predictive band: one axes for each check and measure.

    `which` names some of the tables of `Checks`; by default all that apply are drawn.
    """
    names = list(_TITLES) if which is None else [which] if isinstance(which, str) else list(which)
    shown: list[tuple[str, Any]] = []
    for name in names:
        require_choice("check", name, _TITLES)
        shown += [(name, x) for x in ([None] if name == "against_chance" else getattr(checks, name).index.unique(0))]
    if not shown:
        raise ValueError(f"{', '.join(names)} does not apply to these responses. Draw another check.")
    figure, flat = grid_panels(axes, len(shown), 3, (3.5, 2.6))
    for ax, (name, measure) in zip(flat, shown, strict=True):
        if measure is None:
            _subjects(ax, checks)
        else:
            _beside_prediction(ax, name, measure, getattr(checks, name).loc[measure])
        title = _TITLES[name]
        if name == "around_reversals" and checks.schedule_estimated:
            title = "Around estimated changes"
            ax.set_xlabel("trials since the estimated change")
        ax.set_title(title, fontsize="medium", loc="left")
    shared_legend(flat)
    return figure
