"""The result of a hierarchical fit, and what it says of cells and effects in the parameters' own units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from uhgf_jax._analyses.hierarchy.design import Design, Formula
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._inference.posterior import Posterior
from uhgf_jax._inference.priors import onto_support
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import require_choice
from uhgf_jax._runtime.versions import enable_x64

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("mean", "sd", "lower_95", "median", "upper_95")


def _described(draws: np.ndarray) -> list[float]:
    return [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975])]


@dataclass(frozen=True, eq=False, repr=False)
class HierarchicalPosterior(Posterior):
    """Draws from one joint posterior over a cohort. `posterior[id]` is a series' shrunken draws, as a `Posterior`.

    `draws` holds the group level, each `(chains, draws)`: `<name>_mean` in the parameter's own units, and in
    unconstrained units `<name>_sd`, the effects `<name>_by_<term>` and any correlations `<name>_corr_<other>`. With
    sessions there are `<name>_sd_within` and `<name>_icc` too. `status` covers both levels.

    From `fit_group` of a posterior, `log_evidence` has each person's evidence under the population fitted to everyone
    else, and `diagnostics` each series' `effective_draws` and `observations`.

    Attributes:
        subject_draws: A free parameter's name to `(subjects, chains, draws)`.
    """

    subject_draws: dict[str, Any]

    @property
    def _individual(self) -> dict[str, Any]:
        return self.subject_draws

    @property
    def _cohort(self) -> Cohort:
        assert isinstance(self.trials, Cohort)
        return self.trials

    def __getitem__(self, subject: str | int) -> Posterior:
        row = self._cohort._position(subject)
        draws, fixed = (
            {x: y[row] if np.ndim(y) else y for x, y in own.items()} for own in (self.subject_draws, self.fixed)
        )
        how = self.model, self._cohort[row], self.priors | fixed, self.free, self.settings
        return Posterior(*how, draws, fixed, self.diverging, self.status)

    def _arviz_draws(self) -> tuple[dict[str, Any], dict[str, Any], Any]:
        return self.draws, self.subject_draws, self.diverging

    def summary(self) -> pd.DataFrame:
        """A row a quantity of the group: mean, sd, quantiles, bulk `ess`, `r_hat` and the run's `divergences`."""
        table = Posterior.summary(replace(self, diagnostics=None))
        return table.rename_axis(columns="from point estimates") if self.settings.get("method") == "points" else table

    def to_dataframe(self) -> pd.DataFrame:
        """A row a series: shrunken medians under their names, and `mean_`, `sd_`, `lower_` and `upper_<name>`."""
        return Posterior.to_dataframe(replace(self, diagnostics=None)).assign(**self.diagnostics or {})

    @cached_property
    def _design(self) -> Design:
        pooled = self.settings.get("pooled", self.free)
        return Design(self._cohort, pooled, self.settings["effects"], self.settings.get("reference"))

    def _predicted(self, name: str, regressors: np.ndarray) -> np.ndarray:
        """Draws of the parameter, in its own units, for the typical person who has these centred regressors."""
        effects = [self.draws[f"{name}_by_{effect.label}"] for effect in self._design.formulas[name].effects]
        with enable_x64(True):
            onto = onto_support(self.priors, name)
            return np.asarray(
                onto(np.asarray(onto.inv(self.draws[f"{name}_mean"])) + np.tensordot(regressors, effects, 1))
            )

    def _typical(self, name: str, setting: Mapping[str, Any]) -> np.ndarray:
        """The same where some attributes have these values, which may be labels, as one row of draws."""
        if (formula := self._design.formulas.get(name)) is None:
            return self.draws[f"{name}_mean"].ravel()
        own = {x: y if formula.variables[x].levels else float(y) for x, y in setting.items() if x in formula.variables}
        return self._predicted(name, formula.at(own)).ravel()

    def effects(self) -> pd.DataFrame:
        """The effects in the parameters' own units: differences between cells, differences of those, and slopes.

        One that interacts with other attributes holds at their reference levels. `probability_of_sign` is that of the
        median's sign.
        """
        import pandas as pd

        rows = {}
        for name, formula in self._design.formulas.items():
            for effect in formula.effects:
                draws = np.sum([weight * self._predicted(name, x) for weight, x in formula.corners(effect)], axis=0)
                rows[f"{name}_by_{effect.label}"] = [*_described(draws), max(np.mean(draws > 0), np.mean(draws < 0))]
        return pd.DataFrame(rows.values(), pd.Index(rows, name="effect"), [*_COLUMNS, "probability_of_sign"], float)

    def cells(self, name: str, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The typical value of a parameter in each cell of the design, in the parameter's own units.

        Args:
            name: A parameter that has effects.
            by: Attributes of its formula; by default all that are text. The rest are averaged over the cohort. A number
                with many values is taken at its mean, and one SD below and above.

        Returns:
            A row a cell: `mean`, `sd`, `lower_95`, `median`, `upper_95`, and how many `people` it has (NaN for
            such a number).
        """
        import pandas as pd

        require_choice("parameter with effects", name, self._design.formulas)
        formula: Formula = self._design.formulas[name]
        texts = [attribute for attribute, one in formula.variables.items() if one.levels]
        by = (texts or list(formula.variables)) if by is None else list(dict.fromkeys(as_names(by)))
        values, counted = [], True
        for attribute in by or [""]:
            require_choice(f"attribute in the formula of {name}", attribute, formula.variables)
            one = formula.variables[attribute]
            values.append(
                (one.levels or one.distinct) if one.is_few else one.origin + one.values.std() * np.arange(-1, 2)
            )
            counted &= one.is_few
        rows, people = [], np.array(self._cohort.people)
        for cell in product(*values):
            draws = self._predicted(name, formula.at(setting := dict(zip(by, cell, strict=True))))
            inside = np.all([formula.variables[x].values == value for x, value in setting.items()], axis=0)
            count = len(set(people[inside])) if counted else np.nan
            rows.append([*_described(draws), count])
        index = pd.MultiIndex.from_product(values, names=by) if len(by) > 1 else pd.Index(values[0], name=by[0])
        return pd.DataFrame(rows, index, [*_COLUMNS, "people"])

    def __repr__(self) -> str:
        people, series = len(set(self._cohort.people)), len(self._cohort)
        who = f"{people} people in {series} sessions" if people < series else f"{series} subjects"
        source = " from point estimates" * (self.settings.get("method") == "points")
        return f"HierarchicalPosterior({who}{source}, draws of {list(self.draws)}, status={self.status!r})"
