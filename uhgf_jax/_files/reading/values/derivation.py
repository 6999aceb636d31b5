"""Inputs from choices and rewards, and from cues."""

import re
from collections.abc import Mapping

import numpy as np

from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_text
from uhgf_jax._files.reading.tables.table import ColumnRef
from uhgf_jax._files.reading.values.codes import Coder, levels_of
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument, either

_LOSS = re.compile(r"loss|lose|lost|penalt|cost|punish", re.IGNORECASE)


def _require_binary(coder: Coder, ref: ColumnRef, values: np.ndarray) -> None:
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) > 2:
        coder.selection.refuse(
            ref,
            values == levels[counts.argmin()],
            f"is the rarest of {len(levels)} values, but {argument('derive', 'contingency')} needs two. If it marks a "
            f"missed trial, map it to NaN with {argument('codes', ...)}; otherwise use "
            f"{argument('derive', 'per_arm')}.",
        )
    coder.selection.refuse(
        ref,
        ~np.isin(values, (0, 1)) & ~np.isnan(values),
        f"is not 0 or 1, as {argument('derive', 'contingency')} needs. Map the column's values to 0 and 1 with "
        f"{argument('codes', ...)}.",
    )


def _summed(coder: Coder, terms: Mapping[ColumnRef, int]) -> np.ndarray:
    selection = coder.selection
    parts = np.array([sign * coder.numbers(ref) for ref, sign in terms.items()])
    if len(terms) == 1:
        return parts[0]
    formula = " ".join(f"{'+' if sign > 0 else '-'} {selection.title(ref)}" for ref, sign in terms.items())
    selection.notes.append(f"The reward is {formula.removeprefix('+ ')}.")
    for ref, part in zip(terms, parts, strict=True):
        if _LOSS.search(selection.title(ref)) and np.nanmin(part) >= 0 < np.nanmax(part):
            mended = {one: "-" * ((own < 0) != (one == ref)) + str(one) for one, own in terms.items()}
            mend = either(f"give it as {mended[ref]!r}", f"give {argument('reward', list(mended.values()))}")
            selection.notes.append(f"{selection.title(ref)} only ever raises the reward. If it is a loss, {mend}.")
    absent = np.isnan(parts)
    if (partly := absent.any(axis=0) & ~absent.all(axis=0)).any():
        selection.notes.append(f"On {partly.sum()} trial(s) some of the reward's columns are empty, and count as 0.")
    return np.where(absent.all(axis=0), np.nan, np.nansum(parts, axis=0).round(10))  # So that 0.3 - 0.1 is 0.2.


def derive_inputs(
    coder: Coder, derive: str, choice: ColumnRef, terms: Mapping[ColumnRef, int], choices: np.ndarray, arms: int
) -> tuple[np.ndarray, np.ndarray]:
    """The inputs, and the rewards as they are coded."""
    selection = coder.selection
    missed = np.isnan(choices)
    # Tasks often log reward 0 for a missed trial, which is neither an outcome nor a third code.
    rewards, reward = np.where(missed, np.nan, _summed(coder, terms)), next(iter(terms))
    paid = selection.title(reward) if len(terms) == 1 else "the summed reward"
    sources = f"{selection.title(choice)} and {paid}"
    if np.isnan(rewards).all():
        raise ValueError(
            f"{selection.origin}: no row has both {sources}, so every input would be missing. If a trial has several "
            f"rows, give its number's column as {argument('trial', ...)}."
        )
    if len(terms) == 1:
        rewards = coder.two_values_to_binary(reward, rewards)
    elif len(levels := levels_of(rewards)) == 2 and coder.recode:
        selection.notes.append(f"Recoded {paid}: {as_text(levels[0])} -> 0, {as_text(levels[1])} -> 1.")
        rewards = np.where(np.isnan(rewards), np.nan, rewards == levels[1])
    elif derive == "contingency" and not set(levels) <= {0, 1}:
        raise ValueError(
            f"{selection.origin}: {paid} takes the values {listing(map(as_text, levels), 5)}, but "
            f"{argument('derive', 'contingency')} needs 0 and 1. Use {argument('derive', 'per_arm')}."
        )
    if derive == "contingency":
        _require_binary(coder, choice, choices)
        _require_binary(coder, reward, rewards)
        inputs = np.where(np.isnan(rewards), np.nan, choices == rewards)
        selection.notes.append(f"Derived inputs from {sources}: 1 when the choice now coded 1 would have paid, else 0.")
    else:
        limits.require_within(selection.origin, len(choices) * arms, limits.MAX_CELLS, "trials times arms")
        inputs = np.where(choices[:, None] == np.arange(arms), rewards[:, None], np.nan)
        selection.notes.append(
            f"Derived inputs from {sources}: the reward in the chosen arm's column "
            f"(arms {listing(range(arms), 5)}), missing in the others."
        )
        if len(levels := levels_of(rewards)) == 3:
            selection.notes.append(f"Rewards take the values {listing(map(as_text, levels))} and stay as they are.")
    if missed.any():
        selection.notes.append(f"{missed.sum()} trial(s) without a choice have a missing input.")
    if silent := np.sum(np.isnan(rewards) & ~missed):
        selection.notes.append(f"{silent} trial(s) have a choice and no reward. They are scored, and teach nothing.")
    return inputs, rewards


def inputs_by_cue(
    coder: Coder, cue: ColumnRef, outcomes: np.ndarray, needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[str, int]]:
    """An input a cue, each trial's cue, and the codes of its labels. `needed` marks the trials that must have a cue."""
    selection = coder.selection
    cues, levels = coder.ranked(cue, "cues")
    selection.refuse(cue, needed & np.isnan(cues), "is not a cue. Fill in the cue on every trial.")
    limits.require_within(selection.origin, len(cues) * len(levels), limits.MAX_CELLS, "trials times cues")
    selection.notes.append(
        f"Derived an input for each of the {len(levels)} cue(s) in {selection.title(cue)}: "
        "the outcome where that cue was shown, missing elsewhere."
    )
    inputs = np.where(cues[:, None] == np.arange(len(levels)), outcomes[:, None], np.nan)
    return inputs, cues, {label: code for label, code in levels.items() if isinstance(label, str)}
