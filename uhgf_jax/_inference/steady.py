"""A NumPyro distribution as a pytree whose leaves come in the same order in every process.

NumPyro's own order is that of a set of strings, so a saved program could take the scale for the location.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
from numpyro.distributions import Distribution


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Steady:
    kind: Any = field(metadata={"static": True})
    settings: tuple[tuple[str, Any], ...] = field(metadata={"static": True})
    numbers: dict[str, Any]


def steady(prior: Any) -> Any:
    kind = type(prior)
    if getattr(kind, "tree_flatten", None) is not Distribution.tree_flatten:
        return prior
    numbers, settings = prior.tree_flatten()
    named = sorted(zip(kind.gather_pytree_aux_fields(), settings, strict=True))
    return Steady(kind, tuple(named), dict(zip(kind.gather_pytree_data_fields(), map(steady, numbers), strict=True)))


def usable(prior: Any) -> Any:
    """The distribution again."""
    if not isinstance(prior, Steady):
        return prior
    settings = tuple(map(dict(prior.settings).get, prior.kind.gather_pytree_aux_fields()))
    return prior.kind.tree_unflatten(
        settings, [usable(prior.numbers[x]) for x in prior.kind.gather_pytree_data_fields()]
    )
