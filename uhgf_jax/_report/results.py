"""What a study found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uhgf_jax._analyses.checks.behaviour import Checks
from uhgf_jax._analyses.comparison.contrasts import Contrast
from uhgf_jax._analyses.comparison.models import Comparison
from uhgf_jax._analyses.model_recovery import ModelRecovery
from uhgf_jax._analyses.recovery import Recovery
from uhgf_jax._files.imaging.regressors import Regressors
from uhgf_jax._inference.posterior import HierarchicalPosterior
from uhgf_jax._learners.base.beliefs import Trajectory


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyResults:
    """The result of `run_study`. An analysis that was not asked for, or does not apply, is None.

    Attributes:
        fits: Each model's name to its `Posterior` or `Fit`.
        best: The name of the most frequent model.
        comparison, groups, checks, hierarchy, parameter_recovery, model_recovery, regressors: The analyses.
        trajectory: The best model's beliefs.
        used: "checks", "hierarchy", "recovery" and "regressors" to the model that each is of.
        warnings: All of them, also from stages that ran earlier.
        ran: The stages that this call had to run.
        report: The path of `report.html`.
    """

    fits: dict[str, Any]
    best: str
    comparison: Comparison | None
    groups: Contrast | None
    trajectory: Trajectory
    checks: Checks | None
    hierarchy: HierarchicalPosterior | None
    parameter_recovery: Recovery | None
    model_recovery: ModelRecovery | None
    regressors: Regressors | None
    used: dict[str, str]
    warnings: tuple[str, ...]
    ran: tuple[str, ...]
    report: Path

    def __repr__(self) -> str:
        found = f"{self.comparison!r}\n" if self.comparison else ""
        return f"{found}Ran {len(self.ran)} stage(s), with {len(self.warnings)} warning(s). The report is {self.report}"
