"""A response model of speeds."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from uhgf_jax._data.scales import centre, spread
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.distributions import Normal
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._responses.regressors import _Timed
from uhgf_jax.kernels._elementary import log


class _Recinormal(NamedTuple):
    """A time whose reciprocal is normal, and cut off at 0."""

    speed: Normal

    def log_prob(self, value: Array) -> Array:
        kept = log_ndtr(self.speed.mean / jnp.sqrt(self.speed.variance))
        return jnp.where(value > 0, self.speed.log_prob(1.0 / value) - 2.0 * log(value) - kept, -jnp.inf)

    def sample(self, key: Array) -> Array:
        mean, deviation = self.speed.mean, jnp.sqrt(self.speed.variance)
        return 1.0 / (mean + deviation * jax.random.truncated_normal(key, -mean / deviation, jnp.inf, (), mean.dtype))


class ResponseSpeed(_Timed):
    """A positive time, `(trials,)`, whose reciprocal is `Normal(intercept_speed + sum weight_r r, variance_speed)`.

    Give the times, not the speeds: the likelihood is a density of the time, and so compares with that of
    `LogReactionTime`. The normal is cut off at 0. The priors follow the mean and SD of the subject's speeds.

    Args:
        regressors, cue: As for `LogReactionTime`.
    """

    positive = ("variance_speed",)
    _modelled, _ending = "response speed (the reciprocal of the time)", "speed"

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {"intercept_speed": 2.0, **self._weights, "variance_speed": 0.25}

    def default_priors(self, learner: Learner, trials: Trials) -> dict[str, Any]:
        import numpyro.distributions as dist

        speeds = None if trials.responses is None else 1.0 / trials.responses
        level, unit = (2.0, 0.5) if speeds is None else (centre(speeds), spread(speeds))
        return (
            self._priors_about_defaults()
            | {name: dist.Normal(0.0, 2.0 * unit) for name in self._weights}
            | {"intercept_speed": dist.Normal(level, 2.0 * unit), "variance_speed": dist.LogNormal(2 * np.log(unit), 1)}
        )

    def distribution(self, params: Params, trial: TrialView) -> _Recinormal:
        mean = self._linear(params["intercept_speed"], params, trial)
        return _Recinormal(Normal(mean, jnp.asarray(params["variance_speed"], mean.dtype)))
