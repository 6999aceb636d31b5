"""Has XLA:CPU compile a loop as one function, where it would otherwise dispatch each operation of each step.

This rests on an undocumented attribute, so it is confined to this file, applied on CPU only, and applied
only to programs made of operations known to work with it. Results do not depend on it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxprs_in_params

from uhgf_jax._runtime.primitives import holding

Result = TypeVar("Result")

_SUPPORTED = """
    abs acosh add add_any and argmax asinh atan atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    closed_call concatenate cond convert_element_type copy cos cosh custom_jvp_call custom_linear_solve digamma div
    dynamic_slice eq erf erfc exp exp2 expm1 floor gather ge gt integer_pow iota is_finite jit le lgamma log log1p
    logistic lt max min mul ne neg not optimization_barrier or pad pow pvary reduce_and reduce_or
    rem remat2 reshape rev round rsqrt scan select_n shift_left shift_right_logical sign sin sinh slice split sqrt
    square squeeze stack stop_gradient sub tan tanh transpose unstack while xor
"""
_SUPPORTED_PRIMITIVES = frozenset(_SUPPORTED.split())


def _is_known(equation: Any) -> bool:
    name = equation.primitive.name
    if name in ("reduce_max", "reduce_min", "reduce_sum"):
        # Once `vmap` has made it large, XLA hands a real reduction to a library that it cannot call from here.
        return equation.invars[0].aval.size == equation.outvars[0].aval.size
    return name in _SUPPORTED_PRIMITIVES or name.startswith("uhgf_")


def _is_supported(jaxpr: Any) -> bool:
    return all(
        _is_known(equation) and all(map(_is_supported, jaxprs_in_params(equation.params)))
        for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns
    )


def call_whole(function: Callable[..., Result], *args: Any) -> Result:
    """`function(*args)`, compiled as one piece on CPU."""
    jitted = jax.jit(function)
    if not _is_supported(jitted.trace(*args).jaxpr):
        return jitted(*args)

    # JAX 0.10 aborts the process if XLA's simplifier leaves an argument of a marked call unused.
    # So the call also returns a witness that reads them all, and each result holds on to it.
    @jax.jit
    def witnessed(*args: Any) -> tuple[Result, Any]:
        return jitted(*args), sum(jnp.ravel(leaf)[0].astype(float) for leaf in jax.tree.leaves(args))

    def marked(*args: Any) -> Result:
        results, witness = set_xla_metadata(witnessed(*args), xla_cpu_small_call="true", inlineable="false")
        return jax.tree.map(lambda result: holding(result, witness), results)

    return lax.platform_dependent(*args, cpu=marked, default=jitted)
