"""The tables that only the report has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.hierarchy.design import cells_of
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._inference.priors import is_free
from uhgf_jax._inference.target import Problem
from uhgf_jax._report.results import Agreement
from uhgf_jax._report.wording import meanings, number, prior_text, span, who


def data_rows(problem: Problem) -> dict[str, str]:
    cohort, missed = problem.cohort, problem.cohort.lengths - problem.observations
    series = "session" if cohort._has_sessions else "person"
    rows = {"Who": who(cohort), "Trials": f"{cohort.lengths.sum()} in all; {span(cohort.lengths)} a {series}"}
    if missed.any():
        rows["Missed or unscored"] = f"{missed.sum()} in all; at most {missed.max()} for one {series}"
    return rows


def attribute_rows(cohort: Cohort) -> dict[str, str]:
    """How many people have each value."""
    found = {}
    for name, values in cohort.attributes.items():
        counts = pd.Series(cohort.people).groupby(values, dropna=False).nunique()
        if values.dtype.kind in "iuf" and len(counts) > 6:
            found[name] = f"from {np.nanmin(values):g} to {np.nanmax(values):g}"
        else:
            shown = [f"{'missing' if pd.isna(x) or x == '' else number(x)} ({n})" for x, n in counts.head(12).items()]
            found[name] = ", ".join(shown) + f" and {len(counts) - 12} more" * (len(counts) > 12)
    return found


def parameter_rows(problem: Problem) -> tuple[list[tuple[str, str, str]], list[tuple[str, str]]]:
    """Each free parameter with its meaning and prior; and each fixed one with its value."""
    lines, defaults, first = meanings(problem.model), problem.model.default_params, problem.priors[0]
    texts = {
        name: prior_text([own.get(name, defaults[name]) for own in problem.priors]) for name in first | dict(defaults)
    }
    free = [(name, lines.get(name, ""), text) for name, text in texts.items() if is_free(first.get(name))]
    return free, [(name, text) for name, text in texts.items() if not is_free(first.get(name))]


def estimates(fit: Any, by: Sequence[str]) -> pd.DataFrame:
    """The series' own estimates, by parameter and by cell of these attributes and of sessions."""
    rows, people, (columns, cells) = {}, np.array(fit.trials.people), cells_of(fit.trials, by)
    for name in fit.free:
        values, widths = fit.params[name], np.diff(fit.intervals[name])[:, 0]
        for cell, inside in cells.items():
            if (own := inside & np.isfinite(values)).any():
                quartiles = np.quantile(values[own], [0.5, 0.25, 0.75])
                rows[name, *cell] = [len(set(people[own])), *quartiles, pd.Series(widths[own]).median()]
    labels = ["people", "median", "lower quartile", "upper quartile", "typical interval width"]
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["parameter", *columns]), labels)


def agreements(found: Agreement) -> pd.DataFrame:
    rows = []
    for name in found.names:
        theirs, ours = found.table[f"{name}_published"], found.table[name]
        gaps, varies = (ours - theirs).abs(), ours.count() > 2 and min(ours.nunique(), theirs.nunique()) > 1
        rows.append([ours.corr(theirs) if varies else np.nan, gaps.median(), gaps.max()])
    labels = ["correlation", "median difference", "largest difference"]
    return pd.DataFrame(rows, pd.Index(found.names, name="parameter"), labels)


def disagreements(found: Agreement) -> pd.DataFrame:
    own = found.table[found.table["differs"]]
    pairs = {
        name: [f"{number(theirs)}, {number(ours)}" for theirs, ours in own[[f"{name}_published", name]].to_numpy()]
        for name in found.names
    }
    heights = own[["log_joint_published", "log_joint"]].to_numpy()
    pairs["log joint"] = [
        f"{x:.2f}, {y:.2f}".replace("-inf", "impossible").replace("-", "\N{MINUS SIGN}") for x, y in heights
    ]
    pairs["higher"] = list(own["higher"])
    if own["second_mode"].any():
        pairs["second mode"] = ["found" if x else "" for x in own["second_mode"]]
    return pd.DataFrame(pairs, own.index)


def _with_interval(row: Any) -> str:
    return f"{number(row['median'])} ({number(row['lower_95'])} to {number(row['upper_95'])})"


def reliability(group: Any) -> pd.DataFrame:
    summary = group.summary()
    kinds = {"icc": "ICC", "sd": "SD between people", "sd_within": "SD between sessions"}
    names = [name for name in group.free if f"{name}_icc" in group.draws]
    rows = [[_with_interval(summary.loc[f"{name}_{kind}"]) for kind in kinds] for name in names]
    return pd.DataFrame(rows, pd.Index(names, name="parameter"), list(kinds.values()))


def population(group: Any) -> pd.DataFrame:
    table = group.summary().round({"ess": 0})
    table["r_hat"] = table["r_hat"].map("{:.3f}".format)
    return table.drop(columns=[] if group.divergences else "divergences").rename(
        columns={"ess": "ESS", "r_hat": "R-hat"}
    )


def cells(group: Any) -> list[pd.DataFrame]:
    """A table for each formula."""
    found: dict[Any, dict[str, pd.DataFrame]] = {}
    for name, formula in group._design.formulas.items():
        found.setdefault(formula, {})[name] = group.cells(name)[["median", "lower_95", "upper_95", "people"]]
    return [pd.concat(own, names=["parameter"]).dropna(axis=1) for own in found.values()]


def rival_effects(groups: dict[str, Any]) -> pd.DataFrame:
    table = pd.concat({name: group.effects() for name, group in groups.items()}, names=["model"])
    return table.drop(columns=["mean", "sd"]).round({"probability_of_sign": 3})
