"""The result of a MAP fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._inference.map.beliefs import cohort_trajectory
from uhgf_jax._inference.priors import onto_support
from uhgf_jax._inference.result import Result
from uhgf_jax._learners.base.beliefs import Trajectory
from uhgf_jax._runtime.threads import compiled_in
from uhgf_jax._runtime.versions import enable_x64

if TYPE_CHECKING:
    import pandas as pd

_CAPTION = "Laplace approximation"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A MAP fit. Values are NumPy scalars; for a cohort each has a leading subject axis, and `fit[id]` is one's.

    It also has `model`, `trials`, `priors`, `free` (the free parameters' names), `settings` and `subjects`.

    Attributes:
        params: The estimates, and the values that the priors fixed: ready for `run_filter`.
        standard_errors: Name to the Laplace standard deviation of a free parameter, by the delta method.
        intervals: Name to its Laplace 95% interval, `(2,)`, formed in unconstrained space.
        correlations: The Laplace posterior correlations, `(free, free)`, in the order of `free`.
        log_likelihood: At the estimates.
        log_joint: That plus the log prior density in unconstrained space.
        log_evidence: The Laplace approximation; NaN unless the Hessian is positive definite.
        observations: How many trials were scored.
        status: "converged", "step_limit", "rough_surface", "hessian_not_positive_definite",
            "no_finite_start" or "no_observations".
        runaway: Whether a binary model's log-odds state passes 50 in size at the estimates.
        second_mode: Name to a free parameter's value at another mode of similar height, if a search ended at one.
            Otherwise NaN.
        second_mode_gap: By how much the log joint is lower there: at most 2, or NaN.
    """

    params: dict[str, Any]
    standard_errors: dict[str, Any]
    intervals: dict[str, Any]
    correlations: Any
    log_likelihood: Any
    log_joint: Any
    log_evidence: Any
    observations: Any
    status: Any
    runaway: Any
    second_mode: Any = None
    second_mode_gap: Any = None

    @property
    def converged(self) -> Any:
        """Whether the estimates are at a stationary point with a positive definite Hessian."""
        return self.status == "converged"

    @property
    def aic(self) -> Any:
        """Akaike's criterion, at the MAP estimates."""
        return 2.0 * len(self.free) - 2.0 * self.log_likelihood

    @property
    def bic(self) -> Any:
        """The Bayesian information criterion, at the MAP estimates."""
        return np.log(np.maximum(self.observations, 1)) * len(self.free) - 2.0 * self.log_likelihood

    def __getitem__(self, subject: str | int) -> Fit:
        return self._subject(subject)

    def trajectory(self) -> Trajectory:
        """The beliefs at the estimates, as NumPy arrays: `(trials,)` or `(subjects, trials)`.

        A subject without estimates has NaN beliefs and `valid` False.
        """
        with compiled_in(self.settings["float64"]):
            trajectory = cohort_trajectory(self._known_model(), self.params, as_cohort(self.trials))
        return trajectory._series(0) if self.subjects is None else trajectory

    def to_dataframe(self) -> pd.DataFrame:
        """A row a subject: estimates under their names, `se_<name>`, fixed values, scores and status."""
        import pandas as pd

        columns: dict[str, Any] = self._ids()
        columns |= {name: self.params[name] for name in self.free}
        columns |= {f"se_{name}": self.standard_errors[name] for name in self.free}
        columns |= self.params
        for name in (
            "log_likelihood",
            "log_joint",
            "log_evidence",
            "aic",
            "bic",
            "observations",
            "status",
            "runaway",
        ):
            columns[name] = getattr(self, name)
        if self.second_mode_gap is not None:  # an older record has none
            columns["second_mode_gap"] = self.second_mode_gap
        return pd.DataFrame({name: np.atleast_1d(values) for name, values in columns.items()})

    def summary(self) -> pd.DataFrame:
        """A row a free parameter with its standard error and 95% interval; for a cohort, a row a subject.

        These and the evidence are Laplace approximations. On real choices such an interval has held as little as
        39% of the posterior, and an evidence has been off by 1.1; `fit_posterior` has neither fault.
        """
        import pandas as pd

        if self.subjects is not None:
            return self.to_dataframe().set_index("subject").rename_axis(columns=_CAPTION)
        rows = [(self.params[name], self.standard_errors[name], *self.intervals[name]) for name in self.free]
        columns = pd.Index(["estimate", "se", "lower_95", "upper_95"], name=_CAPTION)
        return pd.DataFrame(rows, pd.Index(self.free, name="parameter"), columns)

    def _gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        """One subject's Laplace approximation in unconstrained space: its mean and covariance."""
        with enable_x64(True):
            maps = [onto_support(self.priors, name).inv for name in self.free]
            mean = np.array([back(self.params[name]) for back, name in zip(maps, self.free, strict=True)])
            slopes = [jax.grad(back)(float(self.params[name])) for back, name in zip(maps, self.free, strict=True)]
        deviations = np.array(slopes) * [self.standard_errors[name] for name in self.free]
        return mean, self.correlations * np.outer(deviations, deviations)

    def _parameter_draws(self, count: int) -> dict[str, Any]:
        """Of one subject, `(count,)` if free: here always the estimates."""
        return self.params | {name: np.full(count, self.params[name]) for name in self.free}

    def _marginal(self, name: str) -> np.ndarray:
        """Equally likely values of one subject's parameter."""
        from scipy.special import ndtri

        (mean, covariance), at = self._gaussian(), self.free.index(name)
        points = mean[at] + np.sqrt(covariance[at, at]) * ndtri((np.arange(2000) + 0.5) / 2000)
        with enable_x64(True):
            return np.asarray(onto_support(self.priors, name)(points))

    def __repr__(self) -> str:
        twofold = 0 if self.second_mode_gap is None else np.isfinite(self.second_mode_gap).sum()
        if self.subjects is not None:
            counts = f"{np.sum(self.converged)} converged" + f", {twofold} with a second mode" * bool(twofold)
            return f"Fit({len(self.subjects)} subjects, {counts}, free={list(self.free)})"
        estimates = ", ".join(f"{name}={self.params[name]:.4g}" for name in self.free)
        status = f"status={str(self.status)!r}" + ", with a second mode" * bool(twofold)
        return f"Fit({estimates}, log_evidence={self.log_evidence:.2f} by Laplace, {status})"
