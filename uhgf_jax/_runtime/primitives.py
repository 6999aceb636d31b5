"""Levers on how JAX and XLA compile arithmetic. None changes a result beyond rounding."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike


def _over_opaque_one(x: Array) -> Array:
    """XLA:CPU never repeats a division, and cannot tell that this one is by 1. LLVM can, and drops it."""
    return x / lax.select(x < x, jnp.zeros_like(x), jnp.ones_like(x))


_once = Primitive("uhgf_once")
_once.def_impl(lambda x: x)
_once.def_abstract_eval(lambda x: x)
batching.defvectorized(_once)
ad.deflinear2(_once, lambda cotangent, _: [_once.bind(cotangent)])
mlir.register_lowering(_once, lambda _context, x: [x])
mlir.register_lowering(_once, mlir.lower_fun(_over_opaque_one, multiple_results=False), platform="cpu")


def computed_once(values: Any) -> Any:
    """The floats, marked so that XLA stores them and their derivatives instead of recomputing them in each consumer.

    `lax.optimization_barrier` would not do: JAX 0.10 removes it before fusion, and gradients then grow quadratically.
    """
    return jax.tree.map(_once.bind, values)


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
