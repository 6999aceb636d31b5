"""The time between trials, from intervals or from a clock."""

import re

import numpy as np

from uhgf_jax._files.reading.rows.subjects import Groups, previous_rows
from uhgf_jax._files.reading.tables.conversion import gaps, to_keys, to_labels
from uhgf_jax._files.reading.tables.table import ColumnRef
from uhgf_jax._files.reading.values.codes import Coder
from uhgf_jax._spelling import argument

_TIME_OF_DAY = re.compile(r"\d+:\d\d:\d\d(\.\d+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].+)?")
_FORMS = "Write every time as a number, as 17:39:46.59, or as 2024-03-01 17:39:46.59."


def intervals(coder: Coder, dt: ColumnRef, groups: Groups) -> np.ndarray:
    selection, values = coder.selection, coder.numbers(dt)
    problem = "is not positive. dt is the time since the previous trial; give one on the first trial too."
    selection.refuse(dt, ~(values > 0), f"{problem} For onsets or clock times, give {argument('time', ...)} instead.")
    previous = previous_rows(groups, len(values))
    rising = (values > values[previous])[previous >= 0]
    # Intervals rise half of the time. A clock falls only where it starts again.
    if (len(rising) >= 3 and rising.all()) or (len(rising) >= 15 and rising.mean() >= 0.75):
        selection.notes.append(
            f"{selection.title(dt)} keeps rising, as a clock does, but is read as the time since the previous trial. "
            f"If it holds onsets, give it as {argument('time', ...)} and not as {argument('dt', ...)}."
        )
    return values


def _clock(coder: Coder, ref: ColumnRef) -> tuple[np.ndarray, str]:
    """The times, and their unit if it is known."""
    import pandas as pd

    selection = coder.selection
    first = selection.columns(ref)[0].cells[0]
    form = next((one for one in (_TIME_OF_DAY, _DATE) if isinstance(first, str) and one.fullmatch(first)), None)
    if form is None:
        if not coder.code(ref):
            text = np.array([isinstance(key, str) and key != "" for key in selection.gather(ref, to_keys)])
            selection.refuse(ref, text & ~selection.gather(ref, gaps), f"is not a time in a known form. {_FORMS}")
        return coder.numbers(ref), ""
    texts = pd.Series(
        [text if form.fullmatch(text) else None for text in selection.gather(ref, to_labels)], dtype=object
    )
    if form is _DATE:
        moments = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        return (moments - moments.min()).dt.total_seconds().to_numpy(), " seconds"
    return pd.to_timedelta(texts, errors="coerce").dt.total_seconds().to_numpy(), " seconds"


def intervals_of_clock(coder: Coder, time: ColumnRef, groups: Groups, resets: np.ndarray | None) -> np.ndarray:
    selection, (times, unit) = coder.selection, _clock(coder, time)
    selection.refuse(
        time,
        np.isnan(times),
        "is not a time. Fill in the time of every trial, missed ones too." + f" {_FORMS}" * bool(unit),
    )
    previous = previous_rows(groups, len(times))
    steps = times - times[previous]
    # The clock of one file says nothing of the time since the last, unless it gives dates.
    new_file = (selection.files != selection.files[previous]) & (~(steps > 0) | (not unit))
    unknown = (previous < 0) | new_file | (~(steps > 0) & (False if resets is None else resets))
    problem = (
        f"is not later than the trial before. Sort the trials by time, or give {argument('block', ...)} if the clock "
        "starts again."
    )
    selection.refuse(time, ~unknown & ~(steps > 0), problem)
    overall = float(np.median(steps[~unknown])) if not unknown.all() else 1.0
    for rows in groups.values():
        known = steps[rows[~unknown[rows]]]
        steps[rows[unknown[rows]]] = np.median(known) if known.size else overall
    selection.notes.append(
        f"dt is the step in {selection.title(time)}, with a median of {overall:g}{unit}. The {unknown.sum()} trial(s) "
        "on which a clock starts take their subject's median."
    )
    return steps
