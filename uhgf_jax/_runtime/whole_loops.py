"""Has XLA:CPU compile a loop as one function, where it would otherwise dispatch each operation of each step.

This rests on an undocumented attribute whose misuse aborts the process. So it is confined to this file, and
set at lowering, when no transformation can change the call any more: on CPU, on a tested jaxlib, and for a
program made of operations known to work with it. Results do not depend on it.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jaxlib
from jax import lax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir, partial_eval

from uhgf_jax._runtime.folding import with_small_sums_folded
from uhgf_jax._runtime.jaxprs import jvp_of, partition, staged
from uhgf_jax._runtime.versions import jaxprs_in_params

Result = TypeVar("Result")

# Add a version only once tests/runtime passes on it.
_TESTED_JAXLIBS = ("0.10.2", "0.12.1")

_SUPPORTED = """
    abs acosh add add_any and argmax asinh atan atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    closed_call concatenate cond convert_element_type copy cos cosh custom_jvp_call custom_linear_solve digamma div
    dynamic_slice eq erf erfc exp exp2 expm1 floor gather ge gt integer_pow iota is_finite jit le lgamma log log1p
    logistic lt max min mul ne neg not optimization_barrier or pad pow pvary reduce_and reduce_or
    rem remat2 reshape rev round rsqrt scan select_n shift_left shift_right_logical sign sin sinh slice split sqrt
    square squeeze stack stop_gradient sub tan tanh transpose unstack while xor
"""
_SUPPORTED_PRIMITIVES = frozenset(_SUPPORTED.split())


def is_enabled() -> bool:
    return jaxlib.__version__ in _TESTED_JAXLIBS and os.environ.get("UHGF_PLAIN", "0") in ("", "0")


def _is_known(equation: Any) -> bool:
    name = equation.primitive.name
    return name in _SUPPORTED_PRIMITIVES or (name.startswith("uhgf_") and equation.primitive is not _whole)


def _is_supported(jaxpr: Any) -> bool:
    return all(
        _is_known(equation) and all(map(_is_supported, jaxprs_in_params(equation.params)))
        for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns
    )


def _plain(*args: Any, program: Any) -> list[Any]:
    return jaxpr_as_fun(program)(*args)


def _marked(*args: Any, program: Any) -> list[Any]:
    """XLA aborts if an argument of a marked call ends up unused.

    A witness reads every argument, and a barrier keeps XLA from copying a constant one into the call.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    readable = all(arg.size and not jnp.issubdtype(arg.dtype, jax.dtypes.extended) for arg in args)
    folded = with_small_sums_folded(program)
    if not (args and readable and _is_supported(folded)):
        return _plain(*args, program=program)

    @jax.jit
    def witnessed(*args: Any) -> tuple[list[Any], Any]:
        return _plain(*args, program=folded), sum(jnp.ravel(arg)[0].astype(jnp.float32) for arg in args)

    results = witnessed(*lax.optimization_barrier(args))
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")[0]


def _batched(args: Sequence[Any], axes: Sequence[Any], *, program: Any) -> tuple[list[Any], list[int]]:
    results = call_whole(jax.vmap(jaxpr_as_fun(program), tuple(axes)), *args)
    return results, [0] * len(results)


def _differentiated(primals: Sequence[Any], tangents: Sequence[Any], *, program: Any) -> tuple[Any, Any]:
    """Plainly, since reverse mode must take the call apart. To keep a derivative whole, take it inside."""
    return jvp_of(jaxpr_as_fun(program), primals, tangents)


def _pruned(used_results: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    equation = rest[-1]  # newer JAX puts another argument before it
    if not any(used_results):
        return [False] * len(equation.invars), None
    program = equation.params["program"]
    jaxpr, used = partial_eval.dce_jaxpr(program.jaxpr, used_results)
    return used, equation.replace(
        invars=partition(list(equation.invars), used)[0],
        outvars=partition(list(equation.outvars), used_results)[0],
        params={"program": ClosedJaxpr(jaxpr, program.consts)},
    )


_whole = Primitive("uhgf_whole")
_whole.multiple_results = True
_whole.def_impl(_plain)
_whole.def_abstract_eval(lambda *_, program: program.out_avals)
batching.primitive_batchers[_whole] = _batched
ad.primitive_jvps[_whole] = _differentiated
partial_eval.dce_rules[_whole] = _pruned
mlir.register_lowering(_whole, mlir.lower_fun(_plain, multiple_results=True))
mlir.register_lowering(_whole, mlir.lower_fun(_marked, multiple_results=True), platform="cpu")


def call_whole(function: Callable[..., Result], *args: Any) -> Result:
    """`function(*args)`, compiled as one piece on CPU."""
    if not is_enabled():
        return function(*args)
    program, captured, structure = staged(function, *args)
    operands = (*captured, *jax.tree.leaves(args))
    # Newer JAX must first expand some operations, such as custom_root, which it cannot do inside ours.
    plain = program.effects or getattr(program.jaxpr, "is_high", False)
    results = _plain(*operands, program=program) if plain else _whole.bind(*operands, program=program)
    return jax.tree.unflatten(structure, results)
