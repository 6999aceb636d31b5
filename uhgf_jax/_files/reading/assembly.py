"""A request to plain arrays. Nothing here needs JAX, so `uhgf inspect` starts at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uhgf_jax._files.reading.formats.sources import Source
from uhgf_jax._files.reading.rows.all_tables import Selection
from uhgf_jax._files.reading.rows.owners import one_label
from uhgf_jax._files.reading.rows.subjects import Groups, block_starts, group_rows, sessions_of
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.request import Request
from uhgf_jax._files.reading.tables.table import ColumnRef, position_of
from uhgf_jax._files.reading.values.attributes import attribute_values
from uhgf_jax._files.reading.values.codes import Coder
from uhgf_jax._files.reading.values.derivation import derive_inputs, inputs_by_cue
from uhgf_jax._files.reading.values.kept import kept_columns
from uhgf_jax._files.reading.values.offers import choices_on_offer
from uhgf_jax._files.reading.values.restarts import question_restarts
from uhgf_jax._files.reading.values.timing import intervals, intervals_of_clock
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument, either

CUE = "cue"


@dataclass
class Reading:
    """All trials end to end, with each series' rows in `groups`. `people` and `sessions` have a value a series."""

    inputs: np.ndarray
    responses: np.ndarray | None
    dt: np.ndarray | None
    reset: np.ndarray | None
    covariates: dict[str, np.ndarray]
    levels: dict[str, dict[str, int]]
    source: dict[str, np.ndarray] | None
    groups: Groups
    attributes: dict[str, np.ndarray]
    is_cohort: bool
    task: dict[str, np.ndarray]  # any of offered, forced and rewards
    people: list[str] | None = None
    sessions: list[str] | None = None
    notes: tuple[str, ...] = ()


def _side_by_side(columns: list[np.ndarray]) -> np.ndarray:
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


def _observed(values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values.reshape(len(values), -1)).all(axis=1)


def _resets(coder: Coder, request: Request, groups: Groups) -> np.ndarray | None:
    starts = None if request.block is None else block_starts(coder.selection, request.block, groups)
    if request.reset is None:
        return starts
    flags = _flags(coder, request.reset, "reset", f"For a column of block labels, use {argument('block', ...)}.")
    return flags if starts is None else starts | flags


def _flags(coder: Coder, ref: ColumnRef, role: str, mend: str, needed: Any = True) -> np.ndarray:
    flags = coder.numbers(ref)
    bad = ~np.isin(flags, (0, 1)) & (needed | ~np.isnan(flags))
    coder.selection.refuse(ref, bad, f"is not 0 or 1, as {argument(role)} needs. {mend}")
    return flags == 1


def _inputs_and_responses(
    coder: Coder, request: Request, task: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Adds to `task` any offers and rewards."""
    selection, choice = coder.selection, request.choice
    answers = [ref for ref in request.responses if choice is None or not selection.same(ref, choice)]
    if request.recode == "categories":
        inputs, levels = coder.ranked(request.inputs[0], "categories")
        responses = []
        for ref in answers if choice is None else [choice, *answers]:
            if (values := coder.as_categories(ref, levels)) is None:
                values = coder.choices(ref)[0] if ref == choice else coder.binary_or_continuous(ref)
            responses.append(values)
        return inputs, _side_by_side(responses) if responses else None
    columns, responses = coder.inputs(request.inputs), []
    if choice is not None:
        if request.offered:
            choices, task["offered"] = choices_on_offer(coder, choice, request.offered)
            arms = task["offered"].shape[1]
            if arms > 2 and request.derive == "contingency":
                raise ValueError(
                    f"{argument('derive', 'contingency')} is for two options, and there are {arms}. Use "
                    f"{argument('derive', 'per_arm')}; or, for pairs of which one pays, give the pair as "
                    f"{argument('cue', ...)}."
                )
        else:
            choices, arms = coder.choices(choice)
        responses.append(choices)
        if request.derive is not None:
            derived, task["rewards"] = derive_inputs(coder, request.derive, choice, request.reward, choices, arms)
            columns = [derived]
    elif request.offered:
        task["offered"] = choices_on_offer(coder, None, request.offered)[1]
    responses += [coder.binary_or_continuous(ref) for ref in answers]
    if request.derive == "per_arm" and any(set(one[~np.isnan(one)]) == {0, 1} for one in responses[1:]):
        selection.notes.append(
            f"{selection.title(choice or 0)} is scored as the person's choice. If it is a cue that the task showed, "
            f"give it as {argument('cue', ...)}, with the outcome as {argument('inputs', ...)}."
        )
    return _side_by_side(columns), _side_by_side(responses) if responses else None


def _add_cue(coder: Coder, request: Request, reading: Reading) -> None:
    assert request.cue is not None
    other = dict(zip(request.covariate_names, request.covariates, strict=True)).get(CUE)
    if other is not None and not coder.selection.same(other, request.cue):
        raise ValueError(
            f"{argument('cue', ...)} makes a covariate named 'cue'. Give the other column of that name by its position."
        )
    needed = _observed(reading.inputs) | (False if reading.responses is None else _observed(reading.responses))
    reading.inputs, reading.covariates[CUE], levels = inputs_by_cue(coder, request.cue, reading.inputs, needed)
    reading.levels = {name: one for name, one in (reading.levels | {CUE: levels}).items() if one}


def _attributes(
    coder: Coder, request: Request, groups: Groups, sessions: dict[ColumnRef, np.ndarray]
) -> dict[str, np.ndarray]:
    """A session's column is text however it is asked for, since sessions 1 to 4 are levels and no quantity."""
    selection, found = coder.selection, {}
    for ref in request.attributes:
        same = [labels for other, labels in sessions.items() if selection.same(ref, other)]
        found[str(ref)] = same[0].astype(str) if same else attribute_values(coder, ref, groups)
    for ref, labels in sessions.items():
        name = ref if position_of(ref) is None else selection.columns(ref)[0].name or ref
        found[str(name)] = labels.astype(str)
    return found


def _question_shape(selection: Selection, request: Request, reading: Reading) -> None:
    longest = max(map(len, reading.groups.values()))
    if longest == 1 or len(request.inputs) > max(longest, 2):
        selection.notes.append(
            f"No series has more than {longest} trial(s), since a row is read as a trial. If a column is a trial, "
            f"write * for its number, as in {argument('inputs', 't*')}, or give {argument('inputs', '*')} for all "
            "columns."
        )
    if reading.is_cohort:
        padded = len(reading.groups) * longest * reading.inputs[0].size
        limits.require_within(selection.origin, padded, limits.MAX_CELLS, "inputs once subjects are padded")
    for field, values, refs in (
        ("inputs", reading.inputs, request.outcomes + request.answers[: bool(request.derive)]),
        ("responses", reading.responses, request.answers[:1] or request.responses),
    ):
        seen = None if values is None else _observed(values)
        if seen is not None and (empty := [one for one, rows in reading.groups.items() if not seen[rows].any()]):
            titles = " and ".join(map(selection.title, refs[:3]))
            selection.notes.append(
                f"All {field} are missing for subject(s) {listing(empty)}. No row of theirs has a value in {titles}."
            )


def read_arrays(source: Any, **arguments: Any) -> Reading:
    """Takes the arguments of `read_trials`, and logs nothing."""
    request = Request(arguments)
    selection = Selection(Source(source, request.options), request)
    if request.attributes and not selection.is_cohort:
        raise ValueError(
            f"Attributes belong to the subjects of {either('a Cohort', 'a study')}. Give {argument('subject', ...)}, "
            "or several files."
        )
    groups = group_rows(selection, request.subject)
    sessions = {ref: sessions_of(selection, ref, groups) for ref in request.session}
    coder = Coder(selection, request.codes, bool(request.recode))
    coder.refuse_unused(request.numeric)

    task: dict[str, np.ndarray] = {}
    inputs, responses = _inputs_and_responses(coder, request, task)
    if request.forced is not None and responses is not None:
        mend = f"Give its values those numbers with {argument('codes', ...)}."
        task["forced"] = _flags(coder, request.forced, "forced", mend, _observed(responses))
        selection.notes.append(f"{task['forced'].sum()} forced trial(s) teach, and are not scored.")
    resets = _resets(coder, request, groups)
    dt = None if request.dt is None else intervals(coder, request.dt, groups)
    if request.time is not None:
        dt = intervals_of_clock(coder, request.time, groups, resets)
    named = zip(request.covariate_names, request.covariates, strict=True)
    coded = {name: coder.covariate(ref) for name, ref in named if name != CUE or request.cue is None}
    reading = Reading(
        inputs,
        responses,
        dt,
        resets,
        {name: values for name, (values, _) in coded.items()},
        {name: levels for name, (_, levels) in coded.items() if levels},
        kept_columns(selection, request),
        groups,
        _attributes(coder, request, groups, sessions),
        selection.is_cohort,
        task,
    )
    if sessions:
        reading.people = [selection.people[rows[0]] for rows in groups.values()]
        reading.sessions = list(one_label(list(sessions.values())))
    if request.cue is not None:
        _add_cue(coder, request, reading)
    _question_shape(selection, request, reading)
    question_restarts(selection, groups, resets)
    reading.notes = tuple(dict.fromkeys(selection.notes))
    return reading
