"""What all results have in common."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What every fit and posterior keeps of how it was made.

    Attributes:
        model: The model. None after `load` if it holds the user's own code and was not passed in.
        trials: The `Trials` or `Cohort`.
        priors: Name to distribution or fixed number; for a cohort, a list with one such dict a subject.
        free: The names of the free parameters.
        settings: The seed and the other arguments that shaped the run.
    """

    model: Any
    trials: Trials | Cohort
    priors: Any
    free: tuple[str, ...]
    settings: dict[str, Any]

    @property
    def subjects(self) -> tuple[str, ...] | None:
        """A cohort's subject ids; None for one series."""
        return self.trials.subjects if isinstance(self.trials, Cohort) else None

    def _ids(self) -> dict[str, Any]:
        """The first columns of a table with a row a series."""
        ids = {"subject": self.subjects or ["1"]}
        if isinstance(self.trials, Cohort) and self.trials._has_sessions:
            ids |= {"person": self.trials.people, "session": self.trials.sessions}
        return ids

    def _known_model(self) -> Any:
        if self.model is None:
            raise ValueError("This result was made with your own code. Load it with load(path, model=your_model).")
        return self.model

    def _with_subjects_of(self, cohort: Cohort, *others: Any) -> Any:
        """The result for a cohort, each subject's from the last of these results that has them."""
        every = [self, *others]
        places = {subject: row for row, subject in enumerate(x for one in every for x in one.subjects or ())}
        rows = [places[subject] for subject in cohort.subjects]

        def gathered(values: list[Any]) -> Any:
            if isinstance(values[0], dict):
                return {name: gathered([value[name] for value in values]) for name in values[0]}
            return None if values[0] is None else np.concatenate(values)[rows]

        own = [field.name for field in fields(self)[len(fields(Result)) :]]
        priors = [prior for one in every for prior in one.priors]
        changes = {name: gathered([getattr(one, name) for one in every]) for name in own}
        return replace(self, trials=cohort, priors=[priors[row] for row in rows], **changes)

    def _subject(self, subject: str | int, trials: Trials | None = None) -> Any:
        """The result with the leading subject axis of each of its own fields indexed away."""
        if not isinstance(self.trials, Cohort):
            raise TypeError(f"This {type(self).__name__} is of one series and has no subjects to index.")
        row = self.trials._position(subject)
        own = [field.name for field in fields(self)[len(fields(Result)) :]]

        def pick(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: item[row] for name, item in value.items()}
            return None if value is None else value[row]

        changes = {name: pick(getattr(self, name)) for name in own}
        return replace(self, trials=self.trials[row] if trials is None else trials, priors=self.priors[row], **changes)
