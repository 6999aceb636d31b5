"""The size of some data, for defaults that follow their units."""

from typing import Any

import numpy as np


def observed_values(values: Any) -> np.ndarray:
    flat = np.asarray(values, float).ravel()
    return flat[~np.isnan(flat)]


def centre(values: Any) -> float:
    seen = observed_values(values)
    return float(seen.mean()) if seen.size else 0.0


def spread(values: Any) -> float:
    """The standard deviation, or for constant or absent values, some positive number of their magnitude."""
    seen = observed_values(values)
    return float(seen.std()) if seen.size and np.ptp(seen) > 0 else abs(centre(seen)) or 1.0


def step_variance(inputs: Any) -> float:
    """Half the mean squared change from one observation to the next, within each column of `(trials, ...)`."""
    steps = np.concatenate([np.diff(observed_values(column)) for column in np.reshape(inputs, (len(inputs), -1)).T])
    return 0.5 * float(np.mean(steps**2)) if np.any(steps) else spread(inputs) ** 2
