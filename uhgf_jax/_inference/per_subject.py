"""Priors that differ between a cohort's subjects: a fixed value for each, or a distribution with a centre for each."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution, ExpandedDistribution

from uhgf_jax._data.cohort import Cohort, by_subject
from uhgf_jax._data.trials import Trials


def _shape(prior: Any) -> tuple[int, ...]:
    return prior.batch_shape if isinstance(prior, Distribution) else getattr(prior, "shape", ())


def _rows_of(prior: Any, rows: Any) -> Any:
    """`rows` is one position, or an array of them."""
    if not _shape(prior):
        return prior
    if not isinstance(prior, Distribution):
        # NumPyro gives an argument that all subjects share an axis of length 1.
        return np.asarray(prior)[rows if len(prior) > 1 else np.zeros_like(rows)]
    if isinstance(prior, ExpandedDistribution):
        return _rows_of(prior.base_dist, rows)
    chosen = copy(prior)
    for name in vars(prior).keys() & set(prior.gather_pytree_data_fields()):
        parts = vars(prior)[name]
        vars(chosen)[name] = jax.tree.map(
            lambda part: _rows_of(part, rows), parts, is_leaf=lambda part: isinstance(part, Distribution)
        )
    chosen._batch_shape = np.shape(rows)
    return chosen


def _labelled_in_order(name: str, prior: Any, cohort: Cohort) -> Any:
    if isinstance(prior, Distribution) and prior.batch_shape:
        return jax.tree.map(lambda part: by_subject({name: part}, cohort)[name], prior)
    return by_subject({name: prior}, cohort)[name]


def in_subject_order(priors: Mapping[str, Any], cohort: Cohort) -> dict[str, Any]:
    ordered = {name: _labelled_in_order(name, prior, cohort) for name, prior in priors.items()}
    for name, prior in ordered.items():
        if _shape(prior) not in ((), (len(cohort),)):
            raise ValueError(
                f"The prior for {name} has shape {_shape(prior)}, and the cohort has {len(cohort)} subjects. "
                "Batch lengths must be equal: give one value for all, or one for each."
            )
        if _shape(prior) and any(np.isnan(np.asarray(part, float)).any() for part in jax.tree.leaves(prior)):
            raise ValueError(f"The prior for {name} is missing (NaN) for some subjects. Fill it in, or leave them out.")
    return ordered


def of_subjects(priors: Mapping[str, Any], rows: Any) -> dict[str, Any]:
    """Of priors that are in the subjects' order, those of one position or of an array of them."""
    return {name: _rows_of(prior, rows) for name, prior in priors.items()}


def each_subjects(priors: Mapping[str, Any], data: Trials | Cohort) -> list[dict[str, Any]]:
    if not isinstance(data, Cohort):
        return [dict(priors)]
    ordered = in_subject_order(priors, data)
    return [of_subjects(ordered, row) for row in range(len(data))]


def differing(priors: Mapping[str, Any]) -> list[str]:
    """The names that have a distribution for each subject."""
    return [name for name, prior in priors.items() if isinstance(prior, Distribution) and prior.batch_shape]
