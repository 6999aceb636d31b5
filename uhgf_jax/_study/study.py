"""`Study`: the data, the models and the analyses asked for."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from uhgf_jax._messages import FitWarning, collected, under
from uhgf_jax._models.agent import Model
from uhgf_jax._runtime.versions import enable_x64
from uhgf_jax._spelling import current_spelling, spelled_for
from uhgf_jax._study.agenda import Origin, agenda_of
from uhgf_jax._study.file import read_study_file
from uhgf_jax._study.jobs import Jobs, checked_executor
from uhgf_jax._study.outputs import publish
from uhgf_jax._study.published import read_published
from uhgf_jax._study.results import StudyResults
from uhgf_jax._study.running import run_stages
from uhgf_jax._study.steps import checked_steps
from uhgf_jax._study.store import Store

Step = bool | Mapping[str, Any]


class Study:
    """Models fitted to a cohort, then compared, tested for group effects, recovered and checked, with a report.

    Each step is True, False, or a dict of its options. docs/studies.md lists them.

    Args:
        data: A `Cohort`, or one for each model's name.
        models: Name to `Agent` or `Learner`.
        priors: A model's name to its priors, as for `fit_map`.
        effects: A formula of the cohort's attributes, or one for each of some parameters, as for `fit_group`.
        families: A family's name to its models.
        fit: `method` ("posterior" or "map"), `draws`, `starts` and `max_steps`. False only describes the study.
        compare: `group`, an attribute whose groups may follow different models.
        hierarchy: The other arguments of `fit_group`, or a `method` of `sample_hierarchical`; and `rivals`, under how
            many other models to test the effects. By default it runs if there are effects or sessions.
        recovery: `parameter_agents` and `model_agents`; 0 leaves one out.
        checks: The arguments of `check_behaviour`.
        regressors: The arguments of `regressors`, and the `formats` and `task` of its `write`.
        published: Estimates to set ours beside: the toolbox's saved fits, or a table with a row a subject; or a dict
            of those `files`, their `model`, the `subject` and `session` columns, and `column`, our names to theirs.
        seed: Of every step.
        title: The report's.
    """

    _origin: Origin | None = None

    def __init__(
        self,
        data: Any,
        models: Mapping[str, Model],
        *,
        priors: Mapping[str, Mapping[str, Any]] | None = None,
        effects: str | Mapping[str, Any] | None = None,
        families: Mapping[str, Sequence[str]] | None = None,
        fit: Step = True,
        compare: Step = True,
        hierarchy: Step | None = None,
        recovery: Step = True,
        checks: Step = True,
        regressors: Step = False,
        published: Any = None,
        seed: int = 0,
        title: str = "A study",
    ) -> None:
        self.data, self.models, self.priors, self.effects, self.families = data, models, priors, effects, families
        self.fit, self.compare, self.hierarchy, self.recovery = fit, compare, hierarchy, recovery
        self.checks, self.regressors, self.seed, self.title = checks, regressors, seed, title
        self.published = published
        checked_steps(self)

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Study:
        """The study that a TOML file describes, with its data read. Paths in it start from its own folder."""
        with spelled_for("file"), enable_x64(True), under(str(path)):
            arguments, origin = read_study_file(Path(path))
            study = cls(**arguments)
        study._origin = origin
        return study

    def run(
        self,
        folder: str | PathLike[str] | None = None,
        *,
        executor: Executor | None = None,
        overwrite: bool = False,
        progress: bool = True,
    ) -> StudyResults:
        """Run whatever `folder` does not hold already, and write the tables and `report.html` there.

        What can be known to be wrong is refused before any fitting. A stage that fails later is named in the report
        and in the result's `failures`, and the others go on.

        Args:
            folder: Without one, nothing is kept.
            executor: Any `concurrent.futures.Executor`, such as a Dask client's `get_executor()`, to run the stages on.
            overwrite: Use a folder that holds other files than an earlier study's.
            progress: Name each stage as it begins, and say how long it will take.
        """
        executor, origin = checked_executor(executor), self._origin
        said = list(origin.warnings if origin else ())
        with spelled_for("file" if origin else current_spelling()), enable_x64(True):
            with under(origin.path) if origin else nullcontext(), collected(said):
                agenda = agenda_of(self, origin)
                with under("published"):
                    published = None if self.published is None else read_published(self.published, agenda.models)
            store = Store(None if folder is None else Path(folder), overwrite=overwrite)
            results = publish(run_stages(agenda, Jobs(store, executor, progress), said, published), agenda, store)
        for message in results.warnings:
            warnings.warn(message, FitWarning, stacklevel=2)
        return results

    def __repr__(self) -> str:
        steps = [name for name, options in checked_steps(self).items() if options is not None]
        return f"Study({self.title!r}, models={list(self.models)}, steps={steps})"


def run_study(
    path: str | PathLike[str], out: str | PathLike[str], *, overwrite: bool = False, progress: bool = True
) -> StudyResults:
    """Run the study in a TOML file: short for `Study.from_file(path).run(out, ...)`."""
    return Study.from_file(path).run(out, overwrite=overwrite, progress=progress)
