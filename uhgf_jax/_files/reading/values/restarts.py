"""Signs that one series holds several sessions or blocks, across which beliefs would carry on unseen."""

import numpy as np

from uhgf_jax._files.reading.rows.all_tables import Selection
from uhgf_jax._files.reading.rows.subjects import Groups, previous_rows
from uhgf_jax._files.reading.values.kept import plain_values
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument


def _counts(selection: Selection, name: str) -> np.ndarray:
    """NaN in a file that lacks the column, or has text in it."""
    parts = []
    for one in selection.picked:
        values = plain_values([one.counters[name]]) if name in one.counters else None
        parts.append(np.full(len(one.owners), np.nan) if values is None or values.dtype == object else values)
    return np.concatenate(parts)


def _counter_note(selection: Selection, name: str, previous: np.ndarray, unmarked: np.ndarray) -> str:
    counts = _counts(selection, name)
    steps = counts - counts[previous]
    known, falls = steps[unmarked & ~np.isnan(steps)], unmarked & (steps < 0)
    # Shuffled ids, as of stimuli, rise only half of the time, and seldom by one.
    if not falls.any() or (np.mean(known > 0) < 0.75 and np.mean(known == 1) <= 0.5):
        return ""
    first = int(falls.argmax())
    file = selection.files[first]
    place = selection.picked[file].counters[name].place(first - int(np.searchsorted(selection.files, file)))
    subject = "" if selection.is_cohort else f" For another person, give {argument('subject', ...)}."
    return (
        f"The trials' count starts again {falls.sum()} time(s) within a series, while beliefs carry on (first: "
        f"{place}). For a new session, give {argument('session', ...)}; to start beliefs afresh within one, give "
        f"{argument('block', ...)}.{subject}"
    )


def question_restarts(selection: Selection, groups: Groups, resets: np.ndarray | None) -> None:
    previous = previous_rows(groups, len(selection.owners))
    unmarked = previous >= 0 if resets is None else (previous >= 0) & ~resets
    ses = np.unique([one.ses for one in selection.picked], return_inverse=True)[1][selection.files]
    if (changes := unmarked & (ses != ses[previous])).any():
        selection.notes.append(
            "Files of different BIDS sessions make one series for "
            f"{listing(dict.fromkeys(selection.owners[changes]), 5)}, and beliefs carry on. For a series a session, "
            f"give {argument('session', 'ses')}; to start beliefs afresh within one series, give "
            f"{argument('block', 'ses')}."
        )
    for name in dict.fromkeys(name for one in selection.picked for name in one.counters):
        if note := _counter_note(selection, name, previous, unmarked & ~changes):
            selection.notes.append(note)
            return
