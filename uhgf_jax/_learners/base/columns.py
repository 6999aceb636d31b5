"""The columns of inputs that a learner takes, and the values that each may hold."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.trials import refuse_where
from uhgf_jax._runtime.primitives import FEWEST_STACKED


class Values(NamedTuple):
    """Numbers from 0 to `highest`, and NaN; with the words that refuse any other."""

    highest: int
    whole: bool
    what: str
    mend: str

    def exclude(self, values: Any) -> Any:
        if self.whole and self.highest == 1:  # the commonest, and tested on every trial
            return abs(values * (1.0 - values)) > 0
        outside = (values < 0) | (values > self.highest)
        return outside | (abs(values - values.round()) > 0) if self.whole else outside


BINARY = Values(
    1,
    True,
    "A binary input",
    "It must be 0, 1 or NaN: recode it, or use a continuous model. An HGF takes fractions with evidence=soft.",
)
FRACTION = Values(1, False, "A binary input", "It must be from 0 to 1, or NaN: recode it, or use a continuous model.")
PROBABILITY = Values(1, False, "A soft binary input", "It must be a probability from 0 to 1, or NaN: rescale it.")


def codes(count: int) -> Values:
    mend = f"It must be a whole number from 0 to {count - 1}, or NaN: count from 0, or give the model more categories."
    return Values(count - 1, True, "A categorical input", mend)


class Column(NamedTuple):
    """`values` is None if any number will do."""

    name: str
    values: Values | None


def _restrictions(columns: Sequence[Column]) -> dict[Values, np.ndarray]:
    """Each with the columns that it holds for."""
    kinds = dict.fromkeys(column.values for column in columns)
    return {kind: np.array([column.values == kind for column in columns]) for kind in kinds if kind is not None}


def refuse_wrong_inputs(columns: Sequence[Column], inputs: np.ndarray) -> None:
    """For concrete inputs, `(trials, columns)`."""
    for kind, holds in _restrictions(columns).items():
        refuse_where(kind.exclude(inputs) & holds, inputs, kind.what, kind.mend)


def has_wrong_input(columns: Sequence[Column], inputs: Array) -> Array:
    """For one trial's traced inputs."""
    if len(columns) < FEWEST_STACKED:
        pairs = zip(columns, jnp.unstack(inputs) if inputs.ndim else [inputs], strict=True)
        wrong = [column.values.exclude(value) for column, value in pairs if column.values]
    else:
        wrong = [jnp.any(kind.exclude(inputs) & holds) for kind, holds in _restrictions(columns).items()]
    return reduce(or_, wrong, jnp.array(False))
