"""Reduces a loop's step to the operations and carried values that its outputs depend on."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import eq
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Var

from uhgf_jax._runtime.jaxprs import staged
from uhgf_jax._runtime.primitives import FEWEST_STACKED
from uhgf_jax._runtime.versions import jaxprs_in_params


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


class _Rolling:
    """Finds how a stack of scalars, each made alike from its own entry of some vectors, follows from those vectors.

    A response model reads arms one by one. This keeps its program from growing with them.
    """

    def __init__(self, makers: dict[Var, Any]) -> None:
        self.makers, self.found_vector = makers, False
        self.needed: dict[Var, None] = {}
        self.steps: dict[tuple[int, ...], tuple[Callable[[dict[Any, Any]], Any], int | None]] = {}

    def _reader(self, atom: Any) -> Callable[[dict[Any, Any]], Any]:
        if not isinstance(atom, Var):
            return lambda _: jnp.asarray(atom.val, atom.aval.dtype)
        self.needed[atom] = None
        return lambda known: known[atom]

    def add(self, atoms: Sequence[Any]) -> tuple[int, ...]:
        """The key of the step that gives these side by side, or gives one if they are the same."""
        if (key := tuple(map(id, atoms))) not in self.steps:
            self.steps[key] = self._step(atoms)
        return key

    def _step(self, atoms: Sequence[Any]) -> tuple[Callable[[dict[Any, Any]], Any], int | None]:
        if all(atom is atoms[0] for atom in atoms):
            return self._reader(atoms[0]), None
        makers: list[Any] = [self.makers.get(atom) if isinstance(atom, Var) else None for atom in atoms]
        first = makers[0]
        if first and first.primitive.name == "unstack" and list(first.outvars) == list(atoms):
            self.found_vector = True
            return self._reader(first.invars[0]), first.params["axis"]
        if first and all(_are_alike(first, other) for other in makers):
            keys = [self.add(operands) for operands in zip(*(maker.invars for maker in makers), strict=True)]
            bind, axes = partial(first.primitive.bind, **first.params), [self.steps[key][1] for key in keys]
            mapped = jax.vmap(bind, tuple(axes), axis_size=len(atoms))
            return lambda known: jax.tree.leaves(mapped(*map(known.get, keys)))[0], 0
        readers = list(map(self._reader, atoms))
        return lambda known: jnp.stack([read(known) for read in readers]), 0

    def __call__(self, *needed: Array) -> Array:
        known: dict[Any, Any] = dict(zip(self.needed, needed, strict=True))
        for key, (step, _) in self.steps.items():
            known[key] = last = step(known)
        return last


def _are_alike(first: Any, other: Any) -> bool:
    """Whether both are the same plain operation from scalars to one scalar."""
    if other is None or other.primitive is not first.primitive or other.effects or len(other.outvars) != 1:
        return False
    plain = other.primitive.name == "jit" or not list(jaxprs_in_params(other.params))
    scalar = not any(atom.aval.shape for atom in (*other.invars, *other.outvars))
    kinds = ([atom.aval.dtype for atom in one.invars] for one in (first, other))
    return plain and scalar and bool(other.invars) and eq(*kinds) and other.params == first.params


def _with_stacks_rolled(jaxpr: Any) -> Any:
    makers = {result: equation for equation in jaxpr.eqns for result in equation.outvars}

    def rolled(equation: Any) -> Any:
        many = equation.primitive.name == "stack" and len(equation.invars) >= FEWEST_STACKED
        if not many or equation.invars[0].aval.shape or jax.sharding.get_abstract_mesh().manual_axes:
            return equation
        rolling = _Rolling(makers)
        rolling.add(equation.invars)
        if not rolling.found_vector:
            return equation
        traced = jax.make_jaxpr(jax.jit(rolling))(*(atom.aval for atom in rolling.needed))
        return (
            equation if traced.consts else traced.eqns[0].replace(invars=list(rolling.needed), outvars=equation.outvars)
        )

    return jaxpr.replace(eqns=list(map(rolled, jaxpr.eqns)))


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
    return (
        Recurrence(start.jaxpr, _with_stacks_rolled(step.jaxpr), both.children()[1]),
        (params, in_start, in_step),
        data,
    )
