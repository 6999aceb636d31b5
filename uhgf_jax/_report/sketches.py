"""Each subject's beliefs as the coordinates of a small drawing. A thousand images would take minutes to draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._learners.base.beliefs import Trajectory

WIDTH, HEIGHT = 400, 60
_MOST_PANELS, _POINTS_IN_ALL = 4, 400_000


def _path(x: np.ndarray, y: np.ndarray, *, dots: bool = False) -> str:
    """Each point as a step from the last, which takes fewer digits."""
    kept = np.isfinite(y)
    steps = np.diff(np.rint([x[kept], y[kept]]).astype(int), prepend=0).T.tolist()
    if dots:
        return "".join(f"m{across} {down}h0" for across, down in steps)
    return "m" * bool(steps) + " ".join(f"{across} {down}" for across, down in steps)


def _round_values(low: float, high: float, most: int) -> list[float]:
    """Up to `most` evenly spaced ones in a range, or else its ends."""
    if not high > low:
        return [low]
    steps = 10.0 ** np.floor(np.log10((high - low) / most)) * np.array([1, 2, 5, 10, 20])
    each = (np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0 for step in steps)
    values = next(values for values in each if len(values) <= most)
    return values.tolist() if len(values) > 1 else [low, high]


def trial_ticks(length: int) -> list[tuple[int, int]]:
    """Places and trials' numbers."""
    trials = sorted({round(trial) for trial in _round_values(1, length, 6)})
    return [(round(2 * WIDTH * (trial - 0.5) / length), trial) for trial in trials]


def scatter(across: Any, up: Any, marked: Any) -> dict[str, Any]:
    """In a square of 300, with one scale for both."""
    values, marked = np.array([across, up], float), np.asarray(marked)
    low, high = np.nanmin(values), np.nanmax(values)

    def place(values: Any) -> Any:
        return 12 + 276 * (values - low) / ((high - low) or 1.0)

    x, y = place(values)
    dots = {key: _path(x[own], 300 - y[own], dots=True) for key, own in (("same", ~marked), ("different", marked))}
    return dots | {"ticks": [(round(place(value)), value) for value in _round_values(low, high, 3)]}


def _panel(one: Trajectory, name: str, is_input: bool, responses: Any, rows: np.ndarray) -> dict[str, Any]:
    field = "predicted_mean" if is_input else "mean"
    line, ends = getattr(one[name], field), [getattr(x[name], field) for x in (one.lower, one.upper) if x is not None]
    dots = [one[name].mean, *([] if responses is None else [responses])] if is_input else []
    # A band may run off the panel, rather than flatten its line.
    reach = np.nanmax(line) - np.nanmin(line) + 1
    values = np.concatenate(
        [line, *dots, *(np.clip(x, np.nanmin(line) - reach, np.nanmax(line) + reach) for x in ends)]
    )
    low, high = np.nanmin(values), np.nanmax(values)
    x = 2 * WIDTH * (rows + 0.5) / len(line)

    def place(values: Any, margin: float = 10.0) -> Any:
        """In half pixels, from the top."""
        return 2 * HEIGHT - margin - 2 * (HEIGHT - margin) * np.clip((values - low) / ((high - low) or 1.0), 0, 1)

    def y(values: np.ndarray, margin: float = 10.0) -> np.ndarray:
        return place(values[rows], margin)

    binary = one[name].predicted_logit is not None
    return {
        "name": f"{'prediction of' if is_input else 'belief about'} {name}",
        "ticks": [(round(place(value)), value) for value in _round_values(low, high, 3)],
        "line": _path(x, y(line)),
        "band": _path(np.r_[x, x[::-1]], np.r_[y(ends[0]), y(ends[1])[::-1]]) if ends else "",
        "inputs": _path(x, y(dots[0]), dots=True) if dots else "",
        "responses": _path(x, y(dots[1], 3.0 if binary else 10.0), dots=True) if dots[1:] else "",
    }


def sketches(trajectory: Trajectory, cohort: Cohort, inputs: tuple[str, ...]) -> Iterator[list[dict[str, Any]]]:
    """For each subject their panels, the highest node first; none for a subject without beliefs."""
    states = [name for name in trajectory.names if name not in inputs]
    shown = inputs[: _MOST_PANELS // 2 if states else _MOST_PANELS]
    names = [*states[: _MOST_PANELS - len(shown)][::-1], *shown]
    most = int(np.clip(_POINTS_IN_ALL / (len(cohort) * len(names)), 20, WIDTH))
    for row, trials in enumerate(cohort):
        one, responses = trajectory._series(row), None
        if trials.responses is not None and len(inputs) == 1:
            responses = trials.responses.reshape(len(trials), -1)[:, 0]
            if one[inputs[0]].predicted_logit is not None and np.nanmax(np.abs(responses - 0.5), initial=0) > 0.5:
                responses = None
        rows = np.unique(np.linspace(0, len(trials) - 1, min(most, len(trials))).round().astype(int))
        yield [_panel(one, name, name in inputs, responses, rows) for name in names] if one.valid[0] else []
