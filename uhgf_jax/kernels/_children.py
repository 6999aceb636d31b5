"""Sums and folds over a parent's volatility children: unrolled for a few, in a loop for more.

The unbounded update visits every pair of children, so its unrolled program grows with their square.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax.kernels._elementary import total

_MOST_UNROLLED = 2

# Of a child's index and the child.
PerChild = Callable[[Any, Any], Any]


class Stack(NamedTuple):
    """Several children of a scalar parent, as one whose fields are vectors, or scalars where they agree."""

    child: Any


class Children:
    """`like` holds the other arrays that the children's fields will be combined with."""

    def __init__(self, children: Sequence[Any], like: Any) -> None:
        self.each, self.stacked = children, None
        singles = [child for child in children if not isinstance(child, Stack)]
        counts = [len(child.child.observed) if isinstance(child, Stack) else 1 for child in children]
        self.count = sum(counts)
        if self.count > _MOST_UNROLLED or len(singles) < len(children):
            shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((singles, like))))
            dtype = jnp.result_type(float, *jax.tree.leaves((children, like)))

            def stack(values: Sequence[Any], dtype: Any) -> Array:
                rows = zip(values, counts, strict=True)
                return jnp.concatenate([jnp.broadcast_to(jnp.asarray(x, dtype), (count, *shape)) for x, count in rows])

            bare = [child.child if isinstance(child, Stack) else child for child in children]
            *numbers, observed = zip(*bare, strict=True)
            observed = tuple(True if flag is None else flag for flag in observed)
            self.stacked = type(bare[0])(*(stack(field, dtype) for field in numbers), stack(observed, bool))

    def __len__(self) -> int:
        return self.count

    def fold(self, combine: Callable[[Any, Any], Any], first: Any, function: PerChild) -> Any:
        if self.stacked is None:
            return reduce(combine, (function(*pair) for pair in enumerate(self.each)), first)
        pairs = jnp.arange(len(self)), self.stacked
        return lax.scan(lambda so_far, pair: (combine(so_far, function(*pair)), None), first, pairs)[0]

    def sum(self, function: PerChild) -> Any:
        """Leaf by leaf. A loop, since XLA:CPU cannot compile a reduction into the filter's own loop."""
        if self.stacked is None:
            return jax.tree.map(lambda *terms: total(terms), *(function(*pair) for pair in enumerate(self.each)))
        zeros = jax.tree.map(jnp.zeros_like, function(0, jax.tree.map(itemgetter(0), self.stacked)))
        return self.fold(partial(jax.tree.map, jnp.add), zeros, function)

    def select(self, condition: Any, if_true: Array, if_false: Array) -> Array:
        """For a condition on indices, which when unrolled is decided before compilation."""
        if self.stacked is None:
            return if_true if condition else if_false
        return jnp.where(condition, if_true, if_false)
