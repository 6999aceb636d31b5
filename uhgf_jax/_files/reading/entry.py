"""`read_trials`: the arguments, and the reader's plain arrays as `Trials` or a `Cohort`."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from uhgf_jax._files.reading.assembly import Reading, read_arrays
from uhgf_jax._files.reading.tables.table import ColumnRef

if TYPE_CHECKING:
    from uhgf_jax._data.cohort import Cohort
    from uhgf_jax._data.trials import Trials


def _result(reading: Reading) -> Trials | Cohort:
    # Imported here because they bring JAX, which the rest of this package does without.
    from uhgf_jax._data.cohort import Cohort
    from uhgf_jax._data.trials import Trials

    def series(rows: Any) -> Trials:
        fields = (reading.inputs, reading.responses, reading.dt, reading.reset)
        inputs, responses, dt, reset = (None if values is None else values[rows] for values in fields)
        covariates = {name: values[rows] for name, values in reading.covariates.items()}
        source = None if reading.source is None else {name: x[rows] for name, x in reading.source.items()}
        task = {name: values[rows] for name, values in reading.task.items()}
        return Trials(inputs, responses, dt, reset, covariates, reading.levels, source, **task)

    if not reading.is_cohort:
        return series(slice(None))
    trials = {one: series(rows) for one, rows in reading.groups.items()}
    return Cohort(trials, attributes=reading.attributes, people=reading.people, sessions=reading.sessions)


def read_trials(
    source: Any,
    *,
    inputs: ColumnRef | Sequence[ColumnRef] | None = None,
    responses: ColumnRef | Sequence[ColumnRef] | None = None,
    subject: ColumnRef | Sequence[ColumnRef] | None = None,
    session: ColumnRef | Sequence[ColumnRef] | None = None,
    dt: ColumnRef | None = None,
    time: ColumnRef | None = None,
    reset: ColumnRef | None = None,
    block: ColumnRef | None = None,
    covariates: ColumnRef | Sequence[ColumnRef] | Mapping[str, ColumnRef] = (),
    attributes: ColumnRef | Sequence[ColumnRef] = (),
    where: Mapping[Any, Any] | None = None,
    trial: ColumnRef | Mapping[Any, Any] | None = None,
    join: Any = None,
    keep: bool | ColumnRef | Sequence[ColumnRef] = False,
    cue: ColumnRef | None = None,
    choice: ColumnRef | None = None,
    reward: ColumnRef | Sequence[ColumnRef] | None = None,
    derive: str | None = None,
    offered: ColumnRef | Sequence[ColumnRef] | None = None,
    forced: ColumnRef | None = None,
    codes: Mapping[Any, Mapping[Any, Any]] | None = None,
    recode: bool | str = True,
    encoding: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
) -> Trials | Cohort:
    """Read text tables, JSON, Excel, MATLAB, Parquet or SPSS files, or a DataFrame.

    A column is given by its name or by its position, counting from 1. Where a column is a trial, * stands for
    its number, as in "outcome_*". Whatever is recoded, derived or skipped is listed in the result's `notes` and
    logged as a warning by the "uhgf_jax" logger.

    Args:
        source: A path, a list of paths, a glob pattern or a DataFrame. Each {name} in a pattern is a column.
        inputs: The column or columns observed. May be left out if there is only one column.
        responses: The column or columns of responses. They follow the choice if there is one.
        subject: The column or columns of subject ids. By default each file is a subject, named by its stem.
        session: The column or columns of session labels. Each session of each subject is then a series of its own,
            with the id "<subject>_<label>", and each such column is an attribute, as text.
        dt: The column of times since the previous trial.
        time: A column of onsets or clock times, whose steps become `dt`.
        reset: A column that is 1 on trials before which beliefs start afresh, and 0 elsewhere.
        block: A column of block labels. Each change of label is a reset.
        covariates: Columns for models and `vary` to read, keyed as given here, or a mapping from the names that
            they read to columns. Text is coded 0, 1, ... in the order of its sorted labels, which the result keeps
            as `levels`.
        attributes: Columns that are constant within a series, for `Cohort.attributes`.
        where: Column to the value, or list of values, of the rows to keep. "!=x" is anything but x, and "!="
            anything but empty.
        trial: Where a trial has several rows, the column that numbers trials, or {column: value} of their first rows.
        join: A second source, or a list of them, for the columns that `source` lacks. Rows are matched by the
            columns that both have, and then in order.
        keep: Columns to give back as they are, in the result's `source`, or True for all.
        cue: The column that says which cue was shown. There is then an input a cue, and a covariate "cue".
        choice: The column of chosen options. It becomes the response, coded from 0.
        reward: The column of rewards, for `derive`. Several are summed, and "-loss" is subtracted.
        derive: "contingency" for one input, 1 when option 1 was the rewarded one; "per_arm" for one
            input an arm, the reward where it was chosen and NaN elsewhere.
        offered: The columns that name the options shown, or one that names their set. The choice names an option, or
            its place among those columns or within that set.
        forced: A column that is 1 where only the chosen option was on offer. Such a trial teaches, and is not scored.
        codes: Column to a mapping from its values to numbers, NaN for missing.
        recode: Whether two-valued inputs, responses and rewards become 0 (low) and 1 (high). With "categories",
            the labels or codes of the one input column become 0, 1, 2, ...
        encoding: Of text files without a byte-order mark. By default detected.
        decimal: "." or ",". By default detected.
        header: Whether the table starts with column names. By default detected.
        sheet: An Excel sheet's name or position. By default the one that has the named columns.

    Returns:
        A `Cohort` for a list, a pattern, a file of several series or with `subject` or `session`; otherwise `Trials`.

    Raises:
        ValueError: The data are malformed, ambiguous or too large. The message says where and what to do.
        FileNotFoundError: A file does not exist, or a pattern matches none.
    """
    reading = read_arrays(**locals())
    result = _result(reading)
    result.notes = reading.notes
    for note in result.notes:
        logging.getLogger("uhgf_jax").warning(note)
    return result
