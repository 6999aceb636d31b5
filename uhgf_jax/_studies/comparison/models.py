"""Random-effects Bayesian model selection (Stephan et al. 2009; Rigoux et al. 2014)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._models.agent import Agent

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare_models`. Arrays are `(models,)`, in the order of the columns of `evidence`.

    Attributes:
        evidence: Log evidences: a row a subject, a column a model.
        attributions: The posterior probability that each subject follows each model, in the same layout.
        frequency: Each model's expected share of the population.
        exceedance: The probability that it is the most frequent.
        protected_exceedance: The same, allowing that all may be equally frequent.
        omnibus_risk: The posterior probability that they are.
        excluded: The subjects left out because some model has no evidence for them.
    """

    evidence: pd.DataFrame
    attributions: pd.DataFrame
    frequency: np.ndarray
    exceedance: np.ndarray
    protected_exceedance: np.ndarray
    omnibus_risk: float
    excluded: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """A row a model: summed log evidence, how many subjects it fits best, frequency and exceedance."""
        import pandas as pd

        kept = self.evidence.loc[self.attributions.index].to_numpy()
        columns = {
            "log_evidence": kept.sum(axis=0),
            "best_for": np.bincount(kept.argmax(axis=1), minlength=kept.shape[1]),
            "frequency": self.frequency,
            "exceedance": self.exceedance,
            "protected_exceedance": self.protected_exceedance,
        }
        return pd.DataFrame(columns, self.evidence.columns)

    def __repr__(self) -> str:
        return f"{self.summary().to_string()}\nomnibus risk {self.omnibus_risk:.3g}"


def _dirichlet_posterior(evidence: np.ndarray, prior_count: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The counts, the attributions, and the free energy: a lower bound on the evidence for random effects."""
    prior = np.full(evidence.shape[1], prior_count)
    counts = prior
    for _ in range(100_000):
        attributions = special.softmax(evidence + special.digamma(counts), axis=1)
        counts, before = prior + attributions.sum(axis=0), counts
        if np.abs(counts - before).max() < 1e-10:
            break

    def log_beta(alpha: np.ndarray) -> float:
        return special.gammaln(alpha).sum() - special.gammaln(alpha.sum())

    # With counts = prior + summed attributions, the terms in the expected log frequencies cancel.
    free_energy = np.sum(attributions * evidence + special.entr(attributions)) + log_beta(counts) - log_beta(prior)
    return counts, attributions, free_energy


def _exceedance(counts: np.ndarray) -> np.ndarray:
    """A Dirichlet is a set of gamma variables, normalised: integrate the chance that each is the largest."""

    bounds = special.gammaincinv(counts.max(), 1e-14), special.gammainccinv(counts.max(), 1e-14)
    x = np.geomspace(max(bounds[0], 1e-300), bounds[1], 20001)[:, None]
    density = np.exp(counts * np.log(x) - x - special.gammaln(counts))  # of log x
    below = special.gammainc(counts, x)
    chances = np.array([density[:, k] @ np.delete(below, k, axis=1).prod(axis=1) for k in range(len(counts))])
    return chances / chances.sum()


def _scored_data(fit: Fit) -> dict[str, np.ndarray]:
    cohort = as_cohort(fit.trials)
    of_responses = isinstance(fit.model, Agent) or (fit.model is None and cohort.padded.responses is not None)
    return {
        subject: np.append(one.responses if of_responses else one.inputs, count)
        for subject, one, count in zip(cohort.subjects, cohort, np.atleast_1d(fit.observations), strict=True)
    }


def _discrete_columns(model: Any) -> list[bool | None]:
    """Whether each scored column has a probability rather than a density; None for the user's own response."""
    if not isinstance(model, Agent):
        return list(getattr(model, "binary_inputs", ()))
    return list(model.response._discrete)


def _refuse_density_against_probability(fits: Mapping[str, Fit]) -> None:
    for (name, fit), (other_name, other) in combinations(fits.items(), 2):
        columns = zip(_discrete_columns(fit.model), _discrete_columns(other.model), strict=False)
        if any(set(pair) == {True, False} for pair in columns):
            raise ValueError(
                f"Of {name!r} and {other_name!r}, one treats the data as discrete and one as continuous, and a "
                "probability cannot be compared with a density. Fit both with the same kind of model."
            )


def _evidence_table(fits: Mapping[str, Any], criterion: str) -> pd.DataFrame:
    import pandas as pd

    if all(isinstance(values, pd.Series) for values in fits.values()):
        return pd.DataFrame(dict(fits)).astype(float)
    if not all(isinstance(fit, Fit) for fit in fits.values()):
        if any(hasattr(fit, "summary") for fit in fits.values()):
            raise TypeError(
                "Give every model as a Fit from fit_map, or every one as numbers. A Posterior has no evidence."
            )
        return pd.DataFrame({name: np.atleast_1d(np.asarray(values, float)) for name, values in fits.items()}).rename(
            lambda row: str(row + 1)
        )
    _refuse_density_against_probability(fits)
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
    scores = {
        name: fit.log_evidence if criterion == "log_evidence" else -0.5 * getattr(fit, criterion)
        for name, fit in fits.items()
    }
    columns = {name: pd.Series(np.atleast_1d(scores[name]), fit.subjects or ["1"]) for name, fit in fits.items()}
    return pd.DataFrame(columns, list(first))


def compare_models(fits: Any, *, criterion: str = "log_evidence", prior_count: float = 1.0) -> Comparison:
    """Which model is most frequent in the population, allowing that subjects may follow different ones.

    Args:
        fits: A model's name to its `Fit` of the cohort, or to its log evidences, `(subjects,)`; or a
            DataFrame of log evidences with a row a subject and a column a model.
        criterion: What stands for a fit's evidence: "log_evidence" (Laplace), or "bic" or "aic" times -1/2.
        prior_count: Each model's count in the Dirichlet prior: 1 as in SPM; the VBA toolbox has 1 / models.
    """
    import pandas as pd

    require_choice("criterion", criterion, ("log_evidence", "bic", "aic"))
    if not 0 < prior_count < np.inf:
        raise ValueError(f"prior_count must be positive, not {prior_count!r}.")
    if not isinstance(fits, Mapping | pd.DataFrame) or len(fits.keys()) < 2:
        raise ValueError("compare_models needs two or more named models, as in {'hgf': fit, 'delta': other_fit}.")
    table = fits.astype(float) if isinstance(fits, pd.DataFrame) else _evidence_table(fits, criterion)
    table = table.rename_axis(index="subject", columns="model")
    usable = np.isfinite(table.to_numpy()).all(axis=1)
    excluded = tuple(map(str, table.index[~usable]))
    if not usable.any():
        raise ValueError("No subject has a finite evidence under every model. Mend the fits, or use criterion='bic'.")
    if excluded:
        warnings.warn(
            f"Left out subjects {listing(excluded)}, for whom some model has no finite evidence. "
            "Mend those fits, or use criterion='bic'.",
            FitWarning,
            stacklevel=2,
        )
    evidence = table.to_numpy()[usable]
    evidence = evidence - evidence.max(axis=1, keepdims=True)
    models = evidence.shape[1]
    counts, attributions, free_energy = _dirichlet_posterior(evidence, prior_count)
    risk = float(special.expit(np.sum(special.logsumexp(evidence, axis=1) - np.log(models)) - free_energy))
    exceedance = _exceedance(counts)
    return Comparison(
        evidence=table,
        attributions=pd.DataFrame(attributions, table.index[usable], table.columns),
        frequency=counts / counts.sum(),
        exceedance=exceedance,
        protected_exceedance=(1.0 - risk) * exceedance + risk / models,
        omnibus_risk=risk,
        excluded=excluded,
    )
