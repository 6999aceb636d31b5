"""Keys compiled code on what a model is now, so that a changed model never gets an earlier one's program.

A built-in model is known by its attributes. A user's code can read anything, so it is known by its trace.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial, wraps
from typing import Any, Generic, TypeVar

import jax

from uhgf_jax._runtime.digests import Digest
from uhgf_jax._runtime.fingerprints import Fingerprint
from uhgf_jax._runtime.jaxprs import is_debugging, is_staging

Value = TypeVar("Value")
Result = TypeVar("Result")

_MOST_REMEMBERED = 256
# Tracing can itself change a model, by filling a lazy attribute or counting calls. That is no new model.
_before_tracing: OrderedDict[Hashable, Hashable] = OrderedDict()


@jax.tree_util.register_static
class Pinned(Generic[Value]):
    """A static argument that is equal to another if their values have equal attributes.

    Attributes:
        own: Whether the value holds code that is not the library's.
        traced: Whether it holds a tracer.
    """

    def __init__(self, value: Value) -> None:
        fingerprint = Fingerprint(value)
        self.value, self.own, self.traced = value, fingerprint.own, fingerprint.traced
        self._key = _before_tracing.get(fingerprint.key, fingerprint.key)
        self._hash = hash(self._key)

    def by_trace(self, function: Callable[..., Any], *args: Any) -> "Pinned[Value]":
        """With a user's code, one that is equal to another only if `function(value, *args)` traces alike."""
        if not self.own or is_debugging():
            return self
        digest, pinned = Digest(partial(function, self.value), *args), Pinned(self.value)
        pinned._key, pinned._hash, pinned.traced = digest.text, hash(digest.text), digest.traced
        return pinned

    def apply(self, function: Callable[..., Result], *args: Any) -> Result:
        """`function(value, *args)`, for use while tracing."""
        before = Fingerprint(self.value).key
        result = function(self.value, *args)
        after = Fingerprint(self.value).key
        if after != before and _before_tracing.get(before, before) == self._key:
            _before_tracing[after] = self._key
            if len(_before_tracing) > _MOST_REMEMBERED:
                _before_tracing.popitem(last=False)
        return result

    def _identity(self) -> Any:
        return self.value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pinned) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash


def jit_on_model(function: Callable[..., Result], *, by_trace: bool = True) -> Callable[..., Result]:
    """`jax.jit`, with a first argument that is static and pinned on each call.

    `by_trace` False is for a call that users repeat in their own loops, where a trace would take many times as
    long as the call. As under `jax.jit`, it then misses a change that lies outside the model's attributes.
    """

    @partial(jax.jit, static_argnums=0)
    @wraps(function)
    def compiled(pinned: Pinned[Any], *args: Any) -> Result:
        return pinned.apply(function, *args)

    @wraps(function)
    def call(model: Any, *args: Any) -> Result:
        pinned = Pinned(model)
        if pinned.own and is_staging():
            return function(model, *args)  # the outer program has the key
        return compiled(pinned.by_trace(function, *args) if by_trace else pinned, *args)

    return call
