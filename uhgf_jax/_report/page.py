"""Fills the report's templates. They escape everything, so ids, labels and file names stay text."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from uhgf_jax._analyses.planning.result import StudyPlan
from uhgf_jax._models.agent import Agent, learner_of
from uhgf_jax._report import sketches, tables, wording
from uhgf_jax._report.finding import finding
from uhgf_jax._report.methods import methods
from uhgf_jax._report.references import cited
from uhgf_jax._report.results import Results, Setting

_STRING_OR_COMMENT = re.compile(r"""("{3}.*?"{3}|'{3}.*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[ \t]*#[^\n]*""", re.DOTALL)


def _image(name: str, *arguments: Any, **options: Any) -> dict[str, Any]:
    import matplotlib.pyplot as plt

    from uhgf_jax import plots

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have every label in full
        figure, content = getattr(plots, name)(*arguments, **options), io.BytesIO()
        figure.savefig(content, format="png", dpi=170)
    plt.close(figure)
    return {"data": base64.b64encode(content.getvalue()).decode(), "width": round(96 * figure.get_figwidth())}


def _cells(frame: pd.DataFrame, *, own_columns: bool = False) -> dict[str, Any]:
    """`own_columns` are the user's names, and keep their underscores."""
    labels = [str(x) if own_columns else str(x).replace("_95", " 95%").replace("_", " ") for x in frame.columns]
    names = [x if isinstance(x, tuple) else (x,) for x in frame.index]
    rows = list(zip(names, frame.itertuples(index=False), strict=True))
    return {"head": [x or "" for x in frame.index.names], "labels": labels, "rows": rows}


def _subjects(results: Results) -> Iterator[dict[str, Any]]:
    fit, checks = results.fits[str(results.best)], results.checks
    flagged = {"at chance": checks.at_chance, "far worse than chance": checks.below_chance} if checks else {}
    assert results.trajectory is not None
    drawn = sketches.sketches(results.trajectory, fit.trials, learner_of(fit.model).input_names)
    params, intervals, converged = fit.params, fit.intervals, fit.converged
    for row, (subject, panels) in enumerate(zip(fit.subjects, drawn, strict=True)):
        flags = [label for label, people in flagged.items() if fit.trials.people[row] in people]
        yield {
            "id": subject,
            "flags": [fit.status[row].replace("_", " ")] * (not converged[row]) + flags,
            "values": [(name, params[name][row], *intervals[name][row]) for name in fit.free],
            "panels": panels,
            "ticks": sketches.trial_ticks(fit.trials.lengths[row]),
        }


def _named_groups(results: Results, setting: Setting) -> list[str]:
    formulas = results.hierarchy._design.formulas.values() if results.hierarchy else ()
    names = [name for formula in formulas for name, one in formula.variables.items() if one.is_few]
    compared = (setting.steps["compare"] or {}).get("group")
    return list(dict.fromkeys([*names, compared] if isinstance(compared, str) else names))


def _without_comments(text: str) -> str:
    kept = _STRING_OR_COMMENT.sub(lambda found: found[1] or "\0", text)
    return re.sub(r"\n{3,}", "\n\n", re.sub(r"(?m)^\0\n|\0", "", kept)).strip()


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": wording.number, "without_status": wording.without_status}
    helpers = {"image": _image, "cells": _cells, "subjects": _subjects, "named_groups": _named_groups}
    environment.globals |= helpers | {"tables": tables, "wording": wording, "sketches": sketches}
    environment.globals |= {"finding": finding, "methods": methods, "cited": cited}
    return environment.get_template(name)


def _sections(results: Results, setting: Setting | None) -> Any:
    fit = results.fits.get(str(results.best))
    known = {"results": results, "setting": setting, "fit": fit, "by_map": fit is not None and "starts" in fit.settings}
    return _template("sections.html").make_module(vars(results) | known)


def _filled(sections: Any, title: str, leading: Sequence[str], text: str) -> tuple[str, dict[str, Exception]]:
    parts, errors = {}, {}
    for name, heading in {"lead": "Summary", **sections.headings}.items():
        try:
            parts[name] = getattr(sections, f"{name}_section")().strip()
        except Exception as error:
            errors[heading] = error
    known = {"title": title, "parts": parts, "headings": sections.headings, "errors": errors, "leading": leading}
    return _template("report.html").render(known, study_file=_without_comments(text)), errors


def page(results: Results, setting: Setting) -> tuple[str, dict[str, Exception]]:
    """The report, and the error of each section that could not be made."""
    return _filled(_sections(results, setting), setting.title, results._leading, setting.text)


def plan_page(plan: StudyPlan, models: Mapping[str, Agent], title: str) -> tuple[str, dict[str, Exception]]:
    """The same for a plan."""
    sections = _template("plan.html").make_module({"plan": plan, "models": models})
    return _filled(sections, title, plan.warnings[: len(plan.failures)], "")


def overview(results: Results) -> str:
    """For a notebook."""
    return str(_sections(results, None).overview())
