"""Random-effects Bayesian model selection, over models and over families of them (Penny et al. 2010)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from uhgf_jax._analyses.comparison.dirichlet import exceedance_of, fit_frequencies, omnibus_risk
from uhgf_jax._analyses.comparison.evidences import evidence_tables
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import FitWarning, listing, require_choice

_REPLICATES, _LEAST_STABILITY = 200, 0.95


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
        evidence_se: For posteriors, the evidences' Monte Carlo errors; otherwise None, as is the next.
        stability: How often the most frequent model stays so when the evidences are moved by those errors.
        families: If asked for, a `Comparison` with families in the place of models.
    """

    evidence: pd.DataFrame
    attributions: pd.DataFrame
    frequency: np.ndarray
    exceedance: np.ndarray
    protected_exceedance: np.ndarray
    omnibus_risk: float
    excluded: tuple[str, ...]
    _: KW_ONLY
    evidence_se: pd.DataFrame | None = None
    stability: float | None = None
    families: Comparison | None = None

    def summary(self) -> pd.DataFrame:
        """A row a model: summed log evidence, how many subjects it fits best, frequency and exceedance."""

        kept = self.evidence.loc[self.attributions.index].to_numpy()
        columns = {
            "log_evidence": kept.sum(axis=0),
            "best_for": np.bincount(kept.argmax(axis=1), minlength=kept.shape[1]),
            "frequency": self.frequency,
            "exceedance": self.exceedance,
            "protected_exceedance": self.protected_exceedance,
        }
        if self.evidence_se is not None:
            columns["log_evidence_se"] = np.linalg.norm(self.evidence_se.loc[self.attributions.index], axis=0)
        return pd.DataFrame(columns, self.evidence.columns)

    def __repr__(self) -> str:
        text = f"{self.summary().to_string()}\nomnibus risk {self.omnibus_risk:.3g}"
        return text if self.families is None else f"{text}\n\n{self.families!r}"


def _membership(models: Sequence[str], families: Mapping[str, Any]) -> np.ndarray:
    """`(models, families)`."""
    listed = [model for members in families.values() for model in as_names(members)]
    for model in listed:
        require_choice("model", model, models)
    if astray := [model for model in models if listed.count(model) != 1]:
        raise ValueError(f"Each model belongs to exactly one family, but not {listing(astray)}. Mend families.")
    if len(families) < 2 or not all(map(as_names, families.values())):
        raise ValueError("families needs two or more, each with a model, as in {'hgf': ['hgf2', 'hgf3'], ...}.")
    return np.array([[model in as_names(members) for members in families.values()] for model in models], float)


def _stability(evidence: np.ndarray, errors: np.ndarray, prior: np.ndarray, membership: np.ndarray) -> float:
    """How often the most frequent model, or family, stays so when the evidences move by their errors."""
    moved = evidence + errors * np.random.default_rng(0).standard_normal((_REPLICATES, *errors.shape))
    winner, *others = (np.argmax(fit_frequencies(one, prior, 1e-4).counts @ membership) for one in (evidence, *moved))
    return float(np.mean(others == winner))


def select(
    table: pd.DataFrame, errors: pd.DataFrame | None, prior_count: float, families: Mapping[str, Any] | None = None
) -> Comparison:
    """Among the table's models, or among families that each share one prior count."""
    usable = np.isfinite(table.to_numpy()).all(axis=1)
    membership = np.eye(table.shape[1]) if families is None else _membership(list(table.columns), families)
    shares = membership / membership.sum(axis=0)
    evidence, prior = table.to_numpy()[usable], prior_count * shares.sum(axis=1)
    evidence = evidence - evidence.max(axis=1, keepdims=True)
    found = fit_frequencies(evidence, prior)
    counts, risk = found.counts @ membership, omnibus_risk(evidence, prior, found.free_energy)
    exceedance = exceedance_of(counts)
    stability = None if errors is None else _stability(evidence, errors.to_numpy()[usable], prior, membership)
    if families is not None:
        averaged = special.logsumexp(table.to_numpy()[:, :, None], axis=1, b=shares)
        table, errors = pd.DataFrame(averaged, table.index, pd.Index(list(families), name="family")), None
    return Comparison(
        evidence=table,
        attributions=pd.DataFrame(found.attributions @ membership, table.index[usable], table.columns),
        frequency=counts / counts.sum(),
        exceedance=exceedance,
        protected_exceedance=(1.0 - risk) * exceedance + risk / len(counts),
        omnibus_risk=risk,
        excluded=tuple(map(str, table.index[~usable])),
        evidence_se=errors,
        stability=stability,
    )


def check_evidence(table: pd.DataFrame, prior_count: float) -> None:
    if not 0 < prior_count < np.inf:
        raise ValueError(f"prior_count must be positive, not {prior_count!r}.")
    usable = np.isfinite(table.to_numpy()).all(axis=1)
    if not usable.any():
        raise ValueError("No subject has a finite evidence under every model. Mend the fits, or use fit_posterior.")
    if not usable.all():
        warnings.warn(
            f"Left out subjects {listing(table.index[~usable])}, for whom some model has no finite evidence. "
            "Mend those fits, or use fit_posterior.",
            FitWarning,
            stacklevel=3,
        )


def _warn_of_chance(result: Comparison) -> None:
    doubts = []
    if result.stability is not None and result.stability < _LEAST_STABILITY:
        doubts.append(
            f"the most frequent {result.evidence.columns.name} changes in {1 - result.stability:.0%} of reruns"
        )
    if result.evidence_se is not None:
        best = result.summary().nlargest(2, "log_evidence")
        if -np.diff(best["log_evidence"])[0] < 2.0 * np.hypot(*best["log_evidence_se"]):
            doubts.append(f"the summed evidences of {listing(best.index)} are within two standard errors")
    if doubts:
        warnings.warn(
            f"Monte Carlo error could change the winner: {', and '.join(doubts)}. Report a tie, or raise draws.",
            FitWarning,
            stacklevel=3,
        )


def compare_models(
    fits: Any,
    *,
    criterion: str = "log_evidence",
    prior_count: float = 1.0,
    families: Mapping[str, Sequence[str]] | None = None,
) -> Comparison:
    """Which model is most frequent in the population, allowing that subjects may follow different ones.

    Args:
        fits: A model's name to its result of `fit_posterior` or `fit_map`, or to its log evidences,
            `(subjects,)`; or a DataFrame of log evidences with a row a subject and a column a model.
        criterion: What stands for the evidence: "log_evidence", or for MAP fits "bic" or "aic" times -1/2.
        prior_count: Each model's count in the Dirichlet prior: 1 as in SPM; the VBA toolbox has 1 / models.
        families: A family's name to its models. The result's `families` then compares those, with one
            `prior_count` each, whatever their sizes.
    """
    table, errors = evidence_tables(fits, criterion)
    check_evidence(table, prior_count)
    result = select(table, errors, prior_count)
    _warn_of_chance(result)
    if families is None:
        return result
    grouped = select(table, errors, prior_count, families)
    _warn_of_chance(grouped)
    return replace(result, families=grouped)
