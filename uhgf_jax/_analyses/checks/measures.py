"""One subject's statistics. Each is computed alike for the observed responses and for every replicate of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr

from uhgf_jax._analyses.checks.replicates import Replicates
from uhgf_jax._analyses.checks.schedule import Schedule, by_trial, is_bandit
from uhgf_jax._data.scales import observed_values
from uhgf_jax._data.trials import Trials

_AROUND, _LAGS, _BINS = np.arange(-5, 15), np.arange(1, 11), 10
# In nats, after the cost of fitting: a Bayes factor of 20.
_LEAST_ADVANTAGE = 3.0
# Far worse than chance: this many nats before the cost of fitting, or so few good choices that a guesser has this risk.
_FAR_BELOW, _LEAST_LUCK = -10.0, 1e-4


class Tally(NamedTuple):
    """Sums and counts that add up over subjects, `(1 + draws, points)`: the observed first."""

    check: str
    measure: str
    points: Any
    sums: np.ndarray
    counts: np.ndarray


def _tally(check: str, measure: str, points: Any, values: np.ndarray) -> Tally:
    """`values` is `(1 + draws, points, cases)`, with NaN for a case that does not count."""
    return Tally(check, measure, points, np.nansum(values, axis=2), np.sum(~np.isnan(values), axis=2))


def _curves(measure: str, values: np.ndarray, schedule: Schedule, *, tracks: bool) -> Iterator[Tally]:
    length = values.shape[1]
    yield _tally("over_trials", measure, np.arange(1, length + 1), values[..., None])
    changes, epoch = np.flatnonzero(schedule.changed), np.cumsum(schedule.changed)
    rows = np.clip(changes + _AROUND[:, None], 0, length - 1)
    # A window ends where the next change, or the series, cuts it.
    inside = (rows == changes + _AROUND[:, None]) & (epoch[rows] == epoch[changes] - (_AROUND[:, None] < 0))
    window = np.where(inside, values[:, rows], np.nan)
    if tracks:
        before, after = schedule.target[changes - 1], schedule.target[changes]
        measure, window = f"{measure}: distance still to go", (after - window) * np.sign(after - before)
    yield _tally("around_reversals", measure, _AROUND, window)


def _switching(trials: Trials, choices: np.ndarray) -> Tally:
    """Whether each choice, observed or drawn, repeats the subject's own last one for that cue."""
    inputs, own = by_trial(trials.inputs), choices[0]
    outcome = np.fmax.reduce(inputs, axis=1)
    if is_bandit(trials):
        binary = np.isin(observed_values(outcome), (0, 1)).all()
        won = outcome > (0.5 if binary else np.nanmedian(outcome))
    elif inputs.shape[1] > 1 and "cue" not in trials.covariates:
        won = inputs[np.arange(len(own)), np.nan_to_num(own).astype(int) % inputs.shape[1]] == outcome
    else:
        won = outcome == own
    order = np.argsort(cue := trials.covariates.get("cue", np.zeros(len(own))), kind="stable")
    last, now = order[:-1], order[1:]
    block = np.zeros(len(own)) if trials.reset is None else np.cumsum(trials.reset)
    usable = (cue[last] == cue[now]) & (block[last] == block[now]) & ~np.isnan(own[last] + own[now] + outcome[last])
    stayed = choices[:, now] == own[last]
    rates = [np.where(usable & won[last], stayed, np.nan), np.where(usable & ~won[last], ~stayed, np.nan)]
    return _tally("switching", "rate", ["win-stay", "lose-shift"], np.stack(rates, axis=1))


def _calibration(chances: np.ndarray, choices: np.ndarray) -> Tally:
    options = np.arange(chances.shape[1])[int(chances.shape[1] == 2) :]
    scored = ~np.isnan(choices[0])
    bins = np.minimum(chances[scored][:, options] * _BINS, _BINS - 1).astype(int).ravel() == np.arange(_BINS)[:, None]
    chosen = (choices[:, scored, None] == options).reshape(len(choices), -1)
    sums = chosen.astype(float) @ bins.T
    return Tally(
        "calibration",
        "share chosen",
        (np.arange(_BINS) + 0.5) / _BINS,
        sums,
        np.broadcast_to(bins.sum(axis=1), sums.shape),
    )


def _autocorrelation(measure: str, residuals: np.ndarray) -> Tally:
    """`residuals` is `(1 + draws, trials, parts)`. The subject counts once, however long their series."""
    filled = np.nan_to_num(residuals)
    power = np.sum(filled**2, axis=(1, 2))[:, None]
    products = np.stack([np.sum(filled[:, lag:] * filled[:, :-lag], axis=(1, 2)) for lag in _LAGS], axis=1)
    return _tally("autocorrelation", measure, _LAGS, (products / np.where(power > 0, power, np.nan))[..., None])


def tallies(trials: Trials, made: Replicates, schedule: Schedule, tracks: bool) -> Iterator[Tally]:
    """`tracks` says that a first response that is no choice follows the schedule's level."""
    for column, values in enumerate(np.moveaxis(np.concatenate([made.observed[None], made.drawn]), 2, 0)):
        if column == 0 and (options := made.chances.shape[1]):
            better = np.where(np.isnan(values + schedule.target), np.nan, values == schedule.target)
            yield from _curves("chose the better option", better, schedule, tracks=False)
            yield _switching(trials, values)
            yield _calibration(made.chances, values)
            chosen = np.where(np.isnan(values[..., None]), np.nan, values[..., None] == np.arange(options))
            yield _autocorrelation("choice", chosen - made.chances)
        else:
            name = f"response {column + 1}" if column else "response"
            yield from _curves(name, values, schedule, tracks=tracks and not column)
            yield _autocorrelation(name, (values - values[1:].mean(axis=0))[..., None])


class Standing(NamedTuple):
    """How a series' first response stands against chance. Each field adds up over sessions."""

    trials: int
    score: float
    cost: float
    chance: float
    judged: int  # choices where one option was the better
    better: int


def _ignoring_the_task(values: np.ndarray, discrete: np.ndarray) -> float:
    """The score, less its cost, of a constant distribution that has a probability just where the model has one."""
    rest = values[~discrete]
    counts = np.r_[np.unique(values[discrete], return_counts=True)[1], [len(rest)] * bool(len(rest))]
    score = counts @ np.log(counts / len(values)) - (len(counts) - 1)
    if not len(rest):
        return score
    scales = [(rest, 0.0), *([(np.log(rest), np.log(rest).sum())] if np.all(rest > 0) else [])]
    fits = [-0.5 * len(x) * (1.0 + np.log(2 * np.pi * max(x.var(), 1e-300))) - jacobian for x, jacobian in scales]
    return score + max(fits) - 2


def standing(made: Replicates, schedule: Schedule, free: int, discrete: np.ndarray) -> Standing:
    """`discrete` says for each trial whether its first response has a probability."""
    first, options = made.observed[:, 0], made.chances.shape[1]
    seen = ~np.isnan(first)
    chance = -seen.sum() * np.log(options) if options else _ignoring_the_task(first[seen], discrete[seen])
    # The mean score over a posterior already lacks half of Akaike's cost, and the score at a point none of it.
    totals = made.scores.sum(axis=1)
    cost = (0.5 if np.ptp(totals) else 1.0) * free
    judged = ~np.isnan(first + schedule.target) & bool(options)
    better = np.sum(judged & (first == schedule.target))
    return Standing(seen.sum(), np.median(totals) - cost, cost, chance, judged.sum(), better)


def against_chance(sessions: list[Standing], options: int) -> dict[str, float]:
    """A person's score, less the cost of fitting, beside that of someone who ignores the task."""
    trials, score, cost, chance, judged, better = np.sum(sessions, axis=0)
    advantage = score - chance
    # A model can only call someone who has the keys the wrong way round a guesser, so their choices are counted too.
    contrary = bool(options) and bdtr(better, int(judged), 1.0 / options) < _LEAST_LUCK
    poor = not advantage > _LEAST_ADVANTAGE
    below = poor and (advantage + cost < _FAR_BELOW or contrary)
    row = {"trials": trials, "score": score, "chance": chance, "advantage": advantage}
    return row | {"at_chance": float(poor and not below), "below_chance": float(below)}
