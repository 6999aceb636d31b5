"""Traces a function once, so that later transformations work on the trace and never run its code again."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.interpreters import ad


def staged(function: Callable[..., Any], *args: Any) -> tuple[Any, list[Any], Any]:
    """A program of (what `function` closes over, then the leaves of `args`); those values; the result's structure."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    if closed.consts:
        captured = list(closed.consts)
        opened = jax.make_jaxpr(lambda captured, leaves: jax.core.eval_jaxpr(closed.jaxpr, captured, *leaves))
        return opened(captured, jax.tree.leaves(args)), captured, jax.tree.structure(shapes)
    return closed, [], jax.tree.structure(shapes)


def partition(tree: Any, chosen: Sequence[bool]) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    """The chosen leaves, and a function that rebuilds the tree around replacements for them."""
    leaves, structure = jax.tree.flatten(tree)

    def rebuild(replacements: list[Any]) -> Any:
        supply = iter(replacements)
        return jax.tree.unflatten(
            structure, [next(supply) if pick else leaf for leaf, pick in zip(leaves, chosen, strict=True)]
        )

    return [leaf for leaf, pick in zip(leaves, chosen, strict=True) if pick], rebuild


def jvp_of(function: Callable[..., Any], primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
    """The derivative rule of a primitive that stands for `function`. Some tangents may be symbolic zeros."""
    moving = [not isinstance(tangent, ad.Zero) for tangent in tangents]
    free, with_free = partition(list(primals), moving)
    changes = [tangent for tangent in tangents if not isinstance(tangent, ad.Zero)]
    return jax.jvp(lambda free: function(*with_free(free)), (free,), (changes,))


def is_debugging() -> bool:
    """Whether the caller is inside `jax.disable_jit()`, and so expects their own code to see plain numbers."""
    return jax.config.jax_disable_jit  # type: ignore[attr-defined]


def is_staging() -> bool:
    """Whether the caller is being traced into a program, as under `jax.jit`."""
    return isinstance(jax.lax.add(0, 0), jax.core.Tracer)
