"""Reduces a loop's step to the operations and carried values that its outputs depend on."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Var


class Loop(Protocol):
    """A hashable recurrence over the leading axis of some data."""

    def start(self, params: Any, data: Any) -> Any:
        """The first carry."""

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


@jax.jit(static_argnums=0)
def _step(loop: Loop, params: Any, carry: Any, row: Any) -> tuple[Any, Any]:
    return varying_like(loop.step(params, carry, row), row)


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


class Recurrence:
    """A loop whose carry is a list of the arrays that matter.

    A step computes every belief and a likelihood needs few. XLA would drop the rest in the end, but only
    after each transformation had spent time on them.
    """

    def __init__(self, loop: Loop, params: Any, data: Any) -> None:
        self.loop = loop
        carry = self._full_start(params, data)
        traced = _step.trace(loop, params, carry, jax.tree.map(lambda column: column[0], data))
        outputs, self.output_structure = jax.tree.flatten(traced.out_info[1])
        self.constants, jaxpr = traced.jaxpr.consts, traced.jaxpr.jaxpr
        size, first = len(jax.tree.leaves(carry)), len(jax.tree.leaves(params))
        self.live = [False] * size
        while True:
            results = _kept(jaxpr.outvars, self.live + [True] * len(outputs))
            equations, needed = _dependencies(jaxpr.eqns, results)
            live = [variable in needed for variable in jaxpr.invars[first : first + size]]
            if live == self.live:
                break
            self.live = live
        self.jaxpr = jaxpr.replace(
            eqns=equations, outvars=results, debug_info=jaxpr.debug_info._replace(result_paths=None)
        )

    def _full_start(self, params: Any, data: Any) -> Any:
        return varying_like(self.loop.start(params, data), data)

    def start(self, params: Any, data: Any) -> list[Array]:
        return _kept(jax.tree.leaves(self._full_start(params, data)), self.live)

    def step(self, params: Any, carry: list[Array], row: Any) -> tuple[list[Array], Any]:
        supply = iter(carry)
        slots = [next(supply) if live else None for live in self.live]
        results = jax.core.eval_jaxpr(
            self.jaxpr, self.constants, *jax.tree.leaves(params), *slots, *jax.tree.leaves(row)
        )
        return results[: len(carry)], jax.tree.unflatten(self.output_structure, results[len(carry) :])
