"""People's estimates by group and session."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uhgf_jax._analyses.hierarchy.design import Variable, cells_of
from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._learners.base.parameters import POSITIVE
from uhgf_jax.plots._style import BLUE, GREY, VERMILION, grid_panels, name_ticks, shared_legend

_POPULATION = "population, with its 95% interval"


def _dots(ax: Axes, places: np.ndarray, values: np.ndarray, cohort: Cohort) -> None:
    faint = float(np.clip(6.0 / np.sqrt(len(values)), 0.15, 0.7))
    for rows in (np.array(rows) for rows in cohort._rows_by_person.values() if len(rows) > 1):
        rows = rows[np.argsort(places[rows])]
        ax.plot(places[rows], values[rows], color=GREY, linewidth=0.5, alpha=0.4 * faint)
    ax.plot(places, values, "o", color=BLUE, markersize=3.5, markeredgewidth=0, alpha=faint, label="one person")


def _by_cell(ax: Axes, name: str, result: Any, values: np.ndarray, by: Sequence[str]) -> None:
    columns, cells = cells_of(cohort := result.trials, by)
    people = np.unique(cohort.people, return_inverse=True)[1]
    places = np.select(list(cells.values()), range(len(cells)), np.nan)
    _dots(ax, places - 0.25 + 0.3 * (people * 0.618 % 1), values, cohort)
    for place, (cell, inside) in enumerate(cells.items()):
        if isinstance(result, HierarchicalPosterior) and f"{name}_mean" in result.draws:
            draws, label = result._typical(name, dict(zip(columns, cell, strict=True))), _POPULATION
            low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
        elif (own := values[inside & np.isfinite(values)]).size:
            (low, middle, high), label = np.quantile(own, [0.25, 0.5, 0.75]), "median and quartiles"
        else:
            continue
        ax.plot([place + 0.2] * 2, [low, high], color=VERMILION, linewidth=2)
        ax.plot(place + 0.2, middle, "s", color=VERMILION, markersize=5, label=label)
    name_ticks(ax, [", ".join(cell) or "everyone" for cell in cells])
    ax.set_xlabel(", ".join(columns), parse_math=False)
    ax.set_xlim(-0.6, len(cells) - 0.4)


def _along(ax: Axes, name: str, result: Any, values: np.ndarray, attribute: str, variable: Variable) -> None:
    _dots(ax, variable.values, values, result.trials)
    grid = np.linspace(variable.distinct[0], variable.distinct[-1], 12)
    low, middle, high = np.quantile([result._typical(name, {attribute: x}) for x in grid], [0.025, 0.5, 0.975], axis=1)
    ax.fill_between(grid, low, high, color=VERMILION, alpha=0.2, linewidth=0)
    ax.plot(grid, middle, color=VERMILION, label=_POPULATION)
    ax.set_xlabel(attribute, parse_math=False)


def groups(result: Any, by: str | Sequence[str] | None = None, *, estimates: Any = None, axes: Any = None) -> Figure:
    """Each person's estimates by group and session, on one axes for each free parameter. A line joins their sessions.

    Args:
        result: A group fit, which gives each cell's interval; or a cohort's `Fit` or `Posterior`, for quartiles.
        by: The attributes that make the cells. By default those of the parameter's formula, or of any formula; where
            that has only quantities, the plot runs along the first.
        estimates: A fit whose estimates to show, in place of the group fit's shrunken ones.
    """
    if not isinstance(cohort := getattr(result, "trials", None), Cohort):
        raise TypeError("plots.groups takes the fit of a Cohort, or the result of fit_group.")
    params = (result if estimates is None else estimates._with_subjects_of(cohort)).params
    formulas = result._design.formulas if isinstance(result, HierarchicalPosterior) else {}
    everywhere = {attribute: one for formula in formulas.values() for attribute, one in formula.variables.items()}
    most = len(cells_of(cohort, [x for x, one in everywhere.items() if one.is_few] if by is None else as_names(by))[1])
    width = float(np.clip(1.6 + 0.45 * most, 3.0, 10.0))
    figure, flat = grid_panels(axes, len(result.free), max(int(10.5 / width), 1), (width, 2.9))
    for ax, name in zip(flat, result.free, strict=True):
        variables = formulas[name].variables if name in formulas else everywhere
        few = [attribute for attribute, one in variables.items() if one.is_few]
        if by is None and name in formulas and not few:
            _along(ax, name, result, params[name], *next(iter(variables.items())))
        else:
            _by_cell(ax, name, result, params[name], few if by is None else as_names(by))
        ax.set_ylabel(name, parse_math=False)
        if name in getattr(result.model, "_parameters", ()) and result.model._parameters[name].domain == POSITIVE:
            ax.set_yscale("log" if np.nanmax(params[name]) > 30 * np.nanmin(params[name]) else "linear")
    shared_legend(flat)
    return figure
