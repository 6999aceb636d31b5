"""The shape contract of the public kernels. They are jitted, so it is checked only while they are traced."""

from itertools import zip_longest
from typing import Any

import jax
import numpy as np

from uhgf_jax.kernels._children import Stack


def require_broadcastable(kernel: str, **arguments: Any) -> None:
    """Refuse arguments whose arrays do not broadcast to one shape. A `Stack` has an axis of its own."""
    shapes = {
        name + jax.tree_util.keystr(path): np.shape(leaf)
        for name, value in arguments.items()
        for path, leaf in jax.tree_util.tree_leaves_with_path(value, lambda part: isinstance(part, Stack))
        if not isinstance(leaf, Stack) and np.ndim(leaf)
    }
    if len(set(shapes.values())) < 2:
        return
    import chex  # a tenth of a second, which filters never need to spend

    axes = zip_longest(*(shape[::-1] for shape in shapes.values()), fillvalue=1)
    common = tuple(next((size for size in sizes if size != 1), 1) for sizes in axes)[::-1]
    for name, shape in shapes.items():
        message = (
            f"{kernel} is elementwise, but {name} has shape {shape}, which does not broadcast to {common}. "
            "Give every field one shape, or make it a scalar."
        )
        chex.assert_is_broadcastable(shape, common, custom_message=message, exception_type=ValueError)
