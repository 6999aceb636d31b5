"""Runs a step function over trials, and chooses how to differentiate the result."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from uhgf_jax._runtime.whole_loops import call_whole

# Forward mode stores nothing and its cost grows with the parameter count; past this, reverse mode is faster.
_MOST_FORWARD_PARAMETERS = 3


class Loop(Protocol):
    """A hashable recurrence over the leading axis of some data."""

    def start(self, params: Any, data: Any) -> Any:
        """The first carry."""

    def step(self, params: Any, carry: Any, row: Any) -> tuple[Any, Any]:
        """The next carry, and this row's output."""


class ScoringLoop(Loop, Protocol):
    """A loop whose outputs are finite scalars to be summed."""

    def is_valid(self, carry: Any) -> Array:
        """False if the sum is to be replaced by minus infinity."""


def _varying_like(carry: Any, sources: Any) -> Any:
    """Inside `shard_map`, a scan's first carry must vary over the same devices as its later ones."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return carry
    never = jnp.array(False)
    for leaf in jax.tree.leaves(sources):
        never = never & (jnp.ravel(leaf)[0] == 0)
    return jax.tree.map(lambda leaf: jnp.where(never, leaf, leaf), carry)


def collect(loop: Loop, params: Any, data: Any) -> Any:
    """Every row's output, stacked."""

    def run(params: Any, data: Any) -> Any:
        return lax.scan(partial(loop.step, params), _varying_like(loop.start(params, data), (params, data)), data)[1]

    return call_whole(run, params, data)


def _start_sum(loop: ScoringLoop, params: Any, data: Any) -> Any:
    carry = loop.start(params, data)
    zero = jnp.zeros((), jnp.result_type(*jax.tree.leaves(data)))
    return _varying_like((carry, zero, None if zero.dtype == jnp.float64 else zero), (params, data))


def _add_row(loop: ScoringLoop, params: Any, state: Any, row: Any) -> Any:
    carry, running, lost = state
    carry, score = loop.step(params, carry, row)
    if lost is None:
        return carry, running + score, None
    # Kahan's compensation: in float32 a long series would otherwise lose several digits.
    updated = running + (score - lost)
    return carry, updated, (updated - running) - (score - lost)


def _sum(loop: ScoringLoop, params: Any, data: Any) -> Array:
    # Reverse mode keeps only the carries and recomputes each step, which is smaller and no slower.
    add_row = jax.checkpoint(partial(_add_row, loop), prevent_cse=False)
    (carry, running, _), _ = lax.scan(
        lambda state, row: (add_row(params, state, row), None), _start_sum(loop, params, data), data
    )
    return jnp.where(loop.is_valid(carry), running, -jnp.inf)


def _partition(tree: Any, chosen: list[bool]) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    """The chosen leaves, and a function that rebuilds the tree around replacements for them."""
    leaves, structure = jax.tree.flatten(tree)

    def rebuild(replacements: list[Any]) -> Any:
        supply = iter(replacements)
        return structure.unflatten([next(supply) if pick else leaf for leaf, pick in zip(leaves, chosen, strict=True)])

    return [leaf for leaf, pick in zip(leaves, chosen, strict=True) if pick], rebuild


def _floats(tree: Any) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    return _partition(tree, [jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in jax.tree.leaves(tree)])


def _forward_gradient(loop: ScoringLoop, chosen: list[bool], params: Any, data: Any) -> tuple[Array, list[Array]]:
    """One pass that carries a separate set of scalar tangents for each parameter.

    `jax.jacfwd` would put them on a short last axis, which is slow alone and defeats SIMD across a batch.
    """
    free, with_free = _partition(params, chosen[: len(jax.tree.leaves(params))])
    directions = [[jnp.full_like(x, column == row) for column, x in enumerate(free)] for row in range(len(free))]

    def with_floats(state: Any) -> tuple[list[Array], Any]:
        return _floats(state)[0], state

    _, linear, first = jax.linearize(lambda x: with_floats(_start_sum(loop, with_free(x), data)), free, has_aux=True)
    first_tangents = _varying_like([linear(direction) for direction in directions], (params, data))

    def advance(both: Any, row: Any) -> tuple[Any, None]:
        state, tangents = both
        floats, rebuild = _floats(state)
        _, linear, state = jax.linearize(
            lambda x, y: with_floats(_add_row(loop, with_free(x), rebuild(y), row)),
            free,
            floats,
            has_aux=True,
        )
        return (state, list(map(jax.jit(linear, inline=True), directions, tangents))), None

    (last, tangents), _ = lax.scan(advance, (first, first_tangents), data)
    rebuild = _floats(last)[1]
    return jnp.where(loop.is_valid(last[0]), last[1], -jnp.inf), [rebuild(tangent)[1] for tangent in tangents]


def _reverse_gradient(loop: ScoringLoop, chosen: list[bool], params: Any, data: Any) -> tuple[Array, list[Array]]:
    free, with_free = _partition((params, data), chosen)
    return jax.value_and_grad(lambda x: _sum(loop, *with_free(x)))(free)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def summed(loop: ScoringLoop, params: Any, data: Any) -> Array:
    """The sum of every row's output, storing none. `params` holds scalars. Where it is -inf its gradient is 0."""
    return call_whole(partial(_sum, loop), params, data)


@partial(summed.defjvp, symbolic_zeros=True)
def _summed_jvp(loop: ScoringLoop, primals: Any, tangents: Any) -> tuple[Array, Array]:
    # Value and gradient are one call, so whatever the caller's transformation, it stays in one compiled loop.
    tangent_leaves = jax.tree.leaves(tangents)
    chosen = [not isinstance(tangent, SymbolicZero) for tangent in tangent_leaves]
    only_params = not any(chosen[len(jax.tree.leaves(primals[0])) :])
    method = _forward_gradient if only_params and sum(chosen) <= _MOST_FORWARD_PARAMETERS else _reverse_gradient
    value, gradient = call_whole(partial(method, loop, chosen), *primals)
    changes = [
        jnp.sum(jnp.where(value > -jnp.inf, slope, 0.0) * tangent)
        for slope, tangent in zip(gradient, _partition(tangent_leaves, chosen)[0], strict=True)
    ]
    return value, sum(changes, jnp.zeros_like(value))
