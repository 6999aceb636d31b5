"""Keys compiled code on what a model is now, so that a changed model never gets an earlier one's program."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial, wraps
from typing import Any, Generic, TypeVar

import jax

from uhgf_jax._runtime.fingerprints import Fingerprint

Value = TypeVar("Value")
Result = TypeVar("Result")

_MOST_REMEMBERED = 256
# Tracing can itself change a model, by filling a lazy attribute or counting calls. That is no new model.
_before_tracing: OrderedDict[Hashable, Hashable] = OrderedDict()


@jax.tree_util.register_static
class Pinned(Generic[Value]):
    """A static argument that is equal to another only if their values would be traced alike."""

    def __init__(self, value: Value) -> None:
        fingerprint = Fingerprint(value)
        self.value, self.traced = value, fingerprint.traced
        self._key = _before_tracing.get(fingerprint.key, fingerprint.key)
        self._hash = hash(self._key)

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


def jit_on_model(function: Callable[..., Result]) -> Callable[..., Result]:
    """`jax.jit`, with a first argument that is static and pinned on each call."""

    @partial(jax.jit, static_argnums=0)
    @wraps(function)
    def compiled(pinned: Pinned[Any], *args: Any) -> Result:
        return pinned.apply(function, *args)

    @wraps(function)
    def call(model: Any, *args: Any) -> Result:
        return compiled(Pinned(model), *args)

    return call
