"""JSON to tables: a list of trials as jsPsych writes it, a trial a line, or an object that holds either."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_text
from uhgf_jax._files.reading.tables.table import Column, FileOptions, Table, Variable

_GAP = re.compile(r"[\s,]*")


def is_json(path: str, start: str) -> bool:
    named = path.lower().endswith(".json") and (start.startswith("[") or "{" in start)
    return named or bool(re.match(r'(\[\s*)*\{\s*"', start))


def _documents(origin: str, text: str) -> Iterator[Any]:
    """JATOS, and any log that is appended to, put one document after another."""
    decoder, at = json.JSONDecoder(strict=False), 0
    while (gap := _GAP.match(text, at)) and gap.end() < len(text):
        try:
            value, at = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise ValueError(f"{origin}, line {error.lineno}: not valid JSON ({error.msg}). Export it again.") from None
        yield value


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat.update(_flat(value, f"{prefix}{name}."))
        else:
            flat[prefix + name] = value
    return flat


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(one, dict) for one in value)


def _cells(values: list[Any]) -> np.ndarray:
    texts = (json.dumps(one, ensure_ascii=False) if isinstance(one, list) else as_text(one) for one in values)
    return np.fromiter(texts, object, len(values))


def _field(records: list[dict[str, Any]], name: str) -> np.ndarray:
    return _cells([record.get(name) for record in records])


def _of_records(origin: str, records: list[dict[str, Any]]) -> list[Column]:
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.require_shape(origin, len(records), len(names))
    rows = np.arange(1, len(records) + 1)
    return [Column(origin, at, name, partial(_field, records, name), rows, ".") for at, name in enumerate(names, 1)]


def _lists_of_trials(fields: dict[str, Any], options: FileOptions) -> list[str]:
    """The fields whose records have most of the names asked for, unless plain lists have more."""
    found = {
        name: options.names_in(tuple({key for one in value for key in _flat(one)}))
        for name, value in fields.items()
        if _is_records(value)
    }
    most = max(found.values(), default=0)
    if options.names_in(tuple(name for name in fields if isinstance(fields[name], list))) > most:
        return []
    return [name for name in found if found[name] == most]


def _of_object(origin: str, fields: dict[str, Any], options: FileOptions) -> list[Column]:
    """Its list of trials with its single values beside each, or else its lists as columns."""
    best = _lists_of_trials(fields, options)
    columns = _of_records(origin, [_flat(one) for one in fields[best[0]]]) if best else []
    taken = {column.name for column in columns} | {name for name in fields if _is_records(fields[name])}
    for name, value in fields.items():
        if name not in taken and (values := value if isinstance(value, list) else [value]):
            rows = np.arange(1, len(values) + 1)
            columns.append(Variable(origin, len(columns) + 1, name, partial(_cells, values), rows, "."))
    return columns


def _series(documents: list[Any], options: FileOptions) -> list[Any]:
    """Each series, as a list of trials or an object that holds lists."""
    items = documents[0] if len(documents) == 1 and isinstance(documents[0], list) else documents
    if not all(isinstance(one, dict | list) for one in items):
        return [{"value": items}]
    if not _is_records(items):
        return items
    records = [_flat(one) for one in items]
    plain = tuple({name for one in records for name, value in one.items() if not _is_records(value)})
    nested = (inner for one in records for value in one.values() if _is_records(value) for inner in value)
    holds_trials = options.names_in(tuple({name for one in nested for name in one})) > 0
    if options.surveying:
        holds_trials = all(any(map(_is_records, one.values())) for one in records)
    elif options.names_in(plain) == len(options.names):
        holds_trials = False
    return items if holds_trials or (len(items) == 1 and items is documents) else [items]


def _by_label(label: str, value: Any, options: FileOptions) -> Iterator[tuple[str, Any]]:
    """An object with several lists of trials, such as a database keyed by subject, is several series."""
    if not isinstance(value, dict) or len(_lists_of_trials(_flat(value), options)) < 2:
        yield label, value
        return
    best = _lists_of_trials(_flat(value), options)
    holders = {key for key in value if key in best} | {name[:at] for name in best for at in _dots(name)}
    beside = {key: inner for key, inner in value.items() if not isinstance(inner, dict | list)}
    for key, inner in value.items():
        if key in holders:
            own = beside | (inner if isinstance(inner, dict) else {key: inner})
            yield from _by_label(f"{label}/{key}".lstrip("/"), own, options)


def _dots(name: str) -> list[int]:
    return [at for at, letter in enumerate(name) if letter == "."]


def read_json(origin: str, text: str, options: FileOptions) -> list[Table]:
    limits.require_within(origin, text.count(","), limits.MAX_CELLS, "cells")
    limits.require_within(origin, text.count("{"), limits.MAX_ROWS, "objects")
    tables = []
    try:
        found = _series(list(_documents(origin, text)), options)
        labels = map(str, range(1, len(found) + 1)) if len(found) > 1 else [""] * len(found)
        series = [each for pair in zip(labels, found, strict=True) for each in _by_label(*pair, options)]
        for label, one in series:
            place = origin if len(series) == 1 else f"{origin} series {label}"
            columns = _of_object(place, _flat(one), options) if isinstance(one, dict) else []
            if _is_records(one):
                columns = _of_records(place, [_flat(record) for record in one])
            if not columns:
                raise ValueError(f"{place} is JSON without trials. Save a list with an object for each, or CSV.")
            tables.append(table := Table(place, columns, format="JSON"))
            if len(series) > 1:
                table.part = table.constant("series", label)
                table.implied.append(table.part)
    except RecursionError:
        raise ValueError(f"{origin} is JSON that is nested too deeply. Export it as CSV.") from None
    if not tables:
        raise ValueError(f"{origin} is empty. Export it again, or leave it out.")
    return tables
