"""The subjects' attributes as regressors of group effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._messages import listing, require_choice


def complete_attribute(cohort: Cohort, attribute: str) -> np.ndarray:
    require_choice("cohort attribute", attribute, cohort.attributes)
    values = cohort.attributes[attribute]
    numeric = values.dtype.kind in "biuf"
    # "nan" is what a missing value becomes if the user turns a column into text.
    absent = ~np.isfinite(values) if numeric else np.isin(np.char.strip(values.astype(str)), ("", "nan", "<NA>"))
    if (missing := np.flatnonzero(absent)).size:
        raise ValueError(
            f"The attribute {attribute!r} is missing for subjects {listing(cohort.subjects[row] for row in missing)}. "
            "Fill it in, or leave them out with cohort.select."
        )
    return values


def _regressors(cohort: Cohort, attribute: str) -> dict[str, np.ndarray]:
    """A number as it is; text as one indicator for each level after the first."""
    values = complete_attribute(cohort, attribute)
    numeric = values.dtype.kind in "biuf"
    levels = np.unique(values if numeric else values.astype(str))
    if len(levels) < 2:
        raise ValueError(f"The attribute {attribute!r} is the same for everyone, so it can have no effect.")
    if numeric:
        return {attribute: values.astype(float)}
    return {f"{attribute}_{level}": (values.astype(str) == level).astype(float) for level in levels[1:]}


def design_of(cohort: Cohort, names: tuple[str, ...], effects: Mapping[str, Any]) -> tuple[list[str], Any, Any, Any]:
    """Each effect's label and parameter, the centred and scaled regressors, and each one's unit."""
    labels, affected, columns, units = [], [], [], []
    for name, attributes in effects.items():
        require_choice("pooled parameter", name, names)
        for attribute in dict.fromkeys([attributes] if isinstance(attributes, str) else attributes):
            for label, values in _regressors(cohort, attribute).items():
                # Two SDs of a number are comparable to the step between two groups (Gelman 2008).
                units.append(np.ptp(values) if len(np.unique(values)) == 2 else 2.0 * values.std())
                columns.append((values - values.mean()) / units[-1])
                labels.append(f"{name}_by_{label}")
                affected.append(names.index(name))
    return labels, tuple(affected), np.reshape(columns, (len(columns), len(cohort))).T, np.array(units)
