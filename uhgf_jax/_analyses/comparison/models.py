"""Random-effects Bayesian model selection, over models and over families of them (Penny et al. 2010)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from uhgf_jax._analyses.comparison.dirichlet import exceedance_of, fit_frequencies, omnibus_risk
from uhgf_jax._analyses.comparison.evidences import evidence_tables
from uhgf_jax._analyses.comparison.integration import attributions_and_slopes, integrate, warn_if_rough
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._spelling import argument, either, function

_REPLICATES, _LEAST_STABILITY = 200, 0.95


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare_models`. Arrays are `(models,)`, in the order of the columns of `evidence`.

    Attributes:
        evidence: Log evidences: a row a person, whose sessions are summed, and a column a model.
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
        raise ValueError(f"Each model belongs to exactly one family, but not {listing(astray)}. Mend the families.")
    if len(families) < 2 or not all(map(as_names, families.values())):
        example = either(", as in {'hgf': ['hgf2', 'hgf3'], ...}", "")
        raise ValueError(f"There must be two or more families, each with a model{example}.")
    return np.array([[model in as_names(members) for members in families.values()] for model in models], float)


class _Selection(NamedTuple):
    """`reruns` is `(reruns, models)`: the frequencies, or numbers in their order, under each shift of the evidences."""

    frequency: np.ndarray
    exceedance: np.ndarray
    risk: float
    attributions: np.ndarray
    reruns: np.ndarray


def _of_models(evidence: np.ndarray, prior: np.ndarray, shifts: np.ndarray) -> _Selection:
    """By variational Bayes, which gives the numbers that are published from SPM."""
    counts, attributions, free_energy = fit_frequencies(evidence, prior)
    reruns = np.array([fit_frequencies(evidence + shift, prior, 1e-4).counts for shift in shifts])
    risk = omnibus_risk(evidence, prior, free_energy)
    return _Selection(counts / counts.sum(), exceedance_of(counts), risk, attributions, reruns)


def _of_families(evidence: np.ndarray, prior: np.ndarray, shifts: np.ndarray, membership: np.ndarray) -> _Selection:
    found = integrate(evidence, prior, membership)
    risk = omnibus_risk(evidence, prior, found.log_evidence)
    warn_if_rough(risk, found.log_evidence_se, found.error)
    attributions, slopes = attributions_and_slopes(evidence, found.draws, membership)
    reruns = found.frequency + np.tensordot(shifts, slopes, ((1, 2), (1, 2)))
    return _Selection(found.frequency, found.exceedance, risk, attributions @ membership, reruns)


def select(
    table: pd.DataFrame, errors: pd.DataFrame | None, prior_count: float, families: Mapping[str, Any] | None = None
) -> Comparison:
    """Among the table's models, or among families that each share one prior count."""
    usable = np.isfinite(table.to_numpy()).all(axis=1)
    evidence = table.to_numpy()[usable]
    evidence = evidence - evidence.max(axis=1, keepdims=True)
    shifts = np.random.default_rng(0).standard_normal((0 if errors is None else _REPLICATES, *evidence.shape))
    if errors is not None:
        shifts *= errors.to_numpy()[usable]
    if families is None:
        found = _of_models(evidence, np.full(table.shape[1], float(prior_count)), shifts)
    else:
        membership = _membership(list(table.columns), families)
        shares = membership / membership.sum(axis=0)
        found = _of_families(evidence, prior_count * shares.sum(axis=1), shifts, membership)
    stability = None if errors is None else float(np.mean(found.reruns.argmax(axis=1) == found.frequency.argmax()))
    if families is not None:
        averaged = special.logsumexp(table.to_numpy()[:, :, None], axis=1, b=shares)
        table, errors = pd.DataFrame(averaged, table.index, pd.Index(list(families), name="family")), None
    return Comparison(
        evidence=table,
        attributions=pd.DataFrame(found.attributions, table.index[usable], table.columns),
        frequency=found.frequency,
        exceedance=found.exceedance,
        protected_exceedance=(1.0 - found.risk) * found.exceedance + found.risk / table.shape[1],
        omnibus_risk=found.risk,
        excluded=tuple(map(str, table.index[~usable])),
        evidence_se=errors,
        stability=stability,
    )


def check_evidence(table: pd.DataFrame, prior_count: float) -> None:
    if not 0 < prior_count < np.inf:
        raise ValueError(f"prior_count must be positive, not {prior_count!r}.")
    usable = np.isfinite(table.to_numpy()).all(axis=1)
    if not usable.any():
        raise ValueError(
            f"No subject has a finite evidence under every model. Mend the fits, or use {function('fit_posterior')}."
        )
    if not usable.all():
        warnings.warn(
            f"Left out subjects {listing(table.index[~usable])}, for whom some model has no finite evidence. "
            f"Mend those fits, or use {function('fit_posterior')}.",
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
            f"Monte Carlo error could change the winner: {', and '.join(doubts)}. "
            f"Report a tie, or raise {argument('draws')}.",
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

    A person follows one model in all their sessions, whose evidences are summed.

    Args:
        fits: A model's name to its result of `fit_posterior`, `fit_map` or `fit_group`, or to its log evidences,
            `(subjects,)`; or a DataFrame of log evidences with a row a subject and a column a model.
        criterion: What stands for the evidence: "log_evidence", or for MAP fits "bic" or "aic" times -1/2.
        prior_count: Each model's count in the Dirichlet prior: 1 as in SPM; the VBA toolbox has 1 / models.
        families: A family's name to its models. The result's `families` then compares those, with one
            `prior_count` each, whatever their sizes. That is done by seeded sampling, to about 0.01.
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
