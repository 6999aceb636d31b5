"""The toolbox's prior for a bounded parameter, which NumPyro lacks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logit, ndtri
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to


class LogitNormal(dist.Distribution):
    """A prior between `low` and `high` that is normal in the log-odds of its place there."""

    arg_constraints = {
        "loc": constraints.real,
        "scale": constraints.positive,
        "low": constraints.real,
        "high": constraints.real,
    }
    reparametrized_params = ["loc", "scale"]

    def __init__(self, loc: Any, scale: Any, low: Any = 0.0, high: Any = 1.0, *, validate_args: Any = None) -> None:
        self.loc, self.scale, self.low, self.high = loc, scale, low, high
        shape = jnp.broadcast_shapes(*map(jnp.shape, (loc, scale, low, high)))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        return constraints.interval(self.low, self.high)

    def icdf(self, q: Any) -> Array:
        return self.low + (self.high - self.low) * jax.nn.sigmoid(self.loc + self.scale * ndtri(q))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return biject_to(self.support)(self.loc + self.scale * jax.random.normal(key, sample_shape + self.batch_shape))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        share = (value - self.low) / (self.high - self.low)
        density = dist.Normal(self.loc, self.scale).log_prob(logit(share))
        return density - jnp.log(share) - jnp.log1p(-share) - jnp.log(self.high - self.low)

    def __repr__(self) -> str:
        return f"LogitNormal({self.loc}, {self.scale}, low={self.low}, high={self.high})"
