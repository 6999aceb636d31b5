"""Rewrites a program's reductions and matrix products as elementwise steps.

XLA:CPU may hand either to a library, which a loop that is compiled as one function cannot call.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive
from jax.interpreters import mlir

from uhgf_jax._runtime.versions import jaxprs_in_params

_MOST_UNROLLED = 8
# Past these the library is worth more than the whole loop.
_MOST_TERMS, _MOST_PRODUCTS = 1024, 65536
_REDUCTIONS = {"reduce_sum": lax.add, "reduce_prod": lax.mul, "reduce_max": lax.max, "reduce_min": lax.min}


def _fold(combine: Callable[[Array, Array], Array], term: Callable[[Any], Array], count: int) -> Array:
    result = term(0)
    if count > _MOST_UNROLLED:
        return lax.fori_loop(1, count, lambda at, so_far: combine(so_far, term(at)), result)
    for at in range(1, count):
        result = combine(result, term(at))
    return result


def _terms_first(x: Array, summed: Any, then: Any = ()) -> Array:
    """With the summed axes as one leading axis, and `then` next."""
    rest = [axis for axis in range(x.ndim) if axis not in (*summed, *then)]
    x = jnp.transpose(x, (*summed, *then, *rest))
    return x.reshape(math.prod(x.shape[: len(summed)]), *x.shape[len(summed) :])


def _entry(terms: Array, at: Any) -> Array:
    return (lax.index_in_dim if isinstance(at, int) else lax.dynamic_index_in_dim)(terms, at, keepdims=False)


def _folded(*operands: Array, name: str, axes: Any, result: Any) -> Array:
    if name in _REDUCTIONS:
        terms = _terms_first(operands[0], axes)
        return _fold(_REDUCTIONS[name], partial(_entry, terms), len(terms))
    left, right = (_terms_first(x.astype(result.dtype), *own) for x, *own in zip(operands, *axes, strict=True))
    shared = len(axes[1][0])

    def product(at: Any) -> Array:
        outer = lax.broadcast_in_dim(_entry(left, at), result.shape, range(left.ndim - 1))
        places = [*range(shared), *range(left.ndim - 1, result.ndim)]
        return outer * lax.broadcast_in_dim(_entry(right, at), result.shape, places)

    return _fold(lax.add, product, len(left))


# Made only at lowering, so it is never transformed.
_folding = Primitive("uhgf_folded")
_folding.def_abstract_eval(lambda *_, result, **__: result)
mlir.register_lowering(_folding, mlir.lower_fun(_folded, multiple_results=False))


def _rewritten(equation: Any) -> Any:
    name, result = equation.primitive.name, equation.outvars[0].aval if equation.outvars else None
    if name not in (*_REDUCTIONS, "dot_general") or result is None:
        return equation.replace(params={key: _within(value) for key, value in equation.params.items()})
    axes = equation.params["dimension_numbers" if name == "dot_general" else "axes"]
    count = math.prod(equation.invars[0].aval.shape[axis] for axis in (axes[0][0] if name == "dot_general" else axes))
    if not 0 < count <= _MOST_TERMS or count * result.size > _MOST_PRODUCTS or result.dtype == bool:
        return equation
    return equation.replace(primitive=_folding, params={"name": name, "axes": axes, "result": result})


def _within(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_within, value))
    return with_small_sums_folded(value) if isinstance(value, Jaxpr | ClosedJaxpr) else value


def _has_sums(program: Any) -> bool:
    return any(
        equation.primitive.name in (*_REDUCTIONS, "dot_general")
        or any(map(_has_sums, jaxprs_in_params(equation.params)))
        for equation in getattr(program, "jaxpr", program).eqns
    )


def with_small_sums_folded(program: Any) -> Any:
    """A part without any stays the same object, so that it is still lowered only once."""
    if not _has_sums(program):
        return program
    if isinstance(program, Jaxpr):
        return program.replace(eqns=list(map(_rewritten, program.eqns)))
    return ClosedJaxpr(with_small_sums_folded(program.jaxpr), program.consts)
