"""Gathers the models' log evidences into one table, and refuses those that cannot be compared."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.comparison.scoring import measures, scored_values
from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.result import Result
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._models.agent import Model, check_trials, learner_of
from uhgf_jax._spelling import argument, either, function

Candidates = Mapping[str, tuple[Any, Cohort]]


def _differing(first: Mapping[Any, Any], second: Mapping[Any, Any]) -> list[Any]:
    both = first.keys() & second.keys()
    return [x for x in {**first, **second} if x not in both or not np.array_equal(first[x], second[x], equal_nan=True)]


def _by_series(model: Model | None, cohort: Cohort, *, masked: bool) -> dict[str, np.ndarray]:
    rows = zip(cohort.subjects, scored_values(model, cohort, masked=masked), cohort.lengths, strict=True)
    return {subject: values[:length] for subject, values, length in rows}


def _different_data(first: str, second: str, subjects: list[str]) -> ValueError:
    return ValueError(
        f"Evidence compares only models of the same data, but {first!r} and {second!r} score different data for "
        f"subjects {listing(subjects, 8)}. Fit both to the same subjects and responses, in the same units."
    )


def _refuse_different_data(candidates: Candidates) -> None:
    # A record cannot hold a user's own model, and then which trials it scored is known only by their count.
    masked = all(model is not None for model, _ in candidates.values())
    (first, scored), *others = ((name, _by_series(*pair, masked=masked)) for name, pair in candidates.items())
    for name, own in others:
        pair = candidates[first], candidates[name]
        if differing := _differing(scored, own):
            if _differing(*(_by_series(*one, masked=False) for one in pair)):
                raise _different_data(first, name, differing)
            if (skips := learner_of(pair[0][0])._skips) == learner_of(pair[1][0])._skips:
                raise _different_data(first, name, differing)
            skipping, scoring = (first, name) if skips else (name, first)
            raise ValueError(
                f"Evidence compares only models of the same trials, but {skipping!r} does not score a response on a "
                f"trial without input, and {scoring!r} does (subjects {listing(differing, 8)}). That comes of "
                f"{argument('on_missing', 'skip')}, or of a toolbox model. Use it in both or in neither, or make "
                "those responses missing."
            )
        offers = [{x: one.offered for x, one in zip(own.subjects, own, strict=True)} for _, own in pair]
        if all(own.padded.offered is not None for _, own in pair) and (
            differing := [x for x in offers[0] if not np.array_equal(offers[0][x], offers[1][x])]
        ):
            raise _different_data(first, name, differing)
        people = [dict(zip(cohort.subjects, cohort.people, strict=True)) for _, cohort in pair]
        if people[0] != people[1]:
            raise ValueError(f"{first!r} and {name!r} give the same series to different people. Use one cohort.")


def _refuse_different_measures(candidates: Candidates) -> None:
    known = {name: pair for name, pair in candidates.items() if pair[0] is not None}
    if len(known) < 2:
        return
    model, cohort = next(iter(known.values()))
    values = scored_values(model, cohort)
    kinds = {name: measures(*pair, values) for name, pair in known.items()}
    for (name, own), (other_name, other) in combinations(kinds.items(), 2):
        if (clash := (own != other) & (own != "") & (other != "")).any():
            at = series, trial, _ = tuple(np.argwhere(clash)[0])
            raise ValueError(
                f"A {own[at]} cannot be compared with a {other[at]}, but {name!r} and {other_name!r} score "
                f"{clash.sum()} value(s) in those two ways, such as the {values[at]:g} on trial {trial + 1} of subject "
                f"{cohort.subjects[series]}. Fit both with the same kind of model"
                + (", or make those values missing." if clash.sum() < np.sum(own != "") / values.shape[2] else ".")
            )


def refuse_incomparable(candidates: Mapping[str, tuple[Model, Cohort]]) -> None:
    """Raise `ValueError` unless these models score the same values on the same trials, by the same measure."""
    if len(candidates) < 2:
        return
    for model, cohort in candidates.values():
        if model is not None:
            check_trials(model, cohort[0])
    _refuse_different_data(candidates)
    _refuse_different_measures(candidates)


def observations(fit: Any) -> dict[str, int]:
    counts = np.atleast_1d(fit.observations if isinstance(fit, Fit) else fit.diagnostics["observations"])
    return dict(zip(as_cohort(fit.trials).subjects, counts, strict=True))


def _check_results(fits: Mapping[str, Any], criterion: str) -> None:
    posterior = function("fit_posterior")
    for name, fit in fits.items():
        if not isinstance(fit, Result):
            raise TypeError("Give every model as a result of fit_posterior or fit_map, or every one as numbers.")
        if fit.settings.get("method") == "points":
            raise ValueError(
                f"{name!r} is a group fit from point estimates, which has no evidence. Start from {posterior}."
            )
        if fit.log_evidence is None:  # type: ignore[attr-defined]
            raise TypeError(
                f"{name!r} comes from Markov chains, and such a Posterior has no evidence. Use {posterior}."
            )
    grouped = [name for name, fit in fits.items() if isinstance(fit, HierarchicalPosterior)]
    if 0 < len(grouped) < len(fits):
        raise ValueError(
            f"The evidence of {listing(grouped)} is from a group fit, whose prior is learnt from the other people, and "
            f"that of {listing(name for name in fits if name not in grouped)} is not. Give group fits for all or none."
        )
    refuse_incomparable({name: (fit.model, as_cohort(fit.trials)) for name, fit in fits.items()})
    first, *others = fits
    for name in others:
        if differing := _differing(observations(fits[first]), observations(fits[name])):
            raise _different_data(first, name, differing)
    sampled = [name for name, fit in fits.items() if not isinstance(fit, Fit)]
    if sampled and criterion != "log_evidence":
        raise ValueError(
            f"{argument('criterion', criterion)} needs MAP fits, and {sampled[0]!r} is a posterior. Leave it out."
        )
    if 0 < len(sampled) < len(fits):
        warnings.warn(
            f"The evidence of {listing(name for name in fits if name not in sampled)} is Laplace's approximation, "
            f"whose bias the others lack. Use {posterior} for all.",
            FitWarning,
            stacklevel=4,
        )
    for name in sampled:
        if (unsettled := np.atleast_1d(fits[name].status) == "unsettled").any():
            subjects = np.array(as_cohort(fits[name].trials).subjects)
            warnings.warn(
                f"The group fit of {name!r} is unsettled, so its evidences may be off by several nats. "
                "Check that the result holds with the subjects' own fits."
                if grouped
                else f"The evidence of {name!r} is unsettled for subjects {listing(subjects[unsettled], 8)}, and may "
                "be off by several nats. Check that the result holds without them.",
                FitWarning,
                stacklevel=4,
            )


def _by_person(fit: Any, values: Any) -> pd.Series:
    """Sums over the sessions that have observations. NaN for a person with none, or with one that failed."""
    people, seen = as_cohort(fit.trials)._rows_by_person, np.array(list(observations(fit).values())) > 0
    if not isinstance(fit, HierarchicalPosterior):
        each = np.where(seen, values, 0.0)
        values = [each[rows].sum() for rows in people.values()]
    return pd.Series(np.where([seen[rows].any() for rows in people.values()], values, np.nan), list(people), float)


def _of_results(fits: Mapping[str, Any], criterion: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    def table(values: Callable[[Any], Any]) -> pd.DataFrame:
        columns = {name: _by_person(fit, values(fit)) for name, fit in fits.items()}
        return pd.DataFrame(columns, next(iter(columns.values())).index)

    scale = 1.0 if criterion == "log_evidence" else -0.5
    evidence = table(lambda fit: scale * getattr(fit, criterion))
    if all(isinstance(fit, Fit) for fit in fits.values()):
        return evidence, None
    return evidence, table(lambda fit: np.square(getattr(fit, "log_evidence_se", 0.0))) ** 0.5


def evidence_tables(fits: Any, criterion: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The evidences, and their Monte Carlo errors if any has one: a row a person, a column a model."""
    require_choice("criterion", criterion, ("log_evidence", "bic", "aic"))
    if not isinstance(fits, Mapping | pd.DataFrame) or len(fits.keys()) < 2:
        wanted = either("named models, as in {'hgf': fit, 'delta': other_fit}", "fits")
        raise ValueError(f"{function('compare_models')} needs two or more {wanted}.")
    errors = None
    if isinstance(fits, pd.DataFrame) or all(isinstance(values, pd.Series) for values in fits.values()):
        table = pd.DataFrame(fits if isinstance(fits, pd.DataFrame) else dict(fits)).astype(float)
    elif any(isinstance(fit, Result) for fit in fits.values()):
        _check_results(fits, criterion)
        table, errors = _of_results(fits, criterion)
    else:
        table = pd.DataFrame({name: np.atleast_1d(np.asarray(values, float)) for name, values in fits.items()})
        table = table.rename(lambda row: str(row + 1))
    labels = {"index": "subject", "columns": "model"}
    return table.rename_axis(**labels), None if errors is None else errors.rename_axis(**labels)
