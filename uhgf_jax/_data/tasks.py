"""What a series shows of its task: whether choices decided what was seen, what they paid, and each input's level."""

from collections.abc import Sequence

import numpy as np

from uhgf_jax._data.scales import centre, observed_values, step_variance
from uhgf_jax._data.trials import Trials, by_trial

_MOST_CONTEXTS = 16
_SHORTEST, _LONGEST = 4, 1000


def piecewise_levels(inputs: np.ndarray) -> np.ndarray:
    """The least-squares steps through `(trials, columns)`, where each change costs as in Schwarz's criterion."""
    seen, count = ~np.isnan(inputs), len(inputs)
    # Of an arm that was never chosen, all that is known is what the others paid.
    means = np.array(
        [centre(column if any_seen else inputs) for column, any_seen in zip(inputs.T, seen.any(axis=0), strict=True)]
    )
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


def input_levels(trials: Trials) -> np.ndarray:
    """`(trials, columns)`. Options that are never on offer together change independently."""
    inputs = by_trial(trials.inputs)
    if np.shape(trials.offered) != inputs.shape:
        return piecewise_levels(inputs)
    linked = (trials.offered.T @ trials.offered) | np.eye(inputs.shape[1], dtype=bool)
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    levels = np.full(inputs.shape, centre(inputs))
    for options in np.unique(linked, axis=0):
        if len(rows := np.flatnonzero(trials.offered[:, options].any(axis=1))):
            latest = np.maximum(np.searchsorted(rows, np.arange(len(inputs)), "right") - 1, 0)
            levels[:, options] = piecewise_levels(inputs[rows][:, options])[latest]
    return levels


def is_bandit(trials: Trials) -> bool:
    """Whether the first response chooses the one input that is seen."""
    seen = ~np.isnan(by_trial(trials.inputs))
    if seen.shape[1] < 2 or trials.responses is None or np.any(seen.sum(axis=1) > 1):
        return False
    choices = by_trial(trials.responses)[:, 0]
    rows = seen.any(axis=1) & ~np.isnan(choices)
    return bool(np.all(seen.argmax(axis=1)[rows] == choices[rows]))


def are_bandits(series: Sequence[Trials]) -> bool:
    return all(map(is_bandit, series))


def with_every_arm(trials: Trials, rng: np.random.Generator, contexts: Sequence[str] = ()) -> Trials:
    """A bandit's trials, with outcomes for the arms that were not chosen drawn about their estimated levels.

    What an arm pays may depend on the covariates `contexts`, so each of their few combinations has its own levels.
    """
    inputs, levels = trials.inputs, np.empty(trials.inputs.shape)
    columns = [np.nan_to_num(trials.covariates[name], nan=np.inf) for name in contexts if name in trials.covariates]
    few = [column for column in columns if len(set(column)) <= _MOST_CONTEXTS]
    context = np.unique(np.column_stack([np.zeros(len(trials)), *few]), axis=0, return_inverse=True)[1].ravel()
    for rows in context == np.unique(context)[:, None]:
        offered = None if trials.offered is None else trials.offered[rows]
        levels[rows] = input_levels(trials._with(inputs=inputs[rows], offered=offered))
    if np.isin(seen := observed_values(inputs), (0, 1)).all():
        drawn = rng.random(inputs.shape) < levels
    else:
        drawn = np.clip(levels + rng.choice(observed_values(inputs - levels), inputs.shape), seen.min(), seen.max())
    chose = ~np.isnan(inputs).all(axis=1) & ~np.isnan(by_trial(trials.responses)[:, 0])
    return trials.replace(inputs=np.where(np.isnan(inputs) & chose[:, None], drawn, inputs), rewards=trials.rewards)


def chooses_an_input(trials: Trials) -> bool:
    """Whether each input is an option's outcome, whether or not the other options' are shown too."""
    columns = trials.inputs[0].size
    if columns < 2 or trials.responses is None or "cue" in trials.covariates:
        return False
    if np.all(np.sum(~np.isnan(trials.inputs), axis=1) <= 1):
        return is_bandit(trials)
    return bool(np.isin(observed_values(by_trial(trials.responses)[:, 0]), np.arange(columns)).all())


def picked(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From each row of `values` the one column; NaN where that is NaN."""
    return np.where(np.isnan(columns), np.nan, values[np.arange(len(values)), np.nan_to_num(columns).astype(int)])


def rewards_of(inputs: np.ndarray, responses: np.ndarray, task: Trials) -> np.ndarray:
    """What the choices paid: their own arm's input, or 1 where an input names them as the option that pays."""
    inputs, choices = by_trial(inputs), by_trial(responses)[:, 0]
    if chooses_an_input(task._with(inputs=inputs, responses=responses)):
        return picked(inputs, choices)
    seen = np.fmax.reduce(inputs, axis=1)
    return np.where(np.isnan(seen + choices), np.nan, seen == choices)
