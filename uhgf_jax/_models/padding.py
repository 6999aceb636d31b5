"""Pads series to a few lengths, so that other people's data find their programs already compiled."""

import numpy as np

from uhgf_jax._data.trials import PADDING, Trials

# Most tasks are shorter, and on so few trials a small job's time is all in starting.
_SHORTEST_COARSE = 512


def common_length(length: int, *, coarse: bool) -> int:
    """One of four lengths an octave, or for a small job one in two octaves."""
    if coarse and length <= 16 * _SHORTEST_COARSE:
        return next(size for step in range(3) if (size := _SHORTEST_COARSE * 4**step) >= length)
    step = max(8, 1 << max(length.bit_length() - 3, 0))
    return -(-length // step) * step


def lengthened(padded: Trials, *, coarse: bool) -> Trials:
    """A cohort's padded trials, padded further in the same way."""
    subjects, length = padded.inputs.shape[:2]
    extra = common_length(length, coarse=coarse) - length
    if not extra and not coarse:
        return padded

    def longer(block: np.ndarray, value: float) -> np.ndarray:
        return np.pad(block, [(0, 0), (0, extra), *[(0, 0)] * (block.ndim - 2)], constant_values=value)

    if padded.reset is None:
        padded = padded._with(reset=np.zeros((subjects, length), bool))
    fields = {name: longer(x, value) for name, value in PADDING.items() if (x := getattr(padded, name)) is not None}
    return padded._with(**fields, covariates={name: longer(x, np.nan) for name, x in padded.covariates.items()})


def unpadded_length(trials: Trials) -> int:
    """Of one series, without the run of empty resets at its end, which adds nothing to a likelihood."""
    if trials.reset is None:
        return len(trials)
    observed = np.column_stack([block for block in (trials.inputs, trials.responses) if block is not None])
    return 1 + int(np.flatnonzero(~(trials.reset & np.isnan(observed).all(axis=1))).max(initial=0))
