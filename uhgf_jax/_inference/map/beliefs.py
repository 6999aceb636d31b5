"""Each subject's beliefs at their estimates, by one small program that does not depend on how many they are."""

from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Trajectory
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._models.agent import Model, learner_of
from uhgf_jax._models.filter import filter_series
from uhgf_jax._models.padding import lengthened
from uhgf_jax._runtime.pinning import Pinned
from uhgf_jax._runtime.teams import Piecewise


@partial(Piecewise, effort=1)
def _filtered(learner: Pinned[Any], subject: tuple[Params, Trials]) -> Trajectory:
    return filter_series(learner.value, *subject)


def each_trajectory(model: Model, params: Params, cohort: Cohort) -> Iterator[Trajectory]:
    """Padded, from values `(subjects,)`. A failed subject's NaN estimates mark their trajectory as invalid."""
    learner = learner_of(model)
    own = {name: np.atleast_1d(values) for name, values in params.items() if name in learner._parameters}
    trials = lengthened(cohort.padded, coarse=True)
    trials.responses = None
    subjects = [jax.tree.map(itemgetter(row), (own, trials)) for row in range(len(cohort))]
    return _filtered.each(Pinned(learner).by_trace(filter_series, *subjects[0]), subjects)


def cohort_trajectory(model: Model, params: Params, cohort: Cohort) -> Trajectory:
    """As `batch_filter` gives it."""
    rows, trial = [], np.arange(cohort.lengths.max())
    for one, length in zip(each_trajectory(model, params, cohort), cohort.lengths, strict=True):
        nodes = jax.tree.map(lambda x, present=trial < length: np.where(present, x[: len(trial)], np.nan), one.nodes)
        rows.append((nodes, one.valid[np.minimum(trial, length - 1)]))
    nodes, valid = jax.tree.map(lambda *series: np.stack(series), *rows)
    return Trajectory(one.names, nodes, valid, cohort.lengths, cohort.subjects)


def reaches(model: Model, params: Params, cohort: Cohort) -> np.ndarray:
    """Each subject's largest |mean| of any state that sets binary log-odds."""
    if not (states := learner_of(model)._log_odds_states):
        return np.zeros(len(cohort))
    sizes = (np.abs([one[name].mean for name in states]) for one in each_trajectory(model, params, cohort))
    return np.array([np.fmax.reduce(x[:, :length], None) for x, length in zip(sizes, cohort.lengths, strict=True)])
