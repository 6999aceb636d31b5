"""Levers on how JAX and XLA compile arithmetic. None changes a result beyond rounding."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

# From this many on, like values in a step are one vector, so that its program stops growing. Fewer stay scalars,
# which run about twice as fast in a batch, where a short last axis defeats SIMD.
FEWEST_STACKED = 5


def _stored(x: Array) -> Array:
    """XLA:CPU never repeats a division, and cannot tell that this one is by 1. LLVM can, and drops it.

    Newer JAX also honours the barrier, which keeps the value out of its only consumer's loop.
    """
    return lax.optimization_barrier(x / lax.select(x < x, jnp.zeros_like(x), jnp.ones_like(x)))


def _mark(name: str) -> Primitive:
    primitive = Primitive(name)
    primitive.def_impl(lambda x: x)
    primitive.def_abstract_eval(lambda x: x)
    batching.defvectorized(primitive)
    ad.deflinear2(primitive, lambda cotangent, _: [_once.bind(cotangent)])
    mlir.register_lowering(primitive, lambda _context, x: [x])
    return primitive


_once, _once_in_reverse = _mark("uhgf_once"), _mark("uhgf_once_in_reverse")
mlir.register_lowering(_once, mlir.lower_fun(_stored, multiple_results=False), platform="cpu")


def computed_once(values: Any) -> Any:
    """The floats, marked so that XLA stores them and their derivatives instead of recomputing them in each consumer.

    A barrier alone would not do: JAX 0.10 removes it before fusion, and gradients then grow quadratically.
    """
    return jax.tree.map(_once.bind, values)


def once_in_reverse(values: Any) -> Any:
    """`computed_once`, for reverse derivatives alone. Each stored value costs milliseconds to compile."""
    return jax.tree.map(_once_in_reverse.bind, values)


def _moved(x: Array, source: Array, target: Array) -> Array:
    """Zeros, but for the entry `source` of the last axis at `target`. Each is a scalar, or shaped like `x[..., 0]`."""
    if source.ndim:
        value = jnp.take_along_axis(x, source[..., None], axis=-1, mode="clip")
    else:
        value = lax.dynamic_index_in_dim(x, source, axis=-1)
    places = lax.broadcasted_iota(target.dtype, x.shape, x.ndim - 1)
    return jnp.where(places == (target[..., None] if target.ndim else target), value, 0.0)


def _move_batched(args: Any, axes: Any) -> tuple[Array, int]:
    size = next(arg.shape[axis] for arg, axis in zip(args, axes, strict=True) if axis is not None)
    x, *indices = (batching.bdim_at_front(arg, axis, size) for arg, axis in zip(args, axes, strict=True))
    indices = [lax.broadcast_in_dim(index, x.shape[:-1], range(index.ndim)) for index in indices]
    # An index that the batch shares stays a scalar, so that it reads a slice and not a gather.
    kept = [
        old if axis is None and not old.ndim else new
        for old, axis, new in zip(args[1:], axes[1:], indices, strict=True)
    ]
    return _move.bind(x, *kept), 0


_move = Primitive("uhgf_move")
_move.def_impl(_moved)
_move.def_abstract_eval(lambda x, *_: x)
batching.primitive_batchers[_move] = _move_batched
ad.defjvp(_move, lambda change, _, *indices: _move.bind(change, *indices), None, None)
ad.primitive_transposes[_move] = lambda change, x, source, target: [
    ad.Zero(x.aval) if isinstance(change, ad.Zero) else _move.bind(change, target, source),
    None,
    None,
]
mlir.register_lowering(_move, mlir.lower_fun(_moved, multiple_results=False))


def entry(x: Array, index: Array) -> Array:
    """`x[..., index]` of floats. Its reverse derivative needs no scatter, which cannot be compiled into a loop."""
    return _move.bind(x, index, jnp.zeros_like(index))[..., 0]


def elementwise(
    name: str,
    function: Callable[[Array], Array],
    tangent: Callable[[Array, Array, Array], Array],
    on_cpu: Callable[[Array], Array] | None = None,
) -> Callable[[ArrayLike], Array]:
    """`function` of floats, with the derivative `tangent(change, result, argument)` and a form `on_cpu` for float64.

    Unlike a `custom_jvp`, its body is traced once, at lowering, rather than again by each transformation.
    """
    primitive = Primitive(f"uhgf_{name}")
    compiled = jax.jit(primitive.bind)

    @primitive.def_impl
    def eagerly(x: Array) -> Array:
        with jax.disable_jit(False):  # or `compiled` would call this again
            return compiled(x)

    primitive.def_abstract_eval(lambda x: x)
    batching.defvectorized(primitive)
    ad.defjvp2(primitive, tangent)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    if on_cpu is not None:
        tuned = mlir.lower_fun(lambda x: (on_cpu if x.dtype == jnp.float64 else function)(x), multiple_results=False)
        mlir.register_lowering(primitive, tuned, platform="cpu")
    return primitive.bind
