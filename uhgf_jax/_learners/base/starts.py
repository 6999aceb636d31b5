"""Defaults for the beliefs that a learner starts from, when they are in the units of continuous inputs.

One column is the task's own, so its mean and spread can fix them. Of several, a subject may have chosen which to see,
and a good learner sees high rewards. Those only place a wide prior. The count of columns decides, not their gaps,
so that every subject of a cohort has the same free parameters.
"""

import math
from typing import Any

from uhgf_jax._data.scales import centre, observed_values, spread


def starting_level(inputs: Any, *, columns: int, weight: float = 1.0) -> Any:
    """For a value that predicts `weight` times itself: the inputs' mean, or a normal as wide as their range."""
    if columns == 1:
        return centre(inputs) / weight
    import numpyro.distributions as dist

    seen = observed_values(inputs)
    low, high = (float(seen.min()), float(seen.max())) if seen.size else (0.0, 0.0)
    return dist.Normal(0.5 * (low + high) / weight, (high - low or spread(seen)) / abs(weight))


def starting_size(size: float, *, columns: int, power: int) -> Any:
    """For a positive value in the inputs' units to this `power`: `size`, or a log-normal about it."""
    if columns == 1:
        return size
    import numpyro.distributions as dist

    return dist.LogNormal(math.log(size), float(power))
