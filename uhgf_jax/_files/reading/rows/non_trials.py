"""Tells the rows that are not trials, such as instructions and fixations, from trials that were missed."""

import re
from collections.abc import Sequence

import numpy as np

from uhgf_jax._files.reading.tables.cells import as_text, fold
from uhgf_jax._files.reading.tables.conversion import gaps, to_keys
from uhgf_jax._files.reading.tables.notes import Notes
from uhgf_jax._files.reading.tables.table import Column
from uhgf_jax._spelling import argument

# Not jsPsych's trial_index, which counts every screen.
COUNTER = re.compile(r"(.+[ _.])?this[ _]?(trial)?[ _]?n|(n[ _.]?)?trial[ _.]?(n|nr|no|num|number|id|count|counter)?")
_SCREEN_COLUMN = re.compile(
    r"(screen|trial|event|zone|test)[ _.]?(type|name|part)|screen|event|task|display|routine|sender|procedure"
)
_SCREEN = re.compile(
    r"(fix(ation)?|instr(uctions?)?|intro(duction)?|welcome|consent|preload|fullscreen|debrief|goodbye|thanks|break"
    r"|pause|iti|isi)([\W_\d].{0,20})?|\+|<.*>\s*\+\s*<.*>"
)
_MISSED = re.compile(r"miss|time[\W_]?(d[\W_]?)?out|no[\W_]?(resp|answer|choice)|late|slow|omi[st]|invalid|catch|null")


def _by_label(column: Column, pattern: re.Pattern[str], *, whole: bool) -> np.ndarray:
    texts, which = column.distinct()
    test = pattern.fullmatch if whole else pattern.search
    return np.array([bool(test(text[:200].casefold())) for text in texts], bool)[which]


def _unlike(column: Column, trials: np.ndarray) -> np.ndarray:
    """The rows whose cell no trial has."""
    which = column.distinct()[1]
    return ~np.isin(which, which[trials])


def _numbers(counters: Sequence[Column], owners: np.ndarray) -> np.ndarray:
    """A code for each combination of subject and counts."""
    codes: dict[tuple[object, ...], int] = {}
    rows = zip(owners, *map(to_keys, counters), strict=True)
    return np.fromiter((codes.setdefault(row, len(codes)) for row in rows), int, len(owners))


def _shared_with_a_trial(numbers: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """The rows in a run of one number that also holds a trial."""
    runs = np.cumsum(np.diff(numbers, prepend=-1) != 0)
    return np.isin(runs, runs[trials])


class Screens:
    """Judges one table's rows.

    Args:
        others: The columns that have no role, on the rows in question.
        owners: Each row's subject.
        outcome, answer: Whether each row holds any input or reward, and any response.
    """

    def __init__(self, others: Sequence[Column], owners: np.ndarray, outcome: np.ndarray, answer: np.ndarray) -> None:
        self._others, self._owners, self._outcome, self._answer = others, owners, outcome, answer
        # Where no row has both, a response without an input is half a trial, not a key press on some other screen.
        self._trials = outcome if (outcome & answer).any() else outcome | answer
        self._loops = [one for one in others if COUNTER.fullmatch(fold(one.name))]
        self._counters = [one for one in self._loops if not gaps(one)[self._trials].any()]
        self._screens = [one for one in others if _SCREEN_COLUMN.fullmatch(fold(one.name))]

    def left_out(self, like: Column, notes: Notes) -> np.ndarray:
        """The rows that the file shows not to be trials. A row with an input is always a trial."""
        doubtful, out = ~self._trials, np.zeros(len(self._trials), bool)
        if doubtful.all() or not doubtful.any():
            return out

        def leave_out(rows: np.ndarray, why: str) -> None:
            rows = rows & doubtful
            notes.count(rows, like, f"row(s) are not trials and were left out: they have no input, and {why}")
            out[rows], doubtful[rows] = True, False

        if self._loops:
            # A row of nothing but NA was put there to stand for a trial.
            described = np.zeros(len(out), bool)
            for column in self._others:
                if not described[doubtful].all():
                    described |= ~gaps(column, labels=True)
            for counter in self._counters:
                leave_out(gaps(counter) & described, f"no number in column {counter.title}")
            # PsychoPy gives each loop a counter, and a trial lies in the same loops as other trials.
            loops = np.unique([gaps(one) for one in self._loops], axis=1, return_inverse=True)[1].ravel()
            if np.any([~gaps(one) for one in self._loops], axis=0)[self._trials].all():
                leave_out(~np.isin(loops, loops[self._trials]) & described, "lie outside the loops of the trials")
        named_so = {fold(one.name): one for one in self._others}
        if "trial_index" in named_so and (plugin := named_so.get("trial_type")) and "time_elapsed" in named_so:
            leave_out(_unlike(plugin, self._trials), "come from another of jsPsych's plugins")
        numbers = _numbers(self._counters, self._owners)
        counted = bool(self._counters) and bool(np.all(np.diff(numbers[self._trials]) != 0))
        if counted:
            shared = _shared_with_a_trial(numbers, self._trials)
            leave_out(shared & ~self._answer, f"a trial's number in column {self._counters[-1].title}")
        for column in self._others:
            if doubtful.any() and column.cells.dtype == object:
                named = _by_label(column, _SCREEN, whole=True) & ~_by_label(column, _MISSED, whole=False)
                leave_out(named & _unlike(column, self._trials), self._other_screen(column))
        if counted:
            again = np.zeros(len(out), bool)
            again[~out] = np.diff(numbers[~out], prepend=-1) == 0
            leave_out(again & ~self._answer, f"a trial's number in column {self._counters[-1].title}")
            if doubtful.sum() < self._trials.sum():  # Any more, and the column counts screens, not trials.
                return out
        for column in self._screens:
            if doubtful.any() and column.cells.dtype == object and not (column.cells[self._trials] == "").any():
                other = ~self._answer & ~_by_label(column, _MISSED, whole=False) & ~gaps(column, labels=True)
                leave_out(_unlike(column, self._trials) & (other | (column.cells == "")), self._other_screen(column))
        return out

    @staticmethod
    def _other_screen(column: Column) -> str:
        return f"column {column.title} shows another screen"

    def question_repeats(self, kept: np.ndarray, like: Column, notes: Notes) -> None:
        """Notes the signs that one trial has several of the rows that are kept."""
        if self._counters and all(len(set(one.cells)) < len(one) for one in self._counters):
            repeats = np.zeros(len(kept), bool)
            repeats[kept] = np.diff(_numbers(self._counters, self._owners)[kept], prepend=-1) == 0
            if repeats.any() and (kept & ~repeats).sum() > len(set(self._owners)):
                title = self._counters[-1].title
                what = f"row(s) repeat the number above them in column {title}, and each is read as a trial"
                mend = (
                    f"If a trial has several rows, give {argument('trial', self._counters[-1].ref)}, or choose one of "
                    f"them with {argument('where', ...)}."
                )
                notes.count(repeats, like, what, mend)
                return
        for column in self._screens if (self._answer & kept).any() else ():
            silent = kept & _unlike(column, self._answer & kept) & ~_by_label(column, _MISSED, whole=False)
            if silent.any():
                usual = argument("where", {column.ref: as_text(column.cells[(self._answer & kept).argmax()])})
                what = f"row(s) are read as trials, though column {column.title} shows a screen that has no response"
                mend = f"If they are not, give {usual}, or {argument('trial', ...)} to merge a trial's rows."
                notes.count(silent, like, what, mend)
                return
