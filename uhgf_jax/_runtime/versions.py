"""What differs between the supported releases of JAX."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.experimental
import jax.extend.core

Function = TypeVar("Function", bound=Callable[..., Any])


def _moved(name: str, now: Any, before: Any) -> Any:
    return getattr(now if hasattr(now, name) else before, name)


enable_x64 = _moved("enable_x64", jax, jax.experimental)
jaxprs_in_params = _moved("jaxprs_in_params", jax.extend.core, jax.core)


def inlined(function: Function) -> Function:
    """`jax.jit(inline=True)`, as a decorator."""
    return jax.jit(function, inline=True)  # type: ignore[return-value]
