"""Which options each trial had, and the choice among all of the task's options."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_key, as_text
from uhgf_jax._files.reading.tables.conversion import gaps, to_keys, to_labels
from uhgf_jax._files.reading.tables.table import ColumnRef
from uhgf_jax._files.reading.values.codes import Coder
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument

Offers = tuple[np.ndarray, np.ndarray, list[str]]  # each choice, the mask, and each option in words


def _recoded(cells: np.ndarray, code: Any) -> np.ndarray:
    folded = {str(key).casefold(): "" if np.isnan(target) else float(target) for key, target in code.items()}
    return np.array([folded.get(str(cell).casefold(), cell) for cell in cells], object) if code else cells


def _cells(coder: Coder, ref: ColumnRef) -> np.ndarray:
    """Numbers and labels, after the user's codes, with "" for nothing."""
    selection = coder.selection
    selection.gather(ref, to_labels)  # Which refuses text in an unknown encoding.
    cells = _recoded(np.where(selection.gather(ref, gaps), "", selection.gather(ref, to_keys)), coder.code(ref))
    limits.require_within(f"{selection.origin}, {selection.title(ref)}", len(set(cells)), limits.MAX_ARMS, "options")
    if alike := selection.alike(ref, cells):
        raise ValueError(f"{selection.origin}: {alike} Spell each one way.")
    if coder.code(ref):
        coder._report_use(ref, coder.code(ref))
    return cells


def _levels(*columns: Any) -> list[Any]:
    return sorted({cell for column in columns for cell in column} - {""}, key=lambda x: (isinstance(x, str), x))


def _ranks(cells: Any, levels: Sequence[Any]) -> np.ndarray:
    rank = {level: at for at, level in enumerate(levels)}
    return np.array([rank.get(cell, np.nan) for cell in cells], float)


def _from_columns(coder: Coder, choice: ColumnRef, refs: Sequence[ColumnRef], chosen: np.ndarray) -> Offers:
    selection, columns, made = coder.selection, [_cells(coder, ref) for ref in refs], _levels(chosen)
    if made and set(_levels(*columns)) <= set(coder.code(choice)):
        columns = [_recoded(column, coder.code(choice)) for column in columns]
    shown, options = np.column_stack(columns), _levels(*columns)
    titles = [selection.columns(ref)[0].name or str(ref) for ref in refs]
    names = [title.casefold() for title in titles]
    if all(str(one).casefold() in names for one in made):
        place = _ranks([str(one).casefold() for one in chosen], names)
    elif len(made) == len(refs) and not any(isinstance(one, str) for one in made):
        place = _ranks(chosen, made)
    else:
        place = None
    if set(options) <= {0, 1} and np.any(np.sum(shown == 1, axis=1) > 1):  # a flag for each option
        if place is None:
            raise ValueError(
                f"{selection.origin}: {len(refs)} columns say whether an option was on offer, but "
                f"{selection.title(choice)} has {listing(map(as_text, made), 8)}. Number them as those columns are "
                f"ordered, with {argument('codes', ...)}."
            )
        return place, shown == 1, titles
    mask = np.stack([np.any(shown == option, axis=1) for option in options], axis=1) if options else shown != ""
    named = np.any(shown == chosen[:, None], axis=1)[chosen != ""]
    # Positions match what they point at only by chance. A few that do not match are mistakes, to be refused.
    if place is None or (named.mean() > 0.9 if named.size else True):
        return _ranks(chosen, options), mask, list(map(as_text, options))
    ways = listing(f"{as_text(one)} -> {titles[int(place[np.argmax(chosen == one)])]}" for one in made)
    selection.notes.append(f"{selection.title(choice)} says which column's option was chosen: {ways}.")
    picks = np.where(np.isnan(place), "", shown[np.arange(len(shown)), np.nan_to_num(place).astype(int)])
    return _ranks(picks, options), mask, list(map(as_text, options))


def _spelt_out(label: Any) -> list[Any]:
    parts = re.split(r"\s*(?:[-_/,;|+&]|\svs\.?\s|\s)\s*", text := as_text(label))
    return [as_key(part) for part in (parts if len(parts) > 1 else text)]


def _from_sets(coder: Coder, choice: ColumnRef, ref: ColumnRef, chosen: np.ndarray) -> Offers:
    selection, cells, made = coder.selection, _cells(coder, ref), _levels(chosen)
    selection.refuse(ref, (cells == "") & (chosen != ""), "names no set of options. Fill it in on every trial.")
    members = {label: _levels(chosen[cells == label]) for label in _levels(cells)}
    sets, whole = _ranks(cells, list(members)), sum(len(own) == len(made) for own in members.values())
    spelt = {label: _spelt_out(label) for label in members}
    if set(made) <= set(_levels(*spelt.values())) and any(len(own) > 1 for own in spelt.values()):
        members = spelt
    elif made and (whole > 1 or len(members) == 1):
        options = [f"{as_text(one)} of {as_text(label)}" for label in members for one in made]
        mask = sets[:, None] == np.arange(len(options)) // len(made)
        return sets * len(made) + _ranks(chosen, made), mask, options
    elif not made or whole or min(map(len, members.values())) < 2:
        raise ValueError(
            f"{selection.origin}: the choices do not show which options each set in {selection.title(ref)} had. Give "
            f"{argument('offered', ...)} a column for each option shown, or mark trials of one option as "
            f"{argument('forced', ...)}."
        )
    else:
        selection.notes.append(f"Each set in {selection.title(ref)} is taken to have the options ever chosen from it.")
    levels = _levels(*members.values())
    mask = np.array([[level in members.get(cell, ()) for level in levels] for cell in cells])
    return _ranks(chosen, levels), mask, list(map(as_text, levels))


def choices_on_offer(
    coder: Coder, choice: ColumnRef | None, refs: Sequence[ColumnRef]
) -> tuple[np.ndarray, np.ndarray]:
    """Each choice, from 0, and `Trials.offered`. A task that nobody has done yet has no `choice`."""
    selection = coder.selection
    if choice is None:
        choice, chosen = refs[0], np.full(len(selection.gather(refs[0], gaps)), "", object)
    elif not _levels(chosen := _cells(coder, choice)):
        raise ValueError(f"{selection.origin}: {selection.title(choice)} has no values. Give another column.")
    found = _from_columns(coder, choice, refs, chosen) if len(refs) > 1 else _from_sets(coder, choice, refs[0], chosen)
    choices, mask, options = found
    limits.require_within(selection.origin, len(options), limits.MAX_ARMS, "options")
    titles = " and ".join(map(selection.title, refs))
    selection.refuse(
        choice,
        (chosen != "") & ~np.any(mask & (choices[:, None] == np.arange(mask.shape[1])), axis=1),
        f"was not on offer in {titles}. If it marks a missed trial, map it to NaN with {argument('codes', ...)}; if it "
        f"is a position, number the positions with {argument('codes', ...)}.",
    )
    selection.notes.append(f"The options in {titles}: {listing(f'{x} -> {at}' for at, x in enumerate(options))}.")
    # A missed trial that shows no options scores nothing, so any will do.
    usual = mask[mask.any(axis=1).argmax()]
    return choices, np.where(mask.any(axis=1, keepdims=True), mask, usual)
