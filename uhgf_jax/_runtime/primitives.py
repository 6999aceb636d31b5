"""Levers on how JAX and XLA compile arithmetic. None changes a result beyond rounding."""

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


_holding = Primitive("uhgf_holding")


def holding(value: Array, *others: Array) -> Array:
    """`value`. While it or a derivative of it is needed, JAX does not prune `others` or their derivatives."""
    return _holding.bind(value, *others)


def _holding_jvp(primals: Any, tangents: Any) -> tuple[Array, Any]:
    if isinstance(tangents[0], ad.Zero):
        return holding(*primals), tangents[0]
    moving = [tangent for tangent in tangents if not isinstance(tangent, ad.Zero)]
    return holding(*primals), holding(*moving, *primals[1:])


_holding.def_impl(lambda value, *_: value)
_holding.def_abstract_eval(lambda value, *_: value)
mlir.register_lowering(_holding, lambda _context, value, *_: [value])
batching.primitive_batchers[_holding] = lambda values, axes: (holding(*values), axes[0])
ad.primitive_jvps[_holding] = _holding_jvp
ad.primitive_transposes[_holding] = lambda cotangent, value, *others: [
    cotangent if ad.is_undefined_primal(value) else None,
    *[None] * len(others),
]
