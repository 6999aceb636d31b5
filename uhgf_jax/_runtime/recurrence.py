"""Reduces a loop's step to the operations and carried values that its outputs depend on."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Var

from uhgf_jax._runtime.jaxprs import staged


class Loop(Protocol):
    """A recurrence over the leading axis of some data."""

    def start(self, params: Any, row: Any) -> Any:
        """The first carry, given the first row."""

    def step(self, params: Any, carry: Any, row: Any) -> tuple[Any, Any]:
        """The next carry, and this row's output."""


def varying_like(tree: Any, sources: Any) -> Any:
    """Inside `shard_map`, makes every leaf vary over all the devices that any of `sources` varies over."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    never = jnp.array(False)
    for leaf in jax.tree.leaves(sources):
        never = never & (jnp.ravel(leaf)[0] == 0)
    return jax.tree.map(lambda leaf: jnp.where(never, leaf, leaf), tree)


def first_row(data: Any) -> Any:
    return jax.tree.map(lambda column: column[0], data)


def _kept(values: list[Any], keep: list[bool]) -> list[Any]:
    return [value for value, wanted in zip(values, keep, strict=True) if wanted]


def _dependencies(equations: list[Any], results: list[Any]) -> tuple[list[Any], set[Any]]:
    """The equations, in order, and the variables that `results` depend on."""
    needed, kept = {atom for atom in results if isinstance(atom, Var)}, []
    for equation in reversed(equations):
        if equation.effects or needed.intersection(equation.outvars):
            kept.append(equation)
            needed.update(atom for atom in equation.invars if isinstance(atom, Var))
    return kept[::-1], needed


def _giving(jaxpr: Any, results: list[Any]) -> Any:
    equations = _dependencies(jaxpr.eqns, results)[0]
    return jaxpr.replace(eqns=equations, outvars=results, debug_info=jaxpr.debug_info._replace(result_paths=None))


class Recurrence:
    """A traced loop whose carry is a list of the arrays that matter.

    A step computes every belief and a likelihood needs few. XLA would drop the rest in the end, but only
    after each transformation had spent time on them.
    """

    def __init__(self, start: Any, step: Any, output_structure: Any) -> None:
        size = len(start.outvars)
        first = len(step.invars) - size
        self.live, self.output_structure = [False] * size, output_structure
        while True:
            results = _kept(step.outvars, self.live + [True] * output_structure.num_leaves)
            needed = _dependencies(step.eqns, results)[1]
            live = [variable in needed for variable in step.invars[first:]]
            if live == self.live:
                break
            self.live = live
        self._start, self._step = _giving(start, _kept(start.outvars, live)), _giving(step, results)

    def start(self, shared: Any, data: Any) -> list[Array]:
        params, captured, _ = shared
        return jax.core.eval_jaxpr(self._start, (), *jax.tree.leaves((captured, params, first_row(data))))

    def step(self, shared: Any, carry: list[Array], row: Any) -> tuple[list[Array], Any]:
        (params, _, captured), supply = shared, iter(carry)
        slots = [next(supply) if live else None for live in self.live]
        results = jax.core.eval_jaxpr(self._step, (), *jax.tree.leaves((captured, params, row)), *slots)
        return results[: len(carry)], jax.tree.unflatten(self.output_structure, results[len(carry) :])


def traced_loop(loop: Loop, params: Any, data: Any) -> tuple[Recurrence, Any, Any]:
    """The recurrence, what its rows share, and the data.

    What the loop's code closes over joins the parameters, so a gradient reaches it as it does them.
    """
    params, data = varying_like((params, data), (params, data))
    row = first_row(data)
    start, in_start, structure = staged(lambda params, row: varying_like(loop.start(params, row), row), params, row)
    carry = jax.tree.unflatten(
        structure, jax.core.eval_jaxpr(start.jaxpr, (), *jax.tree.leaves((in_start, params, row)))
    )
    step, in_step, both = staged(
        lambda params, row, carry: varying_like(loop.step(params, carry, row), row), params, row, carry
    )
    return Recurrence(start.jaxpr, step.jaxpr, both.children()[1]), (params, in_start, in_step), data
