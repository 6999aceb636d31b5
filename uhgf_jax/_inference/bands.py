"""Beliefs under a whole posterior: on each trial, their median over parameter draws and a credible band."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._learners.base.beliefs import Beliefs, Trajectory
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._models.agent import Model, learner_of
from uhgf_jax._models.batch import map_model
from uhgf_jax._models.filter import filter_series
from uhgf_jax._progress import Progress


def banded_trajectory(model: Model, cohort: Cohort, draws: Iterable[Params]) -> Trajectory:
    """`draws` gives each subject's parameter sets in turn, so only one subject's runs are held at once."""
    learner, each, pins = learner_of(model), [], dict[Any, Any]()
    bar = Progress("Beliefs", len(cohort), "subject", wanted=False)
    for row, params in enumerate(draws):
        trials = jax.tree.map(lambda block, row=row: block[row], cohort.padded)
        own = {name: value for name, value in params.items() if name in learner._parameters}
        count = max(map(np.size, params.values()))
        runs = jax.device_get(map_model(_filter, learner, own, trials, np.arange(count), pins=pins))
        present = np.arange(len(trials)) < cohort.lengths[row]
        valid = runs.valid.all(axis=0) & all(np.isfinite(value).all() for value in params.values())
        ranks, keep = np.rint(np.array([0.5, 0.025, 0.975]) * (count - 1)).astype(int), present & valid
        nodes = jax.tree.map(lambda x, at=ranks, keep=keep: np.where(keep, np.sort(x, axis=0)[at], np.nan), runs.nodes)
        each.append((nodes, np.where(present, valid, valid[cohort.lengths[row] - 1])))
        bar.update()
    nodes, valid = jax.tree.map(lambda *rows: np.stack(rows, axis=-2), *each)
    median, lower, upper = (jax.tree.map(lambda x, at=at: x[at], nodes) for at in range(3))
    ends = {"lower": Beliefs(runs.names, lower, valid), "upper": Beliefs(runs.names, upper, valid)}
    return Trajectory(runs.names, median, valid, cohort.lengths, cohort.subjects, **ends)


def _filter(learner: Any, params: Params, trials: Any, _: Any) -> Trajectory:
    return filter_series(learner, params, trials)
