"""Columns whose names differ only in a number, such as P117_choice and P118_choice, as one column."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from uhgf_jax._files.reading.survey import ColumnSummary
from uhgf_jax._study.starting.names import named

_KINDS = ("empty", "whole numbers", "numbers", "text")


def _one_name(names: Sequence[str], marks: Sequence[str]) -> str | None:
    """With a mark for each number that differs."""
    pieces = list(zip(*(re.split(r"(\d+)", name) for name in names), strict=True))
    differing = [at for at, own in enumerate(pieces) if len(set(own)) > 1]
    if not 0 < len(differing) <= len(marks):
        return None
    return "".join(marks[differing.index(at)] if at in differing else own[0] for at, own in enumerate(pieces))


def _merged(name: str, members: Sequence[ColumnSummary]) -> ColumnSummary:
    found = ColumnSummary(name, False, max((one.kind for one in members), key=_KINDS.index), tables=members[0].tables)
    found.counts = dict(
        sum((Counter(one.counts) for one in members if (one.kind == "text") == (found.kind == "text")), Counter())
    )
    found.span = min(one.span[0] for one in members), max(one.span[1] for one in members)
    found.length, found.gaps = sum(one.length for one in members), sum(one.gaps for one in members)
    for table in members[0].sample:
        parts = [one.sample[table] for one in members if table in one.sample]
        by_row = "*" in name and len(set(map(len, parts))) == 1
        found.sample[table] = np.transpose(parts).ravel() if by_row else np.concatenate(parts)
    return found


def families(columns: Sequence[ColumnSummary], marks: Sequence[str], fewest: int) -> list[ColumnSummary]:
    """The families and the other columns; nothing unless the responses are a family. `marks` stand for numbers."""
    members: dict[str, list[ColumnSummary]] = {}
    for one in columns:
        members.setdefault(re.sub(r"\d+", "0", one.name), []).append(one)
    large = [own for own in members.values() if len(own) >= fewest]
    found = [_merged(name, own) for own in large if (name := _one_name([x.name for x in own], marks))]
    single = [own[0] for own in members.values() if len(own) == 1]
    responses = [named(some, "choice") + named(some, "response") for some in (found, single)]
    return found + single if responses[0] and not responses[1] else []
