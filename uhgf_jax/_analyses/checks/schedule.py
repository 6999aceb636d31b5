"""What a task's hidden schedule was, as far as its inputs show: the better option or the level, and when it changed."""

from typing import Any, NamedTuple

import numpy as np

from uhgf_jax._data.scales import centre, observed_values
from uhgf_jax._data.tasks import chooses_an_input, input_levels, inputs_on_offer, picked, piecewise_levels
from uhgf_jax._data.trials import Trials, by_trial

_FEW_REWARDS = 8


class Schedule(NamedTuple):
    """On each trial: the better option, or the level of a continuous input; and whether that has just changed.

    Trials of one `strand`, such as one pair of symbols among several, follow each other.
    """

    target: np.ndarray
    changed: np.ndarray
    strand: Any = 0


def _changes(values: np.ndarray, trials: Trials, strand: Any = 0) -> np.ndarray:
    """Since the strand's last trial."""
    values, changed = by_trial(values), np.zeros(len(values), bool)
    block = np.zeros(len(values)) if trials.reset is None else np.cumsum(trials.reset)
    keys = np.column_stack(np.broadcast_arrays(block, strand))
    order = np.lexsort(keys.T)
    last, now = order[:-1], order[1:]
    changed[now] = np.all(keys[now] == keys[last], axis=1) & np.any(np.abs(values[now] - values[last]) > 0, axis=1)
    return changed


def _best(values: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """NaN where no one option is."""
    values = np.where(possible, values, -np.inf)
    alone = np.sum(values == values.max(axis=1, keepdims=True), axis=1) == 1
    return np.where(alone & (possible.sum(axis=1) > 1), values.argmax(axis=1), np.nan)


def _shown(trials: Trials, columns: int) -> np.ndarray:
    """The input that a choice between two options is about."""
    return trials.covariates.get("cue", np.zeros(len(trials))) if columns > 1 else np.zeros(len(trials))


def schedule_of(trials: Trials, possible: np.ndarray, contexts: np.ndarray, payoffs: Any, given: Any) -> Schedule:
    """`possible` is `(trials, options)`, with no options if the first response is no choice."""
    inputs, options = by_trial(trials.inputs), possible.shape[1]
    # Each set of options changes by itself. With two options, a trial that offers one is no set of its own.
    strand = np.unique(np.column_stack([contexts, possible | (options == 2)]), axis=0, return_inverse=True)[1].ravel()
    if given is not None and not (options == 2 and np.any(given % 1 > 0)):
        return Schedule(given, _changes(given, trials, strand), strand)
    if given is not None:
        levels = given[:, None]
    elif inputs.shape[1] == 1 and options > 2:
        levels = piecewise_levels(np.where(np.isnan(inputs), np.nan, inputs == np.arange(options)))
    else:
        levels = input_levels(trials, contexts)
    if options and levels.shape[1] == options and "cue" not in trials.covariates:
        changed = _changes(_best(levels, possible | (options == 2)), trials, strand)
        return Schedule(_best(levels, possible), changed, strand)
    if options > 2:
        return Schedule(np.full(len(trials), np.nan), np.zeros(len(trials), bool))
    level = picked(levels, _shown(trials, levels.shape[1]))
    if not options:
        return Schedule(level, _changes(levels, trials))
    seen = observed_values(inputs)
    middle = 0.5 if given is not None or np.all((seen >= 0) & (seen <= 1)) else centre(inputs)
    worth = np.column_stack([2.0 * middle - level, level]) * (1.0 if payoffs is None else payoffs)
    sides = np.where(np.isnan(levels), np.nan, levels > middle)
    return Schedule(_best(worth, possible), _changes(sides, trials))


def _least_win(trials: Trials, contexts: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """Among few rewards, what each trial's must exceed. Where its options only take away, a 0 is a win."""
    inputs, ends = by_trial(trials.inputs), np.tile(outcomes[[0, -1]], (len(trials), 1))
    kinds = np.column_stack([contexts, inputs_on_offer(trials)])
    for kind in np.unique(kinds, axis=0):
        seen = observed_values(inputs[contexts == kind[0]][:, kind[1:] > 0])
        if len(set(seen)) > 1:
            ends[np.all(kinds == kind, axis=1)] = seen.min(), seen.max()
    return np.where((ends[:, 0] <= 0) & (ends[:, 1] > 0), 0.0, ends.mean(axis=1))


def wins(trials: Trials, contexts: np.ndarray, payoffs: Any, outcomes: np.ndarray) -> np.ndarray:
    """1 where a choice won, 0 where it lost, NaN where it had no outcome. `outcomes` are the cohort's distinct ones."""
    inputs, choices = by_trial(trials.inputs), by_trial(trials.responses)[:, 0]
    if not chooses_an_input(trials):
        seen = np.fmax.reduce(inputs, axis=1) if "cue" in trials.covariates else inputs[:, 0]
        # If the option that an input names takes something away, to have chosen it is to lose.
        sign = 1.0 if payoffs is None else np.sign(picked(payoffs, np.asarray(seen).round()))
        return np.where(np.isnan(seen + choices) | (sign == 0), np.nan, (np.round(seen) == choices) == (sign > 0))
    paid = picked(inputs, choices)
    if np.isnan(paid).all():
        return paid
    if len(set(observed_values(inputs))) <= _FEW_REWARDS:
        return np.where(np.isnan(paid), np.nan, paid > _least_win(trials, contexts, outcomes))
    others = (np.arange(inputs.shape[1]) != choices[:, None]) & inputs_on_offer(trials)
    rival, median = np.fmax.reduce(np.where(others, inputs, np.nan), axis=1), np.nanmedian(paid)
    usual = paid >= median if median == np.nanmax(paid) else paid > median
    return np.where(np.isnan(paid), np.nan, np.where(np.isnan(rival), usual, paid >= rival))
