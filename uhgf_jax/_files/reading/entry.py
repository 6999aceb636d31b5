"""`read_trials`: checks the request, then assembles the result from the selected columns."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import jax
import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._files.reading import limits, sources
from uhgf_jax._files.reading.codes import Coder, parse_code
from uhgf_jax._files.reading.derivation import check_request, derive_inputs
from uhgf_jax._files.reading.selection import ONLY_COLUMN, Selection
from uhgf_jax._files.reading.subjects import Groups, attribute_values, block_starts, group_rows, owners_of_rows
from uhgf_jax._files.reading.table import ColumnRef, FileOptions
from uhgf_jax._messages import listing, require_choice


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _ref(argument: str, value: Any) -> ColumnRef:
    if isinstance(value, str) and value.strip():
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    shown = repr(value) if np.isscalar(value) else f"a {type(value).__name__}"
    raise ValueError(f"{argument} takes a column's name or its position counting from 1, not {shown}.")


def _optional_ref(argument: str, value: Any) -> ColumnRef | None:
    return None if value is None else _ref(argument, value)


def _refs(argument: str, value: Any) -> list[ColumnRef]:
    return [] if value is None else [_ref(argument, one) for one in _as_list(value)]


def _by_column(argument: str, value: Any) -> dict[ColumnRef, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{argument} must be a mapping whose keys are columns, as in {{'column': ...}}.")
    return {_ref(argument, key): one for key, one in (value or {}).items()}


def _present(*refs: ColumnRef | None) -> list[ColumnRef]:
    return list(dict.fromkeys(ref for ref in refs if ref is not None))


def _side_by_side(columns: list[np.ndarray]) -> np.ndarray | None:
    return None if not columns else columns[0] if len(columns) == 1 else np.column_stack(columns)


def _filter(selection: Selection, where: Mapping[ColumnRef, Any], owners: np.ndarray) -> np.ndarray:
    """Drop the rows that `where` excludes, and return the owners of the rest."""
    kept = selection.matching({ref: _as_list(values) for ref, values in where.items()})
    selection.keep(kept)
    remaining = set(owners[kept])
    if removed := [one for one in dict.fromkeys(owners) if one and one not in remaining]:
        selection.notes.append(f"where removed every trial of subject(s) {listing(removed)}.")
    return owners[kept]


def _intervals(coder: Coder, dt: ColumnRef) -> np.ndarray:
    values = coder.numbers(dt)
    problem = "is not positive. dt is the time since the previous trial; give one on the first trial too."
    coder.selection.refuse(dt, ~(values > 0), problem)
    return values


def _resets(coder: Coder, reset: ColumnRef | None, block: ColumnRef | None, groups: Groups) -> np.ndarray | None:
    starts = None if block is None else block_starts(coder.selection, block, groups)
    if reset is None:
        return starts
    flags = coder.numbers(reset)
    problem = "is not 0 or 1, as reset needs. For a column of block labels, use block=."
    coder.selection.refuse(reset, ~np.isin(flags, (0, 1)), problem)
    return flags == 1 if starts is None else starts | (flags == 1)


def _split(selection: Selection, whole: Trials, groups: Groups, attributes: Mapping[str, Any]) -> Cohort:
    padded = len(groups) * max(map(len, groups.values())) * whole.inputs[0].size
    limits.require_within(selection.origin, padded, limits.MAX_CELLS, "inputs once subjects are padded")
    series = {one: jax.tree.map(lambda values, at=rows: values[at], whole) for one, rows in groups.items()}
    for trials in series.values():
        trials.levels = whole.levels
    for field in ("inputs", "responses") if whole.responses is not None else ("inputs",):
        if empty := [one for one, trials in series.items() if np.isnan(getattr(trials, field)).all()]:
            selection.notes.append(f"All {field} are missing for subject(s) {listing(empty)}.")
    return Cohort(series, attributes=attributes)


def read_trials(
    source: Any,
    *,
    inputs: ColumnRef | Sequence[ColumnRef] | None = None,
    responses: ColumnRef | Sequence[ColumnRef] | None = None,
    subject: ColumnRef | None = None,
    dt: ColumnRef | None = None,
    reset: ColumnRef | None = None,
    block: ColumnRef | None = None,
    covariates: ColumnRef | Sequence[ColumnRef] = (),
    attributes: ColumnRef | Sequence[ColumnRef] = (),
    where: Mapping[Any, Any] | None = None,
    choice: ColumnRef | None = None,
    reward: ColumnRef | None = None,
    derive: str | None = None,
    codes: Mapping[Any, Mapping[Any, Any]] | None = None,
    recode: bool = True,
    encoding: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
) -> Trials | Cohort:
    """Read text tables, Excel workbooks, MATLAB files or a DataFrame.

    A column is given by its name or by its position, counting from 1. Whatever is recoded, derived or
    skipped is listed in the result's `notes` and logged as a warning by the "uhgf_jax" logger.

    Args:
        source: A path, a list of paths, a glob pattern or a DataFrame.
        inputs: The column or columns observed. May be left out if there is only one column.
        responses: The column or columns of responses. They follow the choice if there is one.
        subject: The column of subject ids. By default each file is a subject, named by its stem.
        dt: The column of times since the previous trial.
        reset: A column that is 1 on trials before which beliefs start afresh, and 0 elsewhere.
        block: A column of block labels. Each change of label is a reset.
        covariates: Columns for models and `vary` to read, keyed as given here. Text is coded 0, 1, ... in the
            order of its sorted labels, which the result keeps as `levels`.
        attributes: Columns that are constant within a subject, for `Cohort.attributes`.
        where: Column to the value, or list of values, of the rows to keep.
        choice: The column of chosen options. It becomes the response, coded from 0.
        reward: The column of rewards, for `derive`.
        derive: "contingency" for one input, 1 when option 1 was the rewarded one; "per_arm" for one
            input an arm, the reward where it was chosen and NaN elsewhere.
        codes: Column to a mapping from its values to numbers, NaN for missing.
        recode: Whether two-valued inputs, responses and rewards become 0 (low) and 1 (high).
        encoding: Of text files without a byte-order mark. By default detected.
        decimal: "." or ",". By default detected.
        header: Whether the table starts with column names. By default detected.
        sheet: An Excel sheet's name or position. By default the one that has the named columns.

    Returns:
        A `Cohort` for a list, a pattern or when `subject` is given, otherwise `Trials`.

    Raises:
        ValueError: The data are malformed, ambiguous or too large. The message says where and what to do.
        FileNotFoundError: A file does not exist, or a pattern matches none.
    """
    input_refs, response_refs = _refs("inputs", inputs), _refs("responses", responses)
    covariate_refs, attribute_refs = _refs("covariates", covariates), _refs("attributes", attributes)
    subject, dt = _optional_ref("subject", subject), _optional_ref("dt", dt)
    reset, block = _optional_ref("reset", reset), _optional_ref("block", block)
    choice, reward = _optional_ref("choice", choice), _optional_ref("reward", reward)
    filters = _by_column("where", where)
    user_codes = {ref: parse_code(ref, mapping) for ref, mapping in _by_column("codes", codes).items()}
    check_request(bool(input_refs), choice is not None, reward is not None, derive)
    if decimal is not None:
        require_choice("decimal mark", decimal, (".", ","))
    if header is not None and not isinstance(header, bool):
        raise ValueError(f"header must be True, False or None (detect), not {header!r}.")
    if not input_refs and derive is None:
        input_refs = [ONLY_COLUMN]

    numeric = _present(*input_refs, *response_refs, choice, reward, dt, reset, *covariate_refs, *attribute_refs)
    wanted = _present(*numeric, subject, block, *filters, *user_codes)
    named = tuple(ref for ref in wanted if ref != ONLY_COLUMN)
    options = FileOptions(named, encoding, decimal, header, _optional_ref("sheet", sheet))
    files, many = ([], False) if sources.is_frame(source) else sources.find_files(source)
    is_cohort = many or subject is not None
    if attribute_refs and not is_cohort:
        raise ValueError("attributes belong to a Cohort. Give subject=, or give the file in a list.")
    tables = (sources.read_file(one, options) for one in files) if files else [sources.read_frame(source, options)]
    selection = Selection(tables, wanted)

    owners = owners_of_rows(selection, subject, sources.subject_ids(files) or ["1"])
    if filters:
        owners = _filter(selection, filters, owners)
    groups = group_rows(selection, subject, owners)
    coder = Coder(selection, user_codes, recode)
    coder.refuse_unused(numeric)

    input_values = _side_by_side(coder.inputs(input_refs))
    response_columns = []
    if choice is not None:
        choices, arms = coder.choices(choice)
        response_columns.append(choices)
        response_refs = [ref for ref in response_refs if not selection.same(ref, choice)]
        if derive is not None and reward is not None:
            input_values = derive_inputs(coder, derive, choice, reward, choices, arms)
    response_columns += [coder.binary_or_continuous(ref) for ref in response_refs]
    whole = Trials(
        input_values,
        _side_by_side(response_columns),
        None if dt is None else _intervals(coder, dt),
        _resets(coder, reset, block, groups),
        {str(ref): coder.covariate(ref) for ref in covariate_refs},
    )
    described = {str(ref): attribute_values(coder, ref, groups) for ref in attribute_refs}
    result = _split(selection, whole, groups, described) if is_cohort else whole
    result.notes = tuple(dict.fromkeys(selection.notes))
    for note in result.notes:
        logging.getLogger("uhgf_jax").warning(note)
    return result
