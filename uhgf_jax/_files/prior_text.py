"""A prior as a name and some numbers, and back: what a report prints is what a flag or a study file takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import numpyro.distributions as dist

from uhgf_jax._files.encoding import encode, prior_class
from uhgf_jax._messages import unknown_name

_TRUNCATED = "Truncated"
_USUAL = "Normal LogNormal LogitNormal TruncatedNormal HalfNormal Uniform Beta Gamma Exponential StudentT Cauchy"


def _family(kind: str) -> Any:
    found = prior_class(kind)
    return found if isinstance(found, type) and issubclass(found, dist.Distribution) else None


def prior_of(kind: str, numbers: Sequence[Any], texts: Sequence[str] = ()) -> Any:
    """Any of NumPyro's distributions. After `Truncated`, the last two numbers are bounds. `texts` are as typed."""
    if not (family := _family(kind.removeprefix(_TRUNCATED))):
        raise ValueError(unknown_name("prior", kind, _USUAL.split()))
    try:
        if not kind.startswith(_TRUNCATED):
            return family(*numbers)
        *own, low, high = numbers
        low, high = (None if np.isinf(bound).all() else bound for bound in (low, high))
        return dist.TruncatedDistribution(family(own[0], *own[1:]), low, high)
    except (AssertionError, AttributeError, IndexError, TypeError, ValueError):
        mend = "Check how many numbers it takes, and their signs; a column must hold a number for every subject."
        raise ValueError(f"The prior {kind}({','.join(texts)}) is impossible. {mend}") from None


def kind_and_numbers(prior: Any) -> tuple[str, list[float]] | None:
    """What `prior_of` needs to build it again; None for one that only Python can build."""
    kind, arguments = type(prior).__name__, encode(prior).get("arguments", {})
    if _TRUNCATED in kind and "base_dist" in arguments and (base := kind_and_numbers(prior.base_dist)):
        return _TRUNCATED + base[0], [
            *base[1],
            float(arguments.get("low", "-inf")),
            float(arguments.get("high", "inf")),
        ]
    if not arguments or any(isinstance(one, dict) for one in arguments.values()):
        return None
    numbers = list(map(float, arguments.values()))
    return kind, numbers[:2] if kind == "LogitNormal" and numbers[2:] == [0, 1] else numbers
