"""One subject's statistics. Each is computed alike for the observed responses and for every replicate of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr

from uhgf_jax._analyses.checks.replicates import Replicates
from uhgf_jax._analyses.checks.schedule import Schedule
from uhgf_jax._data.trials import Trials, by_trial

_AROUND, _LAGS, _BINS = np.arange(-5, 15), np.arange(1, 11), 10
_QUANTILES, _FEWEST_TIMES = np.array([0.1, 0.3, 0.5, 0.7, 0.9]), 10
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
    order = np.argsort(strand := np.broadcast_to(schedule.strand, length), kind="stable")
    values, target, changed = values[:, order], schedule.target[order], schedule.changed[order]
    changes, epoch = np.flatnonzero(changed), np.cumsum(changed) + strand[order]
    rows = np.clip(changes + _AROUND[:, None], 0, length - 1)
    # A window ends where the next change, or the strand's end, cuts it.
    inside = (rows == changes + _AROUND[:, None]) & (epoch[rows] == epoch[changes] - (_AROUND[:, None] < 0))
    window = np.where(inside, values[:, rows], np.nan)
    if tracks:
        before, after = target[changes - 1], target[changes]
        measure, window = f"{measure}: distance still to go", (after - window) * np.sign(after - before)
    yield _tally("around_reversals", measure, _AROUND, window)


def _switching(
    trials: Trials, choices: np.ndarray, possible: np.ndarray, contexts: np.ndarray, won: np.ndarray
) -> Tally:
    """Whether each choice, observed or drawn, repeats the subject's own last one that it could repeat."""
    own, cues = by_trial(trials.responses)[:, 0], trials.covariates.get("cue", contexts)
    last, latest = np.full(len(own), -1), dict[Any, int]()
    for row, (cue, choice) in enumerate(zip(cues.tolist(), own.tolist(), strict=True)):
        if trials.reset is not None and trials.reset[row]:
            latest = {}
        options = np.flatnonzero(possible[row]).tolist()
        last[row] = max(latest.get((cue, option), -1) for option in options)
        latest |= {(cue, option): row for option in (options if np.isnan(choice) else [choice])}
    before, stayed = np.where((last >= 0) & ~np.isnan(choices[0]), won[last], np.nan), choices == own[last]
    rates = [np.where(before == 1, stayed, np.nan), np.where(before == 0, ~stayed, np.nan)]
    return _tally("switching", "rate", ["win-stay", "lose-shift"], np.stack(rates, axis=1))


def _time_quantiles(choices: np.ndarray, times: np.ndarray, target: np.ndarray) -> Iterator[Tally]:
    """Each series' own quantiles, so that their mean keeps the shape of one person's distribution."""
    kinds = {"better option": choices == target, "other options": (choices != target) & ~np.isnan(choices + target)}
    for kind, rows in kinds.items() if np.any(~np.isnan(target)) else [("any option", ~np.isnan(choices))]:
        ordered = np.sort(np.where(rows, times, np.nan), axis=1)
        counts = np.sum(~np.isnan(ordered), axis=1, keepdims=True)
        places = np.maximum(counts - 1, 0) * _QUANTILES
        low, high = (np.take_along_axis(ordered, end(places).astype(int), axis=1) for end in (np.floor, np.ceil))
        # The same people on both sides: those who made this choice often enough.
        values = np.where(counts[0] >= _FEWEST_TIMES, low + (high - low) * (places % 1), np.nan)
        yield _tally("time_quantiles", f"time: {kind}", _QUANTILES, values[..., None])


def _calibration(chances: np.ndarray, choices: np.ndarray) -> Tally:
    options = np.arange(chances.shape[1])[int(chances.shape[1] == 2) :]
    scored = ~np.isnan(choices[0])
    bins = np.floor(np.minimum(chances[scored][:, options] * _BINS, _BINS - 1)).ravel() == np.arange(_BINS)[:, None]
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


def tallies(
    trials: Trials,
    made: Replicates,
    schedule: Schedule,
    contexts: np.ndarray,
    won: Any,
    tracks: bool,
    timed: int | None,
) -> Iterator[Tally]:
    """`won` is as from `wins`. `tracks` says that a first response that is no choice follows the schedule's level.

    `timed` is the column of response times.
    """
    columns = np.moveaxis(np.concatenate([made.observed[None], made.drawn]), 2, 0)
    for column, values in enumerate(columns):
        if column == 0 and (options := made.chances.shape[1]):
            better = np.where(np.isnan(values + schedule.target), np.nan, values == schedule.target)
            yield from _curves("chose the better option", better, schedule, tracks=False)
            yield _switching(trials, values, made.possible, contexts, won)
            if timed:
                yield from _time_quantiles(values, columns[timed], schedule.target)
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
    lucky: float  # how many of them a guesser would get right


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
    seen, counts = ~np.isnan(first), made.possible.sum(axis=1)
    chance = -np.log(counts[seen]).sum() if options else _ignoring_the_task(first[seen], discrete[seen])
    # The mean score over a posterior already lacks half of Akaike's cost, and the score at a point none of it.
    totals = made.scores.sum(axis=1)
    cost = (0.5 if np.ptp(totals) else 1.0) * free
    judged = ~np.isnan(first + schedule.target) & bool(options)
    better = np.sum(judged & (first == schedule.target))
    return Standing(
        seen.sum(), np.median(totals) - cost, cost, chance, judged.sum(), better, np.sum(1.0 / counts[judged])
    )


def against_chance(sessions: list[Standing]) -> dict[str, float]:
    """A person's score, less the cost of fitting, beside that of someone who ignores the task."""
    trials, score, cost, chance, judged, better, lucky = np.sum(sessions, axis=0)
    advantage = score - chance
    # A model can only call someone who has the keys the wrong way round a guesser, so their choices are counted too.
    contrary = bool(judged) and bdtr(better, int(judged), lucky / judged) < _LEAST_LUCK
    poor = not advantage > _LEAST_ADVANTAGE
    below = poor and (advantage + cost < _FAR_BELOW or contrary)
    row = {"trials": trials, "score": score, "chance": chance, "advantage": advantage}
    return row | {"at_chance": float(poor and not below), "below_chance": float(below)}
