"""Many subjects' series, of any lengths, held as one padded block."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from numbers import Number
from typing import Any

import jax
import numpy as np

from uhgf_jax._data.trials import PADDING, Trials, as_trials, is_absent
from uhgf_jax._messages import listing, unknown_name


def _layout(trials: Trials) -> str:
    responses = "no responses" if trials.responses is None else f"{trials.responses[0].size} response column(s)"
    return f"{trials.inputs[0].size} input column(s), {responses}, covariates {sorted(trials.covariates)}"


def _stack(columns: Sequence[Any], lengths: np.ndarray, padding: Any) -> np.ndarray:
    row_shape = columns[0].shape[1:]
    dtype = np.result_type(*{column.dtype for column in columns})
    block = np.full((len(columns), lengths.max(), *row_shape), padding, dtype)
    for row, column in zip(block, columns, strict=True):
        row[: len(column)] = np.reshape(column, (-1, *row_shape))
    block.flags.writeable = False
    return block


def _pad(series: Sequence[Trials], lengths: np.ndarray) -> Trials:
    """A field that only some series have is, for the others, what leaving it out means."""
    fields: dict[str, Any] = {}
    for name, padding in PADDING.items():
        own = [getattr(one, name) for one in series]
        given = [values for values in own if values is not None]
        if len(shapes := {values.shape[1:] for values in given}) > 1 and name == "offered":
            raise ValueError(f"offered has {listing(x[0] for x in shapes)} options. Give every subject the same.")
        if given or (name == "reset" and lengths.min() < lengths.max()):
            usual, shape = name != "reset" and padding, given[0].shape[1:] if given else ()
            own = [np.full((size, *shape), usual) if x is None else x for x, size in zip(own, lengths, strict=True)]
            fields[name] = _stack(own, lengths, padding)
    names = series[0].covariates
    covariates = {name: _stack([one.covariates[name] for one in series], lengths, np.nan) for name in names}
    return series[0]._with(**fields, covariates=covariates)


def _in_subject_order(what: str, values: Any, subjects: Sequence[str]) -> Any:
    """A pandas Series goes by its labels, unless it has none of its own. Anything else goes by position."""
    if not hasattr(values, "iloc") or values.ndim != 1:
        return values
    rows = {str(label): row for row, label in enumerate(values.index)}
    if len(rows) == len(values) and all(subject in rows for subject in subjects):
        return values.iloc[[rows[subject] for subject in subjects]].to_numpy()
    if list(values.index) == list(range(len(values))):
        return values.to_numpy()
    raise ValueError(
        f"{what} is a Series labelled {listing(rows, 4)}, but the subjects are {listing(subjects, 4)}. "
        "Label it by subject id, once each, or pass .to_numpy() to match by position."
    )


def _with_common_levels(series: list[Trials]) -> tuple[list[Trials], dict[str, Any]]:
    """Subjects who met different labels have coded them differently, so all are coded again, together."""
    levels = {}
    for name in dict.fromkeys(name for one in series for name in one.levels):
        codes = [one.levels.get(name, {}) for one in series]
        levels[name] = codes[0]
        if all(own == codes[0] for own in codes):
            continue
        levels[name] = {label: code for code, label in enumerate(sorted(set().union(*codes)))}
        for row, (one, own) in enumerate(zip(series, codes, strict=True)):
            values = np.full(len(one), np.nan)
            for label, code in own.items():
                values[one.covariates[name] == code] = levels[name][label]
            if np.any(np.isnan(values) != np.isnan(one.covariates[name])):
                raise ValueError(f"The covariate {name!r} is text for some subjects and numbers for others. Use one.")
            series[row] = one.replace(covariates=one.covariates | {name: values})
    return series, levels


def _as_attribute(values: Any) -> np.ndarray:
    """Numbers with NaN where one is missing, or text that is empty there."""
    cells = np.array(values.tolist() if np.ma.isMaskedArray(values) else values, object)
    absent = np.vectorize(is_absent, otypes=[bool])(cells)
    if all(isinstance(cell, Number | np.bool_) for cell in cells[~absent]):
        numbers = np.array(np.where(absent, np.nan, cells).tolist())
        return numbers.astype(float) if numbers.dtype == object else numbers
    return np.where(absent, "", cells).astype(str) if absent.any() else np.asarray(values)


def _labels(what: str, values: Any, subjects: tuple[str, ...]) -> tuple[str, ...]:
    given = [values] if isinstance(values, str) else list(_in_subject_order(what, values, subjects))
    if len(given) != len(subjects):
        raise ValueError(f"{what} has {len(given)} values for {len(subjects)} series. Give one each.")
    if blank := [one for one, label in zip(subjects, given, strict=True) if is_absent(label) or not str(label).strip()]:
        raise ValueError(f"{what} is missing for the series {listing(blank, 8)}. Fill it in.")
    return tuple(map(str, given))


def _people_and_sessions(subjects: tuple[str, ...], people: Any, sessions: Any) -> tuple[tuple[str, ...], ...]:
    people = subjects if people is None else _labels("people", people, subjects)
    if sessions is None:
        counters = {person: count(1) for person in people}
        return people, tuple(str(next(counters[person])) for person in people)
    sessions = _labels("sessions", sessions, subjects)
    for (person, label), times in Counter(zip(people, sessions, strict=True)).items():
        if times > 1:
            raise ValueError(f"The person {person!r} has the session {label!r} {times} times. Label each differently.")
    return people, sessions


def by_subject(params: Any, data: Any) -> Any:
    """The parameters, with any that are labelled by subject put in the order of a cohort."""
    if not isinstance(data, Cohort) or not isinstance(params, Mapping):
        return params
    return {name: _in_subject_order(f"The parameter {name}", value, data.subjects) for name, value in params.items()}


@jax.tree_util.register_pytree_node_class
class Cohort:
    """Many subjects' trials, of any lengths. A pytree.

    `cohort["007"]` and `cohort[0]` give one subject's `Trials`; iterating gives each in turn.

    Args:
        trials: Subject id to `Trials` (or a bare array), or a sequence of them.
        subjects: Ids for a sequence. Default "1", "2", ...
        attributes: Name to one value a subject (a group, an age), `(subjects,)`. A pandas Series
            is matched by its labels, here and wherever a parameter has a value for each subject. A missing
            number becomes NaN, and missing text becomes empty.
        people: Whose each series is, where a person has several sessions. By default each has its own person.
        sessions: Each series' label among its person's. By default they count from "1".

    Attributes:
        subjects: The series' ids, as text. With sessions, a "subject" is one session of one person.
        people, sessions: Each series' person and label, as text.
        lengths: Each subject's number of trials, `(subjects,)`.
        padded: A `Trials` whose arrays are `(subjects, longest, ...)`, for `jax.vmap`.
        levels: A text covariate's name to each label's code, which is the same for all subjects.
        notes: What `read_trials` recoded or derived, a line each.
    """

    subjects: tuple[str, ...]
    people: tuple[str, ...]
    sessions: tuple[str, ...]
    lengths: Any
    padded: Trials
    attributes: dict[str, np.ndarray]
    levels: Mapping[str, Mapping[str, int]] = {}
    notes: tuple[str, ...] = ()
    _sources: Sequence[dict[str, np.ndarray] | None] = ()

    def __init__(
        self,
        trials: Mapping[Any, Any] | Iterable[Any],
        subjects: Iterable[Any] | None = None,
        attributes: Mapping[str, Any] | None = None,
        people: Iterable[Any] | None = None,
        sessions: Iterable[Any] | None = None,
    ) -> None:
        if isinstance(trials, Mapping):
            if subjects is not None:
                raise ValueError("Give subject ids either as the mapping's keys or as subjects=, not both.")
            subjects, trials = trials.keys(), trials.values()
        given = list(trials)
        self.subjects = tuple(map(str, range(1, len(given) + 1) if subjects is None else subjects))
        if not given:
            raise ValueError("A Cohort needs at least one subject.")
        if len(self.subjects) != len(given):
            raise ValueError(f"Got {len(self.subjects)} subject ids for {len(given)} series. Give one each.")
        if repeated := [name for name, times in Counter(self.subjects).items() if times > 1]:
            raise ValueError(f"Subject ids must differ, but these repeat: {listing(repeated)}.")
        self.people, self.sessions = _people_and_sessions(self.subjects, people, sessions)
        series: list[Trials] = []
        for subject, one in zip(self.subjects, given, strict=True):
            try:
                series.append(as_trials(one))
            except ValueError as error:
                raise ValueError(f"Subject {subject!r}: {error}") from None
            if _layout(series[-1]) != _layout(series[0]):
                raise ValueError(
                    f"Subject {subject!r} has {_layout(series[-1])}, but subject {self.subjects[0]!r} "
                    f"has {_layout(series[0])}. Give every subject the same columns."
                )
        self.lengths = np.array([len(one) for one in series])
        series, self.levels = _with_common_levels(series)
        self._sources = [one.source for one in series]
        self.padded = _pad(series, self.lengths)
        self.attributes = {
            str(name): _as_attribute(_in_subject_order(f"Attribute {name!r}", values, self.subjects))
            for name, values in dict({} if attributes is None else attributes).items()
        }
        for name, values in self.attributes.items():
            if values.shape != (len(given),):
                raise ValueError(
                    f"Attribute {name!r} has shape {values.shape}. Give one value a subject: ({len(given)},)."
                )

    def select(self, subjects: Iterable[str | int]) -> Cohort:
        """The cohort of some subjects: ids or positions, in the order given, or a mask `(subjects,)`."""
        given: list[Any] = list(subjects)
        if given and all(isinstance(flag, bool | np.bool_) for flag in given):
            mask = _in_subject_order("The mask", subjects, self.subjects) if hasattr(subjects, "iloc") else given
            if len(mask) != len(self):
                raise ValueError(f"The mask has {len(mask)} values for {len(self)} subjects. Give one each.")
            given = np.flatnonzero(mask).tolist()
        rows = [self._position(subject) for subject in given]
        attributes = {name: values[rows] for name, values in self.attributes.items()}
        ids, people, sessions = ([own[row] for row in rows] for own in (self.subjects, self.people, self.sessions))
        chosen = Cohort([self[row] for row in rows], ids, attributes, people, sessions)
        chosen.notes = self.notes
        return chosen

    def _with_series(self, series: Iterable[Trials]) -> Cohort:
        """The same people and attributes, with other trials."""
        return Cohort(series, self.subjects, self.attributes, self.people, self.sessions)

    @property
    def _rows_by_person(self) -> dict[str, list[int]]:
        """In order of appearance."""
        rows: dict[str, list[int]] = {}
        for row, person in enumerate(self.people):
            rows.setdefault(person, []).append(row)
        return rows

    @property
    def _has_sessions(self) -> bool:
        return self.people != self.subjects

    def _position(self, subject: str | int) -> int:
        if not isinstance(subject, str):
            return range(len(self))[subject]
        if subject not in self.subjects:
            raise KeyError(unknown_name("subject", subject, self.subjects))
        return self.subjects.index(subject)

    def __getitem__(self, subject: str | int) -> Trials:
        row = self._position(subject)
        trials = self._labelled(jax.tree.map(lambda block: block[row, : int(self.lengths[row])], self.padded))
        trials.source = self._sources[row] if self._sources else None
        return trials

    def _labelled(self, trials: Trials) -> Trials:
        """Labels are no part of the pytree, so trials that were cut from `padded` lack them."""
        trials.levels = self.levels
        return trials

    def __iter__(self) -> Iterator[Trials]:
        return (self[row] for row in range(len(self)))

    def __len__(self) -> int:
        return len(self.subjects)

    def __repr__(self) -> str:
        shortest, longest = np.min(self.lengths), np.max(self.lengths)
        trials = f"{longest}" if shortest == longest else f"{shortest} to {longest}"
        who = f"{len(set(self.people))} people, {len(self)} sessions" if self._has_sessions else f"{len(self)} subjects"
        return "\n  ".join([f"Cohort({who}, {trials} trials, {_layout(self[0])})", *self.notes])

    def tree_flatten(self) -> tuple[tuple[Trials, Any], tuple[Any, ...]]:
        return (self.padded, self.lengths), (self.subjects, self.people, self.sessions)

    @classmethod
    def tree_unflatten(cls, ids: tuple[Any, ...], fields: tuple[Trials, Any]) -> Cohort:
        cohort = object.__new__(cls)
        (cohort.subjects, cohort.people, cohort.sessions), cohort.attributes = ids, {}
        cohort.padded, cohort.lengths = fields
        return cohort


def as_cohort(data: Any) -> Cohort:
    return data if isinstance(data, Cohort) else Cohort([as_trials(data)])
