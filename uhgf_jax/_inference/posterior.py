"""The results of sampling."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._inference.bands import banded_trajectory
from uhgf_jax._inference.diagnostics import summarise
from uhgf_jax._inference.result import Result
from uhgf_jax._learners.base.beliefs import Trajectory
from uhgf_jax._messages import require_count
from uhgf_jax._models.batch import map_model
from uhgf_jax._models.likelihood import score_trials, scored_trials
from uhgf_jax._models.simulation import Feedback, replay
from uhgf_jax._runtime.versions import enable_x64

if TYPE_CHECKING:
    import pandas as pd


def _to_arviz(groups: dict[str, Any], coords: dict[str, Any], dims: dict[str, list[str]]) -> Any:
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ. Install it with: pip install 'uhgf-jax[arviz]'") from None
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from a posterior, as NumPy arrays.

    For a cohort every attribute below has a leading subject axis, and `posterior[id]` is one subject's.
    It also has `model`, `trials`, `priors`, `free` (the free parameters' names), `settings` and `subjects`.

    Attributes:
        draws: A free parameter's name to `(chains, draws)`.
        fixed: The values that the priors fixed.
        diverging: Whether each draw's trajectory diverged, `(chains, draws)`.
        status: "converged", "unsettled", "high_r_hat", "divergences", "low_ess", "no_finite_start" or
            "no_observations".
        log_evidence: From `fit_posterior`; otherwise None, as are the next two.
        log_evidence_se: Its Monte Carlo standard error: at least 1 if the status is "unsettled".
        diagnostics: `ess`, what the draws are worth; `pareto_k`, the tail of the importance weights; `sampler`,
            "importance" or "smc"; `evaluations`, of the likelihood; and `observations`, the trials scored.
    """

    draws: dict[str, Any]
    fixed: dict[str, Any]
    diverging: Any
    status: Any
    _: KW_ONLY
    log_evidence: Any = None
    log_evidence_se: Any = None
    diagnostics: dict[str, Any] | None = None

    @property
    def _individual(self) -> dict[str, Any]:
        return self.draws

    @property
    def params(self) -> dict[str, Any]:
        """Each subject's posterior medians, and the values that the priors fixed: ready for `run_filter`."""
        return {name: np.median(draws, axis=(-2, -1)) for name, draws in self._individual.items()} | self.fixed

    @property
    def intervals(self) -> dict[str, Any]:
        """Name to each subject's central 95% credible interval, `(2,)`."""
        return {name: np.quantile(x, [0.025, 0.975], axis=(-2, -1)).T for name, x in self._individual.items()}

    @property
    def divergences(self) -> Any:
        """How many draws diverged."""
        counts = self.diverging.sum(axis=(-2, -1))
        return counts if counts.ndim else int(counts)

    @property
    def converged(self) -> Any:
        """Whether the sampler's diagnostics are all acceptable."""
        return self.status == "converged"

    def __getitem__(self, subject: str | int) -> Posterior:
        return self._subject(subject)

    def _each(self) -> list[Posterior]:
        return [self] if self.subjects is None else [self[row] for row in range(len(self.subjects))]

    def summary(self) -> pd.DataFrame:
        """A row a parameter (and subject): mean, sd, quantiles, bulk `ess`, `r_hat` and the run's `divergences`."""
        import pandas as pd

        if self.subjects is not None and self.diverging.ndim == 3:
            tables = {subject: one.summary() for subject, one in zip(self.subjects, self._each(), strict=True)}
            return pd.concat(tables, names=["subject"])
        rows = [summarise(draws) | {"divergences": self.divergences} for draws in self.draws.values()]
        table = pd.DataFrame(rows, pd.Index(list(self.draws), name="parameter"))
        # Resampled draws are shuffled, so their order hides the repeats among them.
        return table if self.diagnostics is None else table.assign(ess=table["ess"].clip(upper=self.diagnostics["ess"]))

    def to_dataframe(self) -> pd.DataFrame:
        """A row a subject: medians under their names, `mean_`, `sd_`, `lower_` and `upper_<name>`, and the status.

        From `fit_posterior` it also has the evidence and the diagnostics.
        """
        import pandas as pd

        columns: dict[str, Any] = {**self._ids(), **self.params}
        for name, interval in self.intervals.items():
            draws = self._individual[name]
            columns |= {f"mean_{name}": draws.mean(axis=(-2, -1)), f"sd_{name}": draws.std(axis=(-2, -1), ddof=1)}
            columns[f"lower_{name}"], columns[f"upper_{name}"] = interval.T
        if self.diagnostics is not None:
            columns |= {"log_evidence": self.log_evidence, "log_evidence_se": self.log_evidence_se} | self.diagnostics
        return pd.DataFrame(columns | {"status": self.status})

    def trajectory(self, draws: int = 201) -> Trajectory:
        """The beliefs' medians over this many posterior draws, with 95% credible bands in `lower` and `upper`.

        Arrays are `(trials,)` or `(subjects, trials)`. A subject without draws has NaN beliefs and `valid` False.
        """
        require_count("draws", draws, least=2)
        each = (one._parameter_draws(draws) for one in self._each())
        with enable_x64(self.settings["float64"]):
            trajectory = banded_trajectory(self._known_model(), as_cohort(self.trials), each)
        return trajectory._series(0) if self.subjects is None else trajectory

    def _parameter_draws(self, count: int) -> dict[str, Any]:
        """Of one subject, `(count,)` if free."""
        rows = np.linspace(0, self.diverging.size - 1, count).astype(int)
        return self.fixed | {name: draws.ravel()[rows] for name, draws in self.draws.items()}

    def _marginal(self, name: str) -> np.ndarray:
        """Equally likely values of one subject's parameter."""
        return self.draws[name].ravel()

    def _flat_params(self) -> dict[str, Any]:
        if self.status in ("no_finite_start", "no_observations"):
            raise ValueError(f"There are no draws, as the status is {self.status!r}. Leave that subject out.")
        return self.fixed | {name: draws.ravel() for name, draws in self.draws.items()}

    def predictive(
        self, draws: int = 100, *, seed: int = 0, trials: Any = None, closed_loop: bool | Feedback = False
    ) -> Cohort:
        """Data simulated from random posterior draws: a `Cohort` with those draws, `(draws,)`, as attributes.

        `trials` replaces the fitted ones; it and `closed_loop` are as for `recover_parameters`.
        """
        require_count("draws", draws)
        if self.subjects is not None:
            raise ValueError("Predictions are for one subject. Call posterior[subject].predictive().")
        rows = np.random.default_rng(seed).choice(self.diverging.size, draws, replace=draws > self.diverging.size)
        params = {name: value[rows] if np.ndim(value) else value for name, value in self._flat_params().items()}
        with enable_x64(self.settings["float64"]):
            data = self.trials if trials is None else trials
            simulated = replay(self._known_model(), params, data, seed=seed, closed_loop=closed_loop)
        simulated.attributes = {name: params[name] for name in self.free}
        return simulated

    def _pointwise(self) -> tuple[np.ndarray, np.ndarray]:
        """One series' scored trials, from 1, and their log-likelihoods, `(chains, draws, scored)`."""
        model = self._known_model()
        scored = np.flatnonzero(scored_trials(model, as_cohort(self.trials).padded)[0])
        if not scored.size:
            return scored, np.empty((*self.diverging.shape, 0))
        with enable_x64(self.settings["float64"]):
            values = np.asarray(map_model(score_trials, model, self._flat_params(), self.trials))
        return scored + 1, values[:, scored].reshape(*self.diverging.shape, -1)

    def _arviz_draws(self) -> tuple[dict[str, Any], dict[str, Any], Any]:
        """Draws without a subject axis, draws with one, and divergences."""
        if self.subjects is None:
            return self.draws, {}, self.diverging
        return {}, self.draws, self.diverging.any(axis=0)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """ArviZ's container: `InferenceData` on 0.x, a `DataTree` on 1.x.

        Args:
            log_likelihood: Include the pointwise log-likelihood, `(chain, draw, observation)`, for `arviz.loo`.
                Missing trials are left out; an observation is labelled `trial`, or `subject:trial`. Values are
                dithered by 1e-12, since `loo` fails on a trial that every draw scores alike, as a first one often is.
        """
        common, individual, diverging = self._arviz_draws()
        groups = {
            "posterior": common | {name: np.moveaxis(draws, 0, -1) for name, draws in individual.items()},
            "sample_stats": {"diverging": diverging},
        }
        coords: dict[str, Any] = {"subject": list(self.subjects)} if self.subjects else {}
        dims = {name: ["subject"] for name in individual}
        if log_likelihood:
            trials, values = zip(*(one._pointwise() for one in self._each()), strict=True)
            scores = np.concatenate(values, axis=-1, dtype=float)
            scores += np.random.default_rng(0).uniform(-1e-12, 1e-12, scores.shape)
            groups["log_likelihood"] = {"trials": scores}
            dims["trials"], coords["observation"] = ["observation"], trials[0]
            if self.subjects:
                coords["observation"] = [f"{s}:{t}" for s, own in zip(self.subjects, trials, strict=True) for t in own]
        return _to_arviz(groups, coords, dims)

    def __repr__(self) -> str:
        chains, draws = self.diverging.shape[-2:]
        outcome = f"status={self.status!r}" if np.ndim(self.status) == 0 else f"{np.sum(self.converged)} converged"
        if self.subjects is None and self.log_evidence is not None:
            outcome = f"log_evidence={self.log_evidence:.2f} +/- {self.log_evidence_se:.3f}, {outcome}"
        who = "" if self.subjects is None else f"{len(self.subjects)} subjects, "
        return f"{type(self).__name__}({who}{chains} chains x {draws} draws of {list(self.draws)}, {outcome})"
