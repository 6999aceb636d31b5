"""A row a subject and a column a trial, to a row a trial. In a name, * stands for the trial's number."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_text, fold, quoted
from uhgf_jax._files.reading.tables.table import Column, ColumnRef, Table, Variable, answers_to, common_length
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument

Run = dict[int, Column]


def _run(table: Table, pattern: str, taken: set[int]) -> Run:
    """Each trial's number to its column."""
    free = [one for one in table.columns if one.position not in taken]
    if pattern.strip() == "*" and not any(one.name for one in free):
        return dict(enumerate(free, 1))
    before, _, after = map(re.escape, fold(pattern).partition("*"))
    matcher = re.compile(rf"{before}(\d+){after}" if before or after else r"\D*(\d+)\D*")
    run: Run = {}
    for column in free:
        if found := matcher.fullmatch(fold(column.name)):
            if (number := int(found[1])) in run:
                raise ValueError(
                    f"{table.origin}: {pattern!r} fits both {run[number].title} and {column.title} for one trial. "
                    "Write out more of the name."
                )
            run[number] = column
    return dict(sorted(run.items()))


def _block(run: Run, height: int) -> np.ndarray:
    columns = [one.stretched(height) for one in run.values()]
    if all(one.cells.dtype != object for one in columns):
        return np.column_stack([one.cells for one in columns])
    texts = ([as_text(cell, one.decimal or ".") for cell in one.cells.tolist()] for one in columns)
    return np.array(list(texts), object).T


def _a_subject_each(pattern: str) -> str:
    return f"If each is a subject, write {pattern.replace('*', '{id}')!r} and give {argument('subject', 'id')}."


def _blocks(table: Table, wanted: Sequence[ColumnRef]) -> tuple[dict[str, np.ndarray], list[Column]]:
    """Each pattern's cells, `(series, trials)`, and the columns that they came from."""
    patterns = [ref for ref in wanted if isinstance(ref, str) and ref.count("*") == 1 and not table.named(ref)]
    if not patterns:
        return {}, []
    taken = {table.find(ref).position for ref in wanted if ref not in patterns and table.has(ref)}
    blocks, runs = {}, {}
    for pattern in patterns:
        fitting = [name for name in table.matrices if answers_to(name, pattern)]
        if len(fitting := [name for name in fitting if fold(name) == fold(pattern)] or fitting) > 1:
            raise ValueError(f"{table.origin}: {pattern!r} fits {listing(map(quoted, fitting))}. Give the exact name.")
        if fitting:
            blocks[pattern] = table.matrices[fitting[0]]
        elif run := _run(table, pattern, taken):
            runs[pattern] = run
            if any(isinstance(one, Variable) and one.alone and len(one) > 1 for one in run.values()):
                raise ValueError(
                    f"{table.origin}: {pattern!r} fits separate vectors ({listing((x.title for x in run.values()), 3)})"
                    f", and * stands for a trial's number. {_a_subject_each(pattern)} If each is a trial, save them "
                    "as one matrix."
                )
    numbers = set().union(*runs.values())
    for pattern, run in runs.items():
        if lacking := sorted(numbers - set(run)):
            raise ValueError(
                f"{table.origin}: {pattern!r} has no column for trial(s) {listing(lacking, 5)}. "
                "Add them, with NA where there is no value."
            )
        blocks[pattern] = _block(run, common_length(table.origin, list(run.values())))
    if numbers and max(numbers) - min(numbers) >= len(numbers):
        table.notes.append("The numbers in the columns' names have gaps; no trials are put in their place.")
    if numbers and (min(numbers) > 1 or max(numbers) - min(numbers) >= len(numbers)):
        table.notes.append(f"Each column is read as a trial. {_a_subject_each(next(iter(runs)))}")
    if len({block.shape for block in blocks.values()}) > 1:
        shapes = listing(f"{name!r} gives {len(x)} series of {x.shape[1]} trials" for name, x in blocks.items())
        raise ValueError(f"{table.origin}: {shapes}. Give each as many subjects and trials.")
    return blocks, [column for run in runs.values() for column in run.values()]


def _lengths(blocks: list[np.ndarray]) -> np.ndarray:
    """Up to each row's last filled cell, since a shorter series is padded with empty ones."""
    filled = np.any([one != "" if one.dtype == object else ~np.isnan(one.astype(float)) for one in blocks], axis=0)
    return filled.shape[1] - filled[:, ::-1].argmax(axis=1)


def unfolded(table: Table, wanted: Sequence[ColumnRef]) -> Table:
    blocks, sources = _blocks(table, wanted)
    if not blocks:
        return table
    height, width = next(iter(blocks.values())).shape
    limits.require_within(table.origin, height * width, limits.MAX_ROWS, "trials")
    lengths = _lengths(list(blocks.values()))
    series, trial = np.nonzero(np.arange(width) < lengths[:, None])
    like = sources[0] if sources else Column(table.origin, 0, "", np.zeros(height), np.arange(1, height + 1))
    rows, gone = like.stretched(height).rows[series], {one.position for one in sources}
    asked = {one.position for ref in wanted for one in table.named(str(ref))}

    def repeated(column: Column) -> Column:
        if column.position in gone:
            return replace(column.take_later(series, rows), name="")
        if len(column) not in (height, width):
            return column
        if isinstance(column, Variable) and height == width > 1 and column.position in asked:
            raise ValueError(
                f"{table.origin}: {column.title} could hold a value a subject or a value a trial, as there are "
                f"{height} of each. Save it as a matrix like the others."
            )
        return column.take_later(series if len(column) == height else trial, rows)

    columns = [repeated(one) for one in table.columns]
    for position, (name, block) in enumerate(blocks.items(), len(columns) + 1):
        columns.append(replace(like, position=position, name=name, content=block[series, trial], rows=rows))
    notes = [*table.notes, f"Read {listing(map(repr, blocks))} as {height} series of {width} trials."]
    if cut := int((width - lengths).sum()):
        notes.append(f"Left out {cut} empty trial(s) at the ends of shorter series.")
    part = table.part
    if height > 1:
        start = f"{table.part.cells[0]}/" if table.part else ""
        labels = np.array([f"{start}{number + 1}" for number in range(height)], object)
        part = Column(table.origin, 0, "series", labels[series], rows)
    return replace(table, columns=columns, notes=notes, part=part, unfolded=gone)


def question_width(table: Table, inputs: list[Column]) -> None:
    """Notes an input that looks like one trial of many: its like are numerous, or outnumber the rows."""
    for column in inputs[:1]:
        form = re.sub(r"\d+", "*", column.name, count=1)
        if table.unfolded or isinstance(column, Variable) or (column.name and form == column.name):
            continue
        alike = sum(re.sub(r"\d+", "*", one.name, count=1) == form for one in table.columns)
        if alike > max(len(column), 4) or (alike >= 20 and len(inputs) < alike and form):
            table.notes.append(
                f"A row is read as a trial, though there are {alike} columns like {column.title}. "
                f"If a column is a trial, give {argument('inputs', form or '*')}."
            )
