"""What a report is made from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from uhgf_jax._analyses.checks.behaviour import Checks
from uhgf_jax._analyses.comparison.contrasts import Contrast
from uhgf_jax._analyses.comparison.models import Comparison
from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._analyses.model_recovery import ModelRecovery
from uhgf_jax._analyses.recovery import Recovery
from uhgf_jax._files.imaging.regressors import Regressors
from uhgf_jax._inference.target import Problem
from uhgf_jax._learners.base.beliefs import Trajectory


class Agreement(NamedTuple):
    """Published estimates of `names` beside ours, in a `table` with a row a subject. Theirs lack `unpublished`."""

    model: str
    names: tuple[str, ...]
    unpublished: tuple[str, ...]
    table: pd.DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class Results:
    """`StudyResults` describes the fields. `_leading` are the warnings that a reader must see before the finding."""

    fits: dict[str, Any]
    best: str | None
    comparison: Comparison | None
    groups: Contrast | None
    trajectory: Trajectory | None
    checks: Checks | None
    hierarchy: HierarchicalPosterior | None
    hierarchies: dict[str, HierarchicalPosterior] = field(default_factory=dict)
    parameter_recovery: Recovery | None
    model_recovery: ModelRecovery | None
    regressors: Regressors | None
    used: dict[str, str]
    failures: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...]
    ran: tuple[str, ...]
    report: Path | None
    _leading: tuple[str, ...] = ()
    _agreement: Agreement | None = None

    @property
    def published(self) -> pd.DataFrame | None:
        return self._agreement.table if self._agreement else None


class Setting(NamedTuple):
    """The study as it was asked for: its file's text, each model with its data and priors, and each step's options."""

    title: str
    text: str
    problems: dict[str, Problem]
    steps: dict[str, Any]
