"""One of a study's models, with its data and priors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._files.writing import as_file_name
from uhgf_jax._inference.per_subject import of_subjects
from uhgf_jax._inference.priors import is_free
from uhgf_jax._inference.target import Problem
from uhgf_jax._models.agent import Model


@dataclass(frozen=True)
class Candidate:
    """`priors` are the user's, and `problem.priors` all of each subject's."""

    name: str
    priors: dict[str, Any]
    problem: Problem

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def cohort(self) -> Cohort:
        return self.problem.cohort

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name, prior in self.problem.priors[0].items() if is_free(prior))

    @property
    def folder(self) -> str:
        return f"models/{as_file_name(self.name)}"

    def priors_of(self, rows: Sequence[int]) -> dict[str, Any]:
        """The user's, for some subjects."""
        return of_subjects(self.priors, np.array(rows))

    def bare(self, rows: Iterable[int] | None = None, attributes: Iterable[str] = ()) -> Cohort:
        """Some subjects, with only what a model reads and these attributes, so that nothing else outdates a stage."""
        rows = list(range(len(self.cohort)) if rows is None else rows)
        ids = ([own[row] for row in rows] for own in (self.cohort.subjects, self.cohort.people, self.cohort.sessions))
        subjects, people, sessions = ids
        kept = {name: self.cohort.attributes[name][rows] for name in attributes}
        return Cohort([self.cohort[row].replace(source=None) for row in rows], subjects, kept, people, sessions)
