"""The two levers that the kernels have on how XLA compiles their arithmetic."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike


def computed_once(values: Any) -> Any:
    """The values, marked so that XLA stores them instead of repeating their computation in every consumer."""
    return jax.tree.map(jax.lax.optimization_barrier, values)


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
    primitive.def_impl(jax.jit(primitive.bind))
    primitive.def_abstract_eval(lambda x: x)
    batching.defvectorized(primitive)
    ad.defjvp2(primitive, tangent)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    if on_cpu is not None:
        tuned = mlir.lower_fun(lambda x: (on_cpu if x.dtype == jnp.float64 else function)(x), multiple_results=False)
        mlir.register_lowering(primitive, tuned, platform="cpu")
    return primitive.bind
