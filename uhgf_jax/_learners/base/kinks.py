"""NumPyro's Bernoulli and binomial distributions have a wrong gradient at a logit of exactly 0.

Their log-probability joins two kinked terms there. Equal values on a first trial give just that logit.
"""

import sys
from copy import copy
from typing import Any

import jax
import jax.numpy as jnp

# Too small to change a score, and a normal number in float32 too.
_NUDGE = 1e-30


def off_the_kink(distribution: Any) -> Any:
    """The same distribution, or one that holds such distributions, with the right gradient."""
    if (numpyro := sys.modules.get("numpyro.distributions")) is None:
        return distribution

    def is_kinked(part: Any) -> bool:
        return isinstance(part, numpyro.BernoulliLogits | numpyro.BinomialLogits)

    def nudged(part: Any) -> Any:
        if is_kinked(part):
            part = copy(part)
            part.logits = part.logits + jnp.where(part.logits == 0, _NUDGE, 0.0)
        return part

    if not any(map(is_kinked, jax.tree.leaves(distribution, is_kinked))):
        return distribution
    return jax.tree.map(nudged, distribution, is_leaf=is_kinked)
