"""Gathers the models' log evidences into one table, and refuses those that cannot be compared."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.result import Result
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._models.agent import Agent


def _scored_data(fit: Any) -> dict[str, np.ndarray]:
    cohort = as_cohort(fit.trials)
    of_responses = isinstance(fit.model, Agent) or (fit.model is None and cohort.padded.responses is not None)
    counts = np.atleast_1d(fit.observations if isinstance(fit, Fit) else fit.diagnostics["observations"])
    return {
        subject: np.append(one.responses if of_responses else one.inputs, count)
        for subject, one, count in zip(cohort.subjects, cohort, counts, strict=True)
    }


def _discrete_columns(model: Any) -> list[bool | None]:
    """Whether each scored column has a probability rather than a density; None for the user's own response."""
    if not isinstance(model, Agent):
        return [values is not None for _, values in getattr(model, "_columns", ())]
    return list(model.response._discrete)


def refuse_density_against_probability(fits: Mapping[str, Any]) -> None:
    for (name, fit), (other_name, other) in combinations(fits.items(), 2):
        columns = zip(_discrete_columns(fit.model), _discrete_columns(other.model), strict=False)
        if any(set(pair) == {True, False} for pair in columns):
            raise ValueError(
                f"Of {name!r} and {other_name!r}, one treats the data as discrete and one as continuous, and a "
                "probability cannot be compared with a density. Fit both with the same kind of model."
            )


def _refuse_different_data(fits: Mapping[str, Any]) -> None:
    (first_name, first), *others = ((name, _scored_data(fit)) for name, fit in fits.items())
    for name, data in others:
        differing = [
            subject
            for subject in first | data
            if subject not in first
            or subject not in data
            or not np.array_equal(first[subject], data[subject], equal_nan=True)
        ]
        if differing:
            raise ValueError(
                f"Evidence compares only models of the same data, but {first_name!r} and {name!r} score different "
                f"data for subjects {listing(differing, 8)}. Fit both to the same subjects and responses."
            )


def _of_results(fits: Mapping[str, Any], criterion: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    for name, fit in fits.items():
        if not isinstance(fit, Result):
            raise TypeError("Give every model as a result of fit_posterior or fit_map, or every one as numbers.")
        if fit.log_evidence is None:  # type: ignore[attr-defined]
            raise TypeError(
                f"{name!r} comes from Markov chains, and such a Posterior has no evidence. Use fit_posterior."
            )
    refuse_density_against_probability(fits)
    _refuse_different_data(fits)
    sampled = [name for name, fit in fits.items() if not isinstance(fit, Fit)]
    if sampled and criterion != "log_evidence":
        raise ValueError(f"criterion={criterion!r} needs MAP fits, and {sampled[0]!r} is a posterior. Leave it out.")
    if 0 < len(sampled) < len(fits):
        warnings.warn(
            f"The evidence of {listing(name for name in fits if name not in sampled)} is Laplace's approximation, "
            "whose bias the others lack. Use fit_posterior for all.",
            FitWarning,
            stacklevel=4,
        )
    for name in sampled:
        if unsettled := list(fits[name].to_dataframe().query("status == 'unsettled'")["subject"]):
            warnings.warn(
                f"The evidence of {name!r} is unsettled for subjects {listing(unsettled, 8)}, and may be off by "
                "several nats. Check that the result holds without them.",
                FitWarning,
                stacklevel=4,
            )

    def table(values: Mapping[str, Any]) -> pd.DataFrame:
        columns = {name: pd.Series(values[name], fit.subjects or ["1"], float) for name, fit in fits.items()}
        return pd.DataFrame(columns, next(iter(columns.values())).index)

    scale = 1.0 if criterion == "log_evidence" else -0.5
    errors = table({name: getattr(fit, "log_evidence_se", 0.0) for name, fit in fits.items()}) if sampled else None
    return table({name: scale * getattr(fit, criterion) for name, fit in fits.items()}), errors


def evidence_tables(fits: Any, criterion: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The evidences, and their Monte Carlo errors if any has one: a row a subject, a column a model."""
    require_choice("criterion", criterion, ("log_evidence", "bic", "aic"))
    if not isinstance(fits, Mapping | pd.DataFrame) or len(fits.keys()) < 2:
        raise ValueError("compare_models needs two or more named models, as in {'hgf': fit, 'delta': other_fit}.")
    errors = None
    if isinstance(fits, pd.DataFrame) or all(isinstance(values, pd.Series) for values in fits.values()):
        table = pd.DataFrame(fits if isinstance(fits, pd.DataFrame) else dict(fits)).astype(float)
    elif any(isinstance(fit, Result) for fit in fits.values()):
        table, errors = _of_results(fits, criterion)
    else:
        table = pd.DataFrame({name: np.atleast_1d(np.asarray(values, float)) for name, values in fits.items()})
        table = table.rename(lambda row: str(row + 1))
    labels = {"index": "subject", "columns": "model"}
    return table.rename_axis(**labels), None if errors is None else errors.rename_axis(**labels)
