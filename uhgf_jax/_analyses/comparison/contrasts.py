"""Whether models differ between groups or between conditions (Rigoux et al. 2014)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from uhgf_jax._analyses.comparison.evidences import evidence_tables
from uhgf_jax._analyses.comparison.integration import integrate, warn_if_rough
from uhgf_jax._analyses.comparison.models import Comparison, check_evidence, select
from uhgf_jax._analyses.hierarchy.design import as_label, complete_attribute
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._messages import listing, refuse_alike_labels
from uhgf_jax._spelling import either

_MOST_COMBINATIONS = 4096


@dataclass(frozen=True, eq=False)
class Contrast:
    """The result of `compare_groups` or `compare_conditions`.

    Attributes:
        probability_same: For groups, the posterior probability that they have the same model frequencies. For
            conditions, the protected exceedance probability that most subjects keep one model in all of them.
        comparisons: Each group's or condition's own `Comparison`.
    """

    probability_same: float
    comparisons: dict[str, Comparison]

    def summary(self) -> pd.DataFrame:
        """The comparisons' summaries, one below the other."""
        return pd.concat({name: one.summary() for name, one in self.comparisons.items()}, names=["part"])

    def __repr__(self) -> str:
        return f"{self.summary().to_string()}\nprobability of no difference {self.probability_same:.3g}"


def group_labels(cohort: Any, people: pd.Index, groups: Any) -> np.ndarray:
    """Each person's group."""
    name = groups if isinstance(groups, str) else "groups"
    if isinstance(groups, str):
        if not isinstance(cohort, Cohort):
            raise ValueError(
                f"{groups!r} can name an attribute only of {either('a fitted Cohort', 'a fit of several subjects')}. "
                "Give a label for each subject."
            )
    elif isinstance(cohort, Cohort) and np.size(groups) == len(cohort) > len(people):
        cohort = Cohort([[0.0]] * len(cohort), cohort.subjects, {name: groups}, cohort.people)
    else:
        cohort = Cohort([[0.0]] * len(people), people, {name: groups})
    labels = np.array([as_label(value) for value in complete_attribute(cohort, name)])
    refuse_alike_labels(f"The grouping {name!r}", labels)
    rows = cohort._rows_by_person
    if changing := [person for person, own in rows.items() if len(set(labels[own])) > 1]:
        raise ValueError(
            f"A person belongs to one group, but {name!r} changes between the sessions of {listing(changing, 8)}. "
            f"Group by something that stays the same, or compare its levels with compare_conditions"
            f"{either('', ' in Python')}."
        )
    return labels[[own[0] for own in rows.values()]]


def compare_groups(fits: Any, groups: Any, *, criterion: str = "log_evidence", prior_count: float = 1.0) -> Contrast:
    """Whether groups of subjects have the same model frequencies, or each its own.

    Args:
        fits, criterion, prior_count: As for `compare_models`.
        groups: The name of one of the cohort's attributes, or a label for each person. It must be the same in all
            of a person's sessions.
    """
    table, errors = evidence_tables(fits, criterion)
    check_evidence(table, prior_count)
    labels = group_labels(getattr(fits[next(iter(fits))], "trials", None), table.index, groups)
    usable = np.isfinite(table.to_numpy()).all(axis=1)
    parts = {label: usable & (labels == label) for label in sorted(set(map(str, labels[usable])))}
    if not 1 < len(parts) < usable.sum():
        raise ValueError(
            f"There must be two or more groups, and fewer than subjects, but they are: {listing(parts, 8)}."
        )
    prior, one_family = np.full(table.shape[1], float(prior_count)), np.ones((table.shape[1], 1))
    together, *apart = (integrate(table.to_numpy()[rows], prior, one_family) for rows in (usable, *parts.values()))
    same = float(expit(together.log_evidence - sum(one.log_evidence for one in apart)))
    warn_if_rough(same, float(np.linalg.norm([one.log_evidence_se for one in (together, *apart)])))
    each = {
        label: select(table[rows], None if errors is None else errors[rows], prior_count)
        for label, rows in parts.items()
    }
    return Contrast(same, each)


def compare_conditions(
    conditions: Mapping[str, Any], *, criterion: str = "log_evidence", prior_count: float = 1.0
) -> Contrast:
    """Whether subjects who did several conditions, fitted apart, keep one model in all of them.

    Args:
        conditions: A condition's name to its `fits`, as for `compare_models`: the same models and people in each.
        criterion, prior_count: As for `compare_models`.
    """
    if not isinstance(conditions, Mapping) or len(conditions) < 2:
        raise ValueError("compare_conditions needs two or more named conditions, as in {'drug': fits, 'placebo': ...}.")
    tables = {name: evidence_tables(fits, criterion) for name, fits in conditions.items()}
    first = next(iter(tables.values()))[0]
    for name, (table, _) in tables.items():
        if odd := [*table.columns.symmetric_difference(first.columns), *table.index.symmetric_difference(first.index)]:
            raise ValueError(
                f"Each condition needs the same models and subjects, but {name!r} differs in {listing(odd)}."
            )
    if first.shape[1] ** len(tables) > _MOST_COMBINATIONS:
        raise ValueError(f"These make more than {_MOST_COMBINATIONS} combinations. Compare fewer models or conditions.")
    aligned = [table.loc[first.index, first.columns].to_numpy() for table, _ in tables.values()]
    sums = reduce(lambda so_far, more: (so_far[:, :, None] + more[:, None]).reshape(len(more), -1), aligned)
    kept = np.array([len(set(models)) == 1 for models in product(first.columns, repeat=len(tables))])
    joint = pd.DataFrame(sums, first.index, np.arange(len(kept)).astype(str))
    check_evidence(joint, prior_count)
    families = select(joint, None, prior_count, {"same": joint.columns[kept], "different": joint.columns[~kept]})
    each = {name: select(*pair, prior_count) for name, pair in tables.items()}
    return Contrast(float(families.protected_exceedance[0]), each)
