"""Keeps the trace of a scalar function and of its gradient on disk, for use inside the caller's own `jax.jit`.

A compiled program cannot be part of another, so what is kept here is `jax.export`'s form. Any other
transformation, and any other platform, traces the function as usual.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from uhgf_jax._runtime import programs
from uhgf_jax._runtime.cache_keys import program_key
from uhgf_jax._runtime.jaxprs import is_debugging, partition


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


def _lowered(*leaves: Any, call: _Call) -> list[Array]:
    from jax import export

    cache, key = programs.active_cache(), f"{call.key}-{sum(flag << at for at, flag in enumerate(call.moving)):x}"
    if cache is None:
        return call(*leaves)
    if (content := cache.read(key)) is not None:
        with suppress(Exception):
            return export.deserialize(bytearray(content)).call(*leaves)
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=jax.typeof(x).weak_type) for x in leaves]
    content = bytes(export.export(jax.jit(call), platforms=["cpu"])(*shapes).serialize())
    cache.write(key, content)
    # Read back, so that the next process lowers the very same text and finds it in JAX's cache.
    return export.deserialize(bytearray(content)).call(*leaves)


def _shapes(*leaves: Any, call: _Call) -> list[Any]:
    return [jax.core.ShapedArray((), call.dtype), *partition(list(leaves), call.moving)[0]]


def _batched(leaves: Sequence[Any], axes: Sequence[Any], *, call: _Call) -> tuple[list[Any], list[int]]:
    results = jax.vmap(call, tuple(axes))(*leaves)
    return results, [0] * len(results)


def _differentiated(leaves: Sequence[Any], tangents: Sequence[Any], *, call: _Call) -> tuple[Any, Any]:
    moving = [not isinstance(tangent, ad.Zero) for tangent in tangents]
    free, with_free = partition(list(leaves), moving)
    changes = [tangent for tangent in tangents if not isinstance(tangent, ad.Zero)]
    return jax.jvp(lambda free: call(*with_free(free)), (free,), (changes,))


_kept = Primitive("uhgf_kept")
_kept.multiple_results = True
_kept.def_impl(lambda *leaves, call: call(*leaves))
_kept.def_abstract_eval(_shapes)
batching.primitive_batchers[_kept] = _batched
ad.primitive_jvps[_kept] = _differentiated
mlir.register_lowering(_kept, mlir.lower_fun(lambda *leaves, call: call(*leaves), multiple_results=True))
mlir.register_lowering(_kept, mlir.lower_fun(_lowered, multiple_results=True), platform="cpu")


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
