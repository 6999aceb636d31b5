"""Keeps the trace of a scalar function and of its gradient on disk, for use inside the caller's own `jax.jit`.

A compiled program cannot be part of another, so what is kept here is its StableHLO. Any other
transformation, and any other platform, traces the function as usual.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func
from jax.interpreters import ad, batching, mlir

from uhgf_jax._runtime import programs
from uhgf_jax._runtime.cache_keys import program_key
from uhgf_jax._runtime.jaxprs import is_debugging, jvp_of, partition


@dataclass(frozen=True)
class _Call:
    """Gives the value, then its gradient for each leaf that is `moving`."""

    function: Callable[..., Array]
    structure: Any
    dtype: Any
    key: str
    moving: tuple[bool, ...]

    def __call__(self, *leaves: Any) -> list[Array]:
        free, with_free = partition(list(leaves), self.moving)

        def value(free: list[Any]) -> Array:
            return self.function(*self.structure.unflatten(with_free(free)))

        return jax.tree.leaves(jax.value_and_grad(value)(free) if free else value(free))


_traced_anew = mlir.lower_fun(lambda *leaves, call: call(*leaves), multiple_results=True)


def _lowered(context: Any, *operands: Any, call: _Call) -> Any:
    """`jax.export` does the same, but importing LAPACK for it takes longer than all that is left of a warm start."""
    cache, key = programs.active_cache(), f"{call.key}-{sum(flag << at for at, flag in enumerate(call.moving)):x}"
    if cache is None:
        return _traced_anew(context, *operands, call=call)
    if is_new := (content := cache.read(key)) is None:
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in context.avals_in]
        traced = jax.jit(call, keep_unused=True).trace(*shapes)
        content = traced.lower(lowering_platforms=("cpu",)).as_text().encode()
    # Parsed even when it is new, so that the next process lowers the very same text and finds it in JAX's cache.
    module, outer = ir.Module.parse(content), context.module_context
    main: Any = ir.SymbolTable(module.operation)["main"]
    # A call to a library is set up by lowering, and a setting of JAX can turn constants into further arguments.
    if b"custom_call" in content or len(main.type.inputs) != len(operands):
        return mlir.lower_fun(jaxpr_as_fun(traced.jaxpr), multiple_results=True)(context, *operands)
    if is_new:
        cache.write(key, content)
    name = mlir.merge_mlir_modules(outer.module, "uhgf_kept", module, outer.symbol_table)
    return func.CallOp(main.type.results, name, operands).results


def _shapes(*leaves: Any, call: _Call) -> list[Any]:
    return [jax.core.ShapedArray((), call.dtype), *partition(list(leaves), call.moving)[0]]


def _batched(leaves: Sequence[Any], axes: Sequence[Any], *, call: _Call) -> tuple[list[Any], list[int]]:
    results = jax.vmap(call, tuple(axes))(*leaves)
    return results, [0] * len(results)


_kept = Primitive("uhgf_kept")
_kept.multiple_results = True
_kept.def_impl(lambda *leaves, call: call(*leaves))
_kept.def_abstract_eval(_shapes)
batching.primitive_batchers[_kept] = _batched
ad.primitive_jvps[_kept] = lambda leaves, tangents, call: jvp_of(call, leaves, tangents)
mlir.register_lowering(_kept, _traced_anew)
mlir.register_lowering(_kept, _lowered, platform="cpu")


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _value(call: _Call, *leaves: Any) -> Array:
    return _kept.bind(*leaves, call=call)[0]


@partial(_value.defjvp, symbolic_zeros=True)
def _value_jvp(call: _Call, leaves: Any, tangents: Any) -> tuple[Array, Array]:
    moving = tuple(not isinstance(tangent, SymbolicZero) for tangent in tangents)
    value, *gradient = _kept.bind(*leaves, call=replace(call, moving=moving))
    changes = (tangent for tangent in tangents if not isinstance(tangent, SymbolicZero))
    return value, sum((jnp.sum(x * y) for x, y in zip(gradient, changes, strict=True)), jnp.zeros_like(value))


def with_kept_trace(function: Callable[..., Array], dtype: Any, *args: Any) -> Array:
    """`function(*args)`, a scalar of this type. Static arguments lie in the structure of `args`."""
    leaves, structure = jax.tree.flatten(args)
    sharded = len(jax.devices()) > 1 or jax.sharding.get_abstract_mesh().manual_axes
    signature = [(x.shape, x.dtype, x.weak_type) for x in map(jax.typeof, leaves)]
    if is_debugging() or sharded or not (key := program_key(function.__qualname__, structure, signature)):
        return function(*args)
    return _value(_Call(function, structure, dtype, key, (False,) * len(leaves)), *leaves)
