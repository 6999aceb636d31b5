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


def contexts_of(trials: Trials, covariates: Sequence[str]) -> np.ndarray:
    """A number a trial. What an option pays may depend on a covariate of few values that the learner reads."""
    columns = [np.nan_to_num(trials.covariates[name], nan=np.inf) for name in covariates if name in trials.covariates]
    few = [column for column in columns if len(set(column)) <= _MOST_CONTEXTS and chooses_an_input(trials)]
    return np.unique(np.column_stack([np.zeros(len(trials)), *few]), axis=0, return_inverse=True)[1].ravel()


def inputs_on_offer(trials: Trials) -> np.ndarray:
    """Shaped as the inputs by trial: all True, unless each input is that of an option."""
    shape = by_trial(trials.inputs).shape
    return trials.offered if np.shape(trials.offered) == shape else np.ones(shape, bool)


def input_levels(trials: Trials, contexts: np.ndarray) -> np.ndarray:
    """`(trials, columns)`. Each context has its own."""
    inputs = by_trial(trials.inputs)
    levels, masked = np.empty(inputs.shape), np.shape(trials.offered) == inputs.shape
    for rows in contexts == np.unique(contexts)[:, None]:
        levels[rows] = (
            _levels_on_offer(inputs[rows], trials.offered[rows]) if masked else piecewise_levels(inputs[rows])
        )
    return levels


def _levels_on_offer(inputs: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """Options that are never on offer together change independently. A trial without feedback links none."""
    taught = offered[~np.isnan(inputs).all(axis=1)]
    linked = (taught.T @ taught) | np.eye(inputs.shape[1], dtype=bool)
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    levels = np.full(inputs.shape, centre(inputs))
    for options in np.unique(linked, axis=0):
        if len(rows := np.flatnonzero(offered[:, options].any(axis=1))):
            latest = np.maximum(np.searchsorted(rows, np.arange(len(inputs)), "right") - 1, 0)
            levels[:, options] = piecewise_levels(inputs[rows][:, options])[latest]
    return levels


def was_done(trials: Trials) -> bool:
    """Whether someone responded freely, in one series or a cohort's padded ones. A schedule has only forced choices."""
    if trials.responses is None:
        return False
    imposed = np.asarray(trials._imposed)
    return bool(np.any(~np.isnan(trials.responses).T & ~imposed.T))


def shows_several(trials: Trials) -> np.ndarray:
    """The trials that have more than one input."""
    return np.sum(~np.isnan(by_trial(trials.inputs)), axis=1) > 1


def hides_some(trials: Trials) -> np.ndarray:
    """The trials that have an input, but not that of every option on offer."""
    missing = np.isnan(by_trial(trials.inputs))
    return (missing & inputs_on_offer(trials)).any(axis=1) & ~missing.all(axis=1)


def _sees_the_chosen(trials: Trials) -> bool:
    seen = ~np.isnan(by_trial(trials.inputs))
    if seen.shape[1] < 2 or trials.responses is None:
        return False
    choices = by_trial(trials.responses)[:, :1]
    chosen = np.any(seen & (choices == np.arange(seen.shape[1])), axis=1)
    return bool(np.all(chosen | ~seen.any(axis=1) | np.isnan(choices[:, 0])))


def are_bandits(series: Sequence[Trials]) -> bool:
    """Whether the first response chooses which input is seen, on some trials at least."""
    return all(map(_sees_the_chosen, series)) and any(hides_some(one).any() for one in series)


def with_every_arm(trials: Trials, rng: np.random.Generator, covariates: Sequence[str] = ()) -> Trials:
    """A bandit's trials, with outcomes for the arms that were not chosen drawn about their estimated levels."""
    inputs, levels = trials.inputs, input_levels(trials, contexts_of(trials, covariates))
    if np.isin(seen := observed_values(inputs), (0, 1)).all():
        drawn = rng.random(inputs.shape) < levels
    else:
        drawn = np.clip(levels + rng.choice(observed_values(inputs - levels), inputs.shape), seen.min(), seen.max())
    chose = ~np.isnan(inputs).all(axis=1) & ~np.isnan(by_trial(trials.responses)[:, 0]) & ~shows_several(trials)
    return trials.replace(inputs=np.where(np.isnan(inputs) & chose[:, None], drawn, inputs), rewards=trials.rewards)


def chooses_an_input(trials: Trials) -> bool:
    """Whether each input is an option's outcome, whether or not the other options' are shown too."""
    columns = trials.inputs[0].size
    if columns < 2 or trials.responses is None or "cue" in trials.covariates:
        return False
    if not shows_several(trials).any():
        return _sees_the_chosen(trials)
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
