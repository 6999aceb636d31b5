"""A categorical input as a table of binary cells: one row, or for transitions a row for each previous category."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._learners.base.beliefs import NodeBeliefs
from uhgf_jax._learners.hgf import readings
from uhgf_jax._learners.hgf.parts import CategoricalInput
from uhgf_jax.kernels._elementary import at_least, ceiling, log, saturating_exp, sigmoids
from uhgf_jax.kernels._softmax import softmax_mode


def _against_the_rest(levels: Array) -> Array:
    """The log-odds of each entry's softmax probability, along the last axis."""
    levels = levels - lax.stop_gradient(levels).max(axis=-1, keepdims=True)
    weights = saturating_exp(levels)
    whole = weights.sum(axis=-1, keepdims=True)
    # Subtracting a weight that is nearly the whole would leave only rounding.
    dominant = weights > 0.75 * whole
    rest = jnp.where(dominant, jnp.where(dominant, 0.0, weights).sum(axis=-1, keepdims=True), whole - weights)
    return levels - log(rest)


class Table:
    """One trial of a categorical input. Vectors of cells run row after row.

    Args:
        node: The input.
        code: This trial's category, or NaN.
        before: The categories' nodes on the previous trial.
        skips: Whether a trial without input did not happen.
    """

    def __init__(self, node: CategoricalInput, code: Array, before: NodeBeliefs, *, skips: bool) -> None:
        self.node = node
        self.one_hot = jnp.where(jnp.isnan(code), code, code == jnp.arange(node.categories, dtype=code.dtype))
        self.given = self.one_hot
        if node.transitions:
            self.departure = before.mean[:, None]
            # Of a category that was not seen, all that is known is what was predicted.
            guess = 1.0 / node.categories if skips else before.predicted_mean[:, None]
            self.origin = jnp.where(jnp.isnan(self.departure), guess, self.departure)
            self.given = jnp.where(self.departure == 1, self.one_hot[None, :], jnp.nan).ravel()

    def logits(self, levels: Array) -> Array:
        """Each cell's log-odds within its row."""
        return _against_the_rest(levels.reshape(-1, self.node.categories)).ravel()

    def joint_mode(self, levels: Array, variances: Array, shared: Sequence[Array]) -> tuple[Array, Array]:
        """Each cell's error and chance at the joint mode of the row that was observed; 0 for any other cell."""
        seen = ~jnp.isnan(self.given).reshape(-1, self.node.categories)

        def row(cells: Array) -> Array:
            return jnp.where(seen, cells.reshape(seen.shape), 0.0).sum(axis=0) if self.node.transitions else cells

        # Without an outcome any will do, since the result is discarded.
        outcome = jnp.where(jnp.any(self.one_hot == 1), self.one_hot == 1, jnp.arange(self.node.categories) == 0)
        errors, chances = softmax_mode(row(levels), row(variances), list(map(row, shared)), outcome)
        return jnp.where(seen, errors[None], 0.0).ravel(), jnp.where(seen, chances[None], 0.0).ravel()

    def _of_categories(self, logits: Array) -> Array:
        if not self.node.transitions:
            return logits
        rows = logits.reshape(-1, self.node.categories)
        p, q = (at_least((self.origin * chance).sum(axis=0), 1.0 / ceiling(rows)) for chance in sigmoids(rows))
        return jnp.where(jnp.isnan(self.departure[:, 0]), log(p) - log(q), (self.origin * rows).sum(axis=0))

    def record(self, logits: Array, posterior_logits: Array) -> NodeBeliefs:
        """The categories' nodes. The trial's surprise goes to the one that occurred."""
        seen = readings.binary(self.one_hot, self._of_categories(logits))
        seen = seen._replace(log_density=jnp.where(seen.value == 1, seen.log_density, 0.0))
        return readings.binary_record(seen, self._of_categories(posterior_logits))
