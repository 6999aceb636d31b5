"""Inputs from choices and rewards."""

import numpy as np

from uhgf_jax._files.reading import limits
from uhgf_jax._files.reading.cells import as_text
from uhgf_jax._files.reading.codes import Coder, levels_of
from uhgf_jax._files.reading.table import ColumnRef
from uhgf_jax._messages import listing, require_choice

_WAYS = (
    "derive='contingency' gives one input, 1 when option 1 was the rewarded one (two coupled options); "
    "derive='per_arm' gives one input an arm, the reward for the chosen arm and missing for the others."
)


def check_request(has_inputs: bool, has_choice: bool, has_reward: bool, derive: str | None) -> None:
    if derive is not None:
        require_choice("derive", derive, ("contingency", "per_arm"))
        if not (has_choice and has_reward):
            raise ValueError(f"derive={derive!r} needs both choice= and reward=.")
        if has_inputs:
            raise ValueError("Give either inputs= or derive=, which makes the inputs, not both.")
    elif has_choice and has_reward:
        raise ValueError(f"Say how choice and reward become inputs: {_WAYS}")
    elif has_reward:
        raise ValueError("reward= needs choice= and derive=. To filter the rewards as they are, give inputs=.")
    elif has_choice and not has_inputs:
        raise ValueError("choice= needs either inputs=, or reward= and derive=.")


def _require_binary(coder: Coder, ref: ColumnRef, values: np.ndarray) -> None:
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) > 2:
        coder.selection.refuse(
            ref,
            values == levels[counts.argmin()],
            f"is the rarest of {len(levels)} values, but derive='contingency' needs two. If it marks a "
            "missed trial, map it to NaN with codes=; otherwise use derive='per_arm'.",
        )
    coder.selection.refuse(
        ref,
        ~np.isin(values, (0, 1)) & ~np.isnan(values),
        "is not 0 or 1, as derive='contingency' needs. Map the column's values to 0 and 1 with codes=.",
    )


def derive_inputs(
    coder: Coder, derive: str, choice: ColumnRef, reward: ColumnRef, choices: np.ndarray, arms: int
) -> np.ndarray:
    selection = coder.selection
    missed = np.isnan(choices)
    # Tasks often log reward 0 for a missed trial, which is neither an outcome nor a third code.
    rewards = coder.two_values_to_binary(reward, np.where(missed, np.nan, coder.numbers(reward)))
    sources = f"{selection.title(choice)} and {selection.title(reward)}"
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
    return inputs
