"""What a task's hidden schedule was, as far as its inputs show: the level of each, and when it changed."""

from typing import NamedTuple

import numpy as np

from uhgf_jax._data.scales import centre, observed_values, step_variance
from uhgf_jax._data.trials import Trials

_SHORTEST, _LONGEST = 4, 1000


def piecewise_levels(inputs: np.ndarray) -> np.ndarray:
    """The least-squares steps through `(trials, columns)`, where each change costs as in Schwarz's criterion."""
    seen, count = ~np.isnan(inputs), len(inputs)
    means = np.array([centre(column) for column in inputs.T])
    sums, sizes = (np.pad(np.cumsum(x, axis=0), [(1, 0), (0, 0)]) for x in (np.where(seen, inputs - means, 0.0), seen))
    price = 1.2 * step_variance(inputs) * np.log(count + 1)
    gains, starts = np.zeros(count + 1), np.zeros(count + 1, int)
    for end in range(1, count + 1):
        first = np.arange(max(end - _LONGEST, 0), max(end - _SHORTEST, 0) + 1)
        fits = gains[first] + np.sum((sums[end] - sums[first]) ** 2 / np.maximum(sizes[end] - sizes[first], 1), axis=1)
        starts[end], gains[end] = first[fits.argmax()], fits.max() - price
    levels, end = np.empty(inputs.shape), count
    while end:
        start = starts[end]
        levels[start:end], end = means + (sums[end] - sums[start]) / np.maximum(sizes[end] - sizes[start], 1), start
    return levels


def by_trial(values: np.ndarray) -> np.ndarray:
    return np.reshape(values, (len(values), -1))


def is_bandit(trials: Trials) -> bool:
    """Whether the first response chooses the one input that is seen."""
    seen = ~np.isnan(by_trial(trials.inputs))
    if seen.shape[1] < 2 or trials.responses is None or np.any(seen.sum(axis=1) > 1):
        return False
    choices = by_trial(trials.responses)[:, 0]
    rows = seen.any(axis=1) & ~np.isnan(choices)
    return bool(np.all(seen.argmax(axis=1)[rows] == choices[rows]))


def with_every_arm(trials: Trials, rng: np.random.Generator) -> Trials:
    """A bandit's trials, with outcomes for the arms that were not chosen drawn about their estimated levels."""
    inputs, levels = trials.inputs, piecewise_levels(trials.inputs)
    if np.isin(observed_values(inputs), (0, 1)).all():
        drawn = rng.random(inputs.shape) < levels
    else:
        drawn = levels + rng.choice(observed_values(inputs - levels), inputs.shape)
    unchosen = np.isnan(inputs) & ~np.isnan(inputs).all(axis=1, keepdims=True)
    return trials.replace(inputs=np.where(unchosen, drawn, inputs), responses=None)


class Schedule(NamedTuple):
    """On each trial: the better option, or the level of a continuous input; and whether that has just changed."""

    target: np.ndarray
    changed: np.ndarray


def _changes(values: np.ndarray, trials: Trials) -> np.ndarray:
    values = by_trial(values)
    changed = np.r_[False, np.any(np.abs(np.diff(values, axis=0)) > 0, axis=1)]
    return changed if trials.reset is None else changed & ~trials.reset


def schedule_of(trials: Trials, options: int, given: np.ndarray | None) -> Schedule:
    """`options` is 0 if the first response is no choice."""
    if given is not None:
        return Schedule(given, _changes(given, trials))
    inputs = by_trial(trials.inputs)
    if inputs.shape[1] == 1 and options > 2:
        inputs = np.where(np.isnan(inputs), np.nan, inputs == np.arange(options))
    levels = piecewise_levels(inputs)
    if options and levels.shape[1] == options and "cue" not in trials.covariates:
        return schedule_of(trials, options, levels.argmax(axis=1).astype(float))
    if options:
        levels = (levels > (0.5 if np.isin(observed_values(inputs), (0, 1)).all() else centre(inputs))).astype(float)
    shown = np.nan_to_num(trials.covariates.get("cue", np.zeros(len(trials)))).astype(int) if levels.shape[1] > 1 else 0
    return Schedule(levels[np.arange(len(levels)), shown], _changes(levels, trials))
