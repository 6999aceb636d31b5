"""Runs a step function over trials, and chooses how to differentiate the result."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from uhgf_jax._runtime.jaxprs import is_debugging, partition
from uhgf_jax._runtime.recurrence import Loop, Recurrence, first_row, traced_loop, varying_like
from uhgf_jax._runtime.whole_loops import call_whole

# Forward mode stores nothing and its cost grows with the parameter count; past this, reverse mode is faster.
_MOST_FORWARD_PARAMETERS = 3


def collect(loop: Loop, params: Any, data: Any) -> Any:
    """Every row's output, stacked."""
    if is_debugging():
        return lax.scan(partial(loop.step, params), loop.start(params, first_row(data)), data)[1]
    recurrence, shared, data = traced_loop(loop, params, data)

    def run(shared: Any, data: Any) -> Any:
        return lax.scan(partial(recurrence.step, shared), recurrence.start(shared, data), data)[1]

    return call_whole(run, shared, data)


def summed(loop: Loop, params: Any, data: Any, *, forward_only: bool = False, length: Any = None) -> Array:
    """The sum of a loop's scores, storing none. `params` holds scalars.

    Each row's output is (score, valid). If the last row is not valid, the sum is -inf and its gradient 0.
    `forward_only` is for code that may compute with NaN and then discard it, which spoils reverse mode.
    With `length`, the sum is of that many rows, in a program for any length. It then has no reverse derivative.
    """
    if is_debugging():
        scores, valid = collect(loop, params, data)
        return jnp.where(valid[-1], jnp.sum(scores), -jnp.inf)
    if length is not None:
        recurrence, shared, data = traced_loop(loop, params, data)
        return call_whole(partial(_sum_of_first, recurrence), shared, data, length)
    return _summed(math.inf if forward_only else _MOST_FORWARD_PARAMETERS, *traced_loop(loop, params, data))


class _Sum(NamedTuple):
    carry: list[Array]
    running: Array
    lost: Array | None
    valid: Array

    def result(self) -> Array:
        return jnp.where(self.valid, self.running, -jnp.inf)


def _start_sum(recurrence: Recurrence, params: Any, data: Any) -> _Sum:
    zero, valid = varying_like((jnp.zeros((), jnp.result_type(*jax.tree.leaves(data))), jnp.array(True)), data)
    return _Sum(recurrence.start(params, data), zero, None if zero.dtype == jnp.float64 else zero, valid)


def _add_row(recurrence: Recurrence, params: Any, state: _Sum, row: Any) -> _Sum:
    carry, (score, valid) = recurrence.step(params, state.carry, row)
    if state.lost is None:
        return _Sum(carry, state.running + score, None, valid)
    # Kahan's compensation: in float32 a long series would otherwise lose several digits.
    running = state.running + (score - state.lost)
    return _Sum(carry, running, (running - state.running) - (score - state.lost), valid)


def _sum(recurrence: Recurrence, params: Any, data: Any) -> Array:
    # Reverse mode keeps only the carries and recomputes each step, which is smaller and no slower.
    add_row = jax.checkpoint(partial(_add_row, recurrence), prevent_cse=False)
    first = _start_sum(recurrence, params, data)
    return lax.scan(lambda state, row: (add_row(params, state, row), None), first, data)[0].result()


def _sum_of_first(recurrence: Recurrence, params: Any, data: Any, length: Array) -> Array:
    def add_row(index: Array, state: _Sum) -> _Sum:
        row = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, 0, False, allow_negative_indices=False), data)
        return _add_row(recurrence, params, state, row)

    return lax.fori_loop(0, length, add_row, _start_sum(recurrence, params, data)).result()


def _floats(tree: Any) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    return partition(tree, [jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in jax.tree.leaves(tree)])


def _forward_gradient(recurrence: Recurrence, chosen: list[bool], params: Any, data: Any) -> tuple[Array, list[Array]]:
    """One pass that carries a separate set of scalar tangents for each parameter.

    `jax.jacfwd` would put them on a short last axis, which is slow alone and defeats SIMD across a batch.
    """
    free, with_free = partition(params, chosen[: len(jax.tree.leaves(params))])
    directions = [[jnp.full_like(x, column == row) for column, x in enumerate(free)] for row in range(len(free))]

    def linearize(function: Callable[..., _Sum], *arguments: Any) -> tuple[_Sum, Callable[..., Any]]:
        def with_floats(*arguments: Any) -> tuple[list[Array], _Sum]:
            state = function(*arguments)
            return _floats(state)[0], state

        _, linear, state = jax.linearize(with_floats, *arguments, has_aux=True)
        return state, jax.jit(linear)

    def advance(both: tuple[_Sum, list[Any]], row: Any) -> tuple[Any, None]:
        floats, rebuild = _floats(both[0])
        state, linear = linearize(lambda x, y: _add_row(recurrence, with_free(x), rebuild(y), row), free, floats)
        return (state, list(map(linear, directions, both[1]))), None

    first, linear = linearize(lambda x: _start_sum(recurrence, with_free(x), data), free)
    (last, tangents), _ = lax.scan(advance, (first, list(map(linear, directions))), data)
    return last.result(), [_floats(last)[1](tangent).running for tangent in tangents]


def _reverse_gradient(recurrence: Recurrence, chosen: list[bool], params: Any, data: Any) -> tuple[Array, list[Array]]:
    free, with_free = partition((params, data), chosen)
    return jax.value_and_grad(lambda x: _sum(recurrence, *with_free(x)))(free)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _summed(most_forward: float, recurrence: Recurrence, params: Any, data: Any) -> Array:
    return call_whole(partial(_sum, recurrence), params, data)


@partial(_summed.defjvp, symbolic_zeros=True)
def _summed_jvp(most_forward: float, recurrence: Recurrence, primals: Any, tangents: Any) -> tuple[Array, Array]:
    # Value and gradient are one call, so whatever the caller's transformation, it stays in one compiled loop.
    tangent_leaves = jax.tree.leaves(tangents)
    chosen = [not isinstance(tangent, SymbolicZero) for tangent in tangent_leaves]
    only_params = not any(chosen[len(jax.tree.leaves(primals[0])) :])
    scalars = only_params and all(jnp.ndim(leaf) == 0 for leaf in partition(primals, chosen)[0])
    method = _forward_gradient if scalars and sum(chosen) <= most_forward else _reverse_gradient
    value, gradient = call_whole(partial(method, recurrence, chosen), *primals)
    changes = [
        jnp.sum(jnp.where(value > -jnp.inf, slope, 0.0) * tangent)
        for slope, tangent in zip(gradient, partition(tangent_leaves, chosen)[0], strict=True)
    ]
    return value, sum(changes, jnp.zeros_like(value))
