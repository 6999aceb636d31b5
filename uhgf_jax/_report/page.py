"""Fills the report's template. It escapes everything, so ids, labels and file names stay text."""

import base64
import io
import re
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from uhgf_jax import plots
from uhgf_jax._models.agent import learner_of
from uhgf_jax._models.likelihood import scored_trials
from uhgf_jax._report import sketches
from uhgf_jax._report.methods import methods, model_text, prior_rows
from uhgf_jax._report.results import StudyResults

# A status's name is for programs. The sentence after it says the same in words.
_STATUS = re.compile(r"\b(?:[a-z]+(?:_[a-z]+)+|runaway|unsettled|divergences)( \(subjects .*?\))?: (?=[A-Z])")


def _image(name: str, *arguments: Any) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have every label in full
        figure, content = getattr(plots, name)(*arguments), io.BytesIO()
        figure.savefig(content, format="png", dpi=170)
    plt.close(figure)
    return {"data": base64.b64encode(content.getvalue()).decode(), "width": round(96 * figure.get_figwidth())}


def _number(value: Any) -> str:
    if isinstance(value, str):
        return value
    if np.isnan(value):
        return "\N{EN DASH}"
    text = (
        f"{value:.0f}"
        if abs(value) < 1e15 and value == round(value)
        else f"{value:.1f}"
        if 100 <= abs(value) < 1e6
        else f"{value:.3g}"
    )
    return text.replace("-", "\N{MINUS SIGN}")


def _cells(frame: pd.DataFrame, *, own_columns: bool = False) -> dict[str, Any]:
    """`own_columns` are the user's names, and keep their underscores."""
    labels = [str(x) if own_columns else str(x).replace("_95", " 95%").replace("_", " ") for x in frame.columns]
    rows = [
        (x if isinstance(x, tuple) else (x,), values)
        for x, values in zip(frame.index, frame.itertuples(index=False), strict=True)
    ]
    return {"head": [x or "" for x in frame.index.names], "labels": labels, "rows": rows}


def _spread(fit: Any) -> pd.DataFrame:
    rows = {}
    for name in fit.free:
        low, middle, high = np.nanquantile(fit.params[name], [0.25, 0.5, 0.75])
        width = pd.Series(np.diff(fit.intervals[name])[:, 0]).median()
        rows[name] = {"median": middle, "lower quartile": low, "upper quartile": high, "typical interval width": width}
    return pd.DataFrame(rows).T.rename_axis("parameter")


def _attributes(cohort: Any) -> dict[str, str]:
    found = {}
    for name, values in cohort.attributes.items():
        counts = pd.Series(values).value_counts().sort_index()
        if values.dtype.kind in "iuf" and len(counts) > 6:
            found[name] = f"from {np.nanmin(values):g} to {np.nanmax(values):g}"
        else:
            found[name] = ", ".join(f"{_number(x) or 'missing'} ({count})" for x, count in counts.head(12).items())
    return found


def _subjects(results: StudyResults) -> list[dict[str, Any]]:
    fit, guessing = results.fits[results.best], set(results.checks.at_chance if results.checks else ())
    drawn = sketches.sketches(results.trajectory, fit.trials, learner_of(fit.model).input_names)
    params, intervals = fit.params, fit.intervals
    return [
        {
            "id": subject,
            "flags": [fit.status[row].replace("_", " ")] * (not fit.converged[row])
            + ["at chance"] * (subject in guessing),
            "values": [(name, params[name][row], *intervals[name][row]) for name in fit.free],
            "panels": panels,
        }
        for row, (subject, panels) in enumerate(zip(fit.subjects, drawn, strict=True))
    ]


def page(results: StudyResults, title: str, study_file: str, notes: list[str], schedule: str | None) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    best = results.fits[results.best]
    paragraph, references = methods(results, schedule)
    models = [
        {
            "name": name,
            "text": model_text(fit),
            "priors": prior_rows(fit),
            "free": len(fit.free),
            "converged": fit.converged.sum(),
        }
        for name, fit in results.fits.items()
    ]
    return template.render(
        vars(results),
        title=title,
        study_file=study_file,
        notes=notes,
        warnings=[_STATUS.sub(lambda found: f"{found[1].strip()} " if found[1] else "", x) for x in results.warnings],
        fit=best,
        by_map="starts" in best.settings,
        scored=scored_trials(best.model, best.trials.padded).sum(axis=1),
        attributes=_attributes(best.trials),
        models=models,
        spread=_spread(best),
        subjects=_subjects(results),
        size=(sketches.WIDTH, sketches.HEIGHT),
        paragraph=paragraph,
        references=references,
        image=_image,
        cells=_cells,
    )
