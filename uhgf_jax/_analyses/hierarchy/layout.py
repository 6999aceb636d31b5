"""The hierarchical model that both samplers draw from, and the names of its draws.

Unconstrained, a series' parameter is the formula's mean, plus the person's normal deviation, plus the session's.
The samplers work on *positions*: those values, standardised by the location and scale of the mean's prior.
"""

import warnings
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.distributions.transforms import biject_to

from uhgf_jax._analyses.empirical import normal_when_unconstrained
from uhgf_jax._analyses.hierarchy.design import Design, Effects, attributes_in, missing_in
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.priors import location_and_scale
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._spelling import function

# The default scale of the priors on SDs and effects, as a share of each parameter's prior SD.
SPREAD = 0.5


class GroupDraws(NamedTuple):
    """As positions, `(chains, draws, ...)`. `means` and the SDs have a column for each pooled parameter."""

    means: np.ndarray
    between: np.ndarray
    within: np.ndarray
    effects: np.ndarray
    correlations: np.ndarray  # (..., free, free)


def _columns(what: str, chosen: Any, among: Sequence[str], names: Sequence[str]) -> tuple[int, ...]:
    """Of the names chosen, where True is all of `among` and False none."""
    wanted = (among if chosen else ()) if isinstance(chosen, bool) else as_names(chosen)
    for name in wanted:
        require_choice(what, name, among)
    return tuple(column for column, name in enumerate(names) if name in wanted)


def leaving_out(cohort: Cohort, lacking: np.ndarray, what: str) -> None:
    if lacking.any():
        gone = [person for person, rows in cohort._rows_by_person.items() if lacking[rows].all()]
        who = gone + [cohort.subjects[row] for row in np.flatnonzero(lacking) if cohort.people[row] not in gone]
        warnings.warn(f"Left out subjects {listing(who, 12)}, for lack of {what}.", FitWarning, stacklevel=4)


def rows_with_attributes(cohort: Cohort, effects: Effects) -> np.ndarray:
    """Which series have all that the formulas name."""
    kept = np.ones(len(cohort), bool)
    for name in attributes_in(effects, cohort.attributes):
        leaving_out(cohort, lacking := missing_in(cohort, name), f"the attribute {name!r}")
        kept &= ~lacking
    if len({cohort.people[row] for row in np.flatnonzero(kept)}) < 2:
        raise ValueError(
            f"A hierarchy needs two or more people, each with what its formula names. For one, use "
            f"{function('fit_posterior')}."
        )
    return kept


def as_one_series(cohort: Cohort) -> Trials:
    """For priors that adapt to the data, which then use all subjects together."""
    return cohort._labelled(jax.tree.map(lambda *columns: np.concatenate(columns), *cohort))


def fixed_values(each: Mapping[str, Any]) -> dict[str, Any]:
    """From each series' values: one for all, where they are the same."""
    return {name: np.asarray(x) if np.ptp(x) else x[0] for name, x in each.items()}


def merged_prior(name: str, priors: Sequence[Any]) -> Any:
    """For a group's mean, where each series had a prior of its own: as wide as all of those together."""
    locations, scales = np.transpose([location_and_scale(prior) for prior in priors])
    if np.ptp(locations) == np.ptp(scales) == 0:
        return priors[0]
    if len({tuple(map(float, jax.tree.leaves(prior.support))) for prior in priors}) > 1:
        raise ValueError(f"The subjects' priors for {name} have different bounds, so no one scale can pool them.")
    scale = np.sqrt(locations.var() + np.mean(scales**2))
    return normal_when_unconstrained(priors[0], float(locations.mean()), float(scale))


class Layout:
    """Attributes: `pooled` and `correlated`, as columns of `names`; `person`, each series' from 0; and `design`."""

    def __init__(
        self,
        cohort: Cohort,
        names: Sequence[str],
        *,
        effects: Effects = None,
        reference: Any = None,
        pooled: Any = True,
        correlated: Any = False,
        spread: float = SPREAD,
    ) -> None:
        self.names, self.spread = tuple(names), spread
        if not names:
            raise ValueError("Every parameter is fixed. Give at least one a distribution, or 'free', in priors.")
        if not 0 < self.spread < np.inf:
            raise ValueError(f"spread must be positive, not {self.spread!r}.")
        self.pooled = _columns("free parameter", pooled, names, names)
        self.correlated = _columns("pooled parameter", correlated, self._named(self.pooled), names)
        if not self.pooled:
            raise ValueError(
                f"No parameter is pooled, so the subjects are independent. Use {function('fit_posterior')}."
            )
        if len(self.correlated) == 1:
            raise ValueError(
                f"A correlation needs two pooled parameters, and there is only {names[self.correlated[0]]}."
            )
        self._effects, self._reference = effects, reference
        self.design = Design(cohort, self._named(self.pooled), self._effects, self._reference)
        self.affected = tuple(self.names.index(name) for name in self.design.affected)
        self.people = list(cohort._rows_by_person.values())
        self.person, self.has_sessions = np.zeros(len(cohort), int), len(self.people) < len(cohort)
        for number, rows in enumerate(self.people):
            self.person[rows] = number

    def _named(self, columns: Sequence[int]) -> list[str]:
        return [self.names[column] for column in columns]

    def settings(self) -> dict[str, Any]:
        effects = (
            self._effects if isinstance(self._effects, Mapping) else dict.fromkeys(self.design.formulas, self._effects)
        )
        return {
            "spread": float(self.spread),
            "effects": dict(effects),
            "reference": dict(self._reference or {}),
            "pooled": self._named(self.pooled),
            "correlated": self._named(self.correlated),
        }

    def named(self, draws: GroupDraws, priors: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """In the parameters' own terms, from the priors of their means."""
        named, scales = {}, {}
        for at, name in enumerate(self._named(self.pooled)):
            location, scales[name] = location_and_scale(priors[name])
            mean = (location + scales[name] * draws.means[..., at]).astype(draws.means.dtype)
            named[f"{name}_mean"] = np.asarray(biject_to(priors[name].support)(mean))
            between = named[f"{name}_sd"] = scales[name] * draws.between[..., at]
            if self.has_sessions:
                within = named[f"{name}_sd_within"] = scales[name] * draws.within[..., at]
                named[f"{name}_icc"] = between**2 / (between**2 + within**2)
        for at, (label, name) in enumerate(zip(self.design.labels, self.design.affected, strict=True)):
            named[label] = draws.effects[..., at] * scales[name] / self.design.units[at]
        for one, other in combinations(self.correlated, 2):
            named[f"{self.names[one]}_corr_{self.names[other]}"] = draws.correlations[..., one, other]
        return named
