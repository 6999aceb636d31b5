"""A study's fits. Each subject has a key of their own, so only those who are new or changed are fitted."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._files.record import from_text
from uhgf_jax._inference.methods import fitter
from uhgf_jax._inference.priors import is_free
from uhgf_jax._messages import collected
from uhgf_jax._models.agent import Model
from uhgf_jax._runtime.threads import worker_count
from uhgf_jax._study.candidate import Candidate
from uhgf_jax._study.jobs import Job, Jobs
from uhgf_jax._study.store import Outcome

# Subjects in a job, for each core here, or at most on a worker. A MAP fit takes a tenth of a posterior's time.
_FOR_EACH_CORE, _MOST_SENT, _FEWEST_SENT, _JOBS_FOR_A_MODEL, _MAP_FACTOR = 64, 32, 4, 16, 8


def fit_quietly(
    model: Model, cohort: Cohort, priors: dict[str, Any], options: dict[str, Any], *, roughly: bool = False
) -> Any:
    """Its warnings would name only these subjects. The statuses carry them instead."""
    unused = {"method", "draws"} if roughly else {"method"}
    others = {name: value for name, value in options.items() if name not in unused}
    with collected([]):
        return fitter(options["method"], roughly=roughly)(model, cohort, priors, progress=False, **others)


class Fitting:
    """Attributes: `jobs`, those that must run before `result` can be had."""

    def __init__(self, one: Candidate, options: dict[str, Any], jobs: Jobs) -> None:
        self._one, self._parts = one, list[Any]()
        self._keys = [
            jobs.keys.of("fit", one.model, options, subject, trials, priors)
            for subject, trials, priors in zip(one.cohort.subjects, one.cohort, one.problem.priors, strict=True)
        ]
        by_entry, pending = defaultdict(list), []
        for row, key in enumerate(self._keys):
            by_entry[jobs.store.entry_of(key)].append(row)
        for entry, rows in by_entry.items():
            if outcome := jobs.store.read(entry):
                self._take(outcome, rows)
            else:
                pending += rows
        size = _FOR_EACH_CORE * worker_count()
        if jobs.executor is not None:
            size = int(np.clip(len(pending) // _JOBS_FOR_A_MODEL, _FEWEST_SENT, _MOST_SENT))
        size *= _MAP_FACTOR if options["method"] == "map" else 1
        stage, pending = f"Fit of {one.name}, {len(pending)} subject(s)", sorted(pending)
        chunks = [pending[start : start + size] for start in range(0, len(pending), size)]
        self.jobs = {self._job(stage, rows, options): rows for rows in chunks}

    def _job(self, stage: str, rows: list[int], options: dict[str, Any]) -> Job:
        one, observations = self._one, self._one.problem.observations
        # A fit refuses a cohort with nothing to score, so such subjects take another along.
        fitted = rows if observations[rows].any() else [*rows, int(observations.argmax())]
        each = one.problem.priors
        fixed = {name: np.array([each[row][name] for row in fitted]) for name, x in each[0].items() if not is_free(x)}
        args = one.model, one.bare(fitted), one.priors_of(fitted) | fixed, options
        return Job(stage, f"Fit of {one.name}", fit_quietly, args, [self._keys[row] for row in rows], len(rows))

    def _take(self, outcome: Outcome, rows: list[int]) -> None:
        if outcome.record is None:
            raise ValueError(outcome.cause)
        self._parts.append(from_text(outcome.record, self._one.model)._with_subjects_of(self._one.bare(rows)))

    def result(self, outcomes: dict[Job, Outcome]) -> Any:
        for job, rows in self.jobs.items():
            self._take(outcomes[job], rows)
        fit = self._parts[0]._with_subjects_of(self._one.cohort, *self._parts[1:])
        return replace(fit, model=self._one.model, priors=self._one.problem.priors)
