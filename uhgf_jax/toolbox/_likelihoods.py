"""The distribution of a response under each of the toolbox's response models."""

import math
from itertools import count, takewhile
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.distributions import Bernoulli, Categorical, Normal
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._responses.ratings import Beta
from uhgf_jax._responses.targets import covariate
from uhgf_jax.kernels._elementary import at_least, log, saturating_exp, sigmoids, total
from uhgf_jax.toolbox._filter import cross_entropy, known, pick


class Reading(NamedTuple):
    """One trial's beliefs, as the toolbox hands them to a response model."""

    beliefs: Beliefs
    inputs: tuple[NodeBeliefs, ...]
    covariates: Any
    posterior: bool

    def _numbered(self, prefix: str) -> list[NodeBeliefs]:
        return [
            self.beliefs[name] for name in takewhile(self.beliefs.names.__contains__, (f"{prefix}{i}" for i in count()))
        ]

    @property
    def outcome(self) -> Array:
        return total([known(node.mean) for node in self.inputs])

    @property
    def p(self) -> Array:
        """The prediction of the one input."""
        if "state0" in self.beliefs.names:
            return self.beliefs["state0"].mean
        node = (
            self.beliefs["x1"] if "x1" in self.beliefs.names and self.beliefs["x1"].variance is None else self.inputs[0]
        )
        return known(node.mean) if self.posterior else node.predicted_mean

    @property
    def logit(self) -> Array:
        if not (self.posterior or self.inputs[0].predicted_logit is None or "state0" in self.beliefs.names):
            return self.inputs[0].predicted_logit
        floor = jnp.finfo(self.p.dtype).tiny
        return log(at_least(self.p, floor)) - log(at_least(1.0 - self.p, floor))

    @property
    def options(self) -> list[Array]:
        """The prediction for each arm, category or state."""
        if states := self._numbered("state"):
            return [node.mean for node in states]
        nodes = self._numbered("x1_") or self.inputs
        if not self.posterior:
            return [node.predicted_mean for node in nodes]
        if self.inputs[0].predicted_logit is None:
            nodes = self._numbered("arm") or nodes
        return [jnp.where(jnp.isnan(node.mean), node.predicted_mean, node.mean) for node in nodes]

    @property
    def volatility(self) -> NodeBeliefs:
        return self.beliefs["vol" if "vol" in self.beliefs.names else "x3"]


def _normal(mean: Array, params: Params) -> Normal:
    return Normal(mean, jnp.asarray(params["variance_y"], mean.dtype))


def _softmax(beta: Array, trial: Reading) -> Categorical:
    return Categorical([beta * value for value in trial.options])


def unitsq_sgm(params: Params, trial: Reading) -> Bernoulli:
    return Bernoulli(params["zeta"] * trial.logit)


def unitsq_sgm_mu3(params: Params, trial: Reading) -> Bernoulli:
    return Bernoulli(saturating_exp(-trial.volatility.predicted_mean) * trial.logit)


def softmax_binary(params: Params, trial: Reading, first: Any = 1.0, second: Any = 1.0) -> Bernoulli:
    return Bernoulli(params["beta"] * (trial.p * second - (1.0 - trial.p) * first))


def softmax(params: Params, trial: Reading) -> Categorical:
    return _softmax(params["beta"], trial)


def softmax_mu3(params: Params, trial: Reading) -> Categorical:
    return _softmax(saturating_exp(-trial.volatility.mean), trial)


def softmax_2beta(params: Params, trial: Reading) -> Categorical:
    return _softmax(jnp.where(trial.outcome == 1, params["beta_win"], params["beta_loss"]), trial)


class _ShrunkBeta(NamedTuple):
    """The density of a rating that has been moved in from the ends, without the Jacobian of that move."""

    shrunk: Beta

    def log_prob(self, value: Array) -> Array:
        return self.shrunk.log_prob(0.5 + 0.95 * (value - 0.5))

    def sample(self, key: Array) -> Array:
        return 0.5 + (self.shrunk.sample(key) - 0.5) / 0.95


def beta_obs(params: Params, trial: Reading) -> _ShrunkBeta:
    names = trial.beliefs.names
    if "associability" in names:
        x = trial.beliefs["value"].mean
    elif "x2_0" in names or trial.posterior:
        x = sigmoids(trial.beliefs["x2_0" if "x2_0" in names else "x2"].mean)[0]
    else:
        x = trial.p
    x = jnp.where((x > 0) & (x < 1), x, jnp.nan)
    return _ShrunkBeta(Beta(params["nu"] * x, params["nu"] * (1.0 - x)))


def cdfgaussian_obs(params: Params, trial: Reading) -> Bernoulli:
    ratio = trial.beliefs["x2"].mean / trial.beliefs["x2"].variance
    return Bernoulli(log_ndtr(ratio) - log_ndtr(-ratio))


def gaussian_obs(params: Params, trial: Reading) -> Normal:
    return _normal(trial.p, params)


def gaussian_obs_offset(params: Params, trial: Reading) -> Normal:
    return _normal(trial.p + params["offset"], params)


def condhalluc_obs(params: Params, trial: Reading) -> Bernoulli:
    p, hits = trial.p, covariate(trial.covariates, "hit_rate")
    heard = jnp.where(hits == 0, 1.0, hits) * p
    return Bernoulli(params["beta"] * (2.0 * jnp.where(hits == 0, p, heard / (heard + (1.0 - p) ** 2)) - 1.0))


def condhalluc_obs2(params: Params, trial: Reading) -> Bernoulli:
    belief = trial.p + (covariate(trial.covariates, "hit_rate") - trial.p) / (1.0 + params["nu"])
    return Bernoulli(params["beta"] * (2.0 * belief - 1.0))


def condhalluc_obs3(params: Params, trial: Reading) -> Bernoulli:
    return condhalluc_obs2({**params, "nu": saturating_exp(trial.volatility.predicted_mean)}, trial)


def _log_time(params: Params, trial: Reading, log_odds: NodeBeliefs, *regressors: Array) -> Normal:
    p, q = sigmoids(log_odds.mean)
    regressors += (p * q * log_odds.variance, p * q * saturating_exp(trial.volatility.mean))
    return _normal(params["b0"] + total([params[f"b{at}"] * x for at, x in enumerate(regressors, 1)]), params)


def logrt_linear_binary(params: Params, trial: Reading) -> Normal:
    bits = cross_entropy(trial.outcome, trial.logit) / math.log(2.0)
    return _log_time(params, trial, trial.beliefs["x2"], bits, trial.p * (1.0 - trial.p))


def logrt_linear_whatworld(params: Params, trial: Reading) -> Normal:
    codes, last = range(len(trial.options)), trial.beliefs["last"]
    cells = [(start, end) for start in codes for end in codes]
    observed = [(last.predicted_mean == start) & (last.mean == end) for start, end in cells]
    cell = pick(observed, [trial.beliefs[f"x2_{start}_{end}"] for start, end in cells])
    return _log_time(params, trial, cell, cross_entropy(jnp.ones_like(cell.mean), cell.predicted_mean))


def _speed(params: Params, trial: Reading, attention: Array) -> Normal:
    valid, invalid = params["speed_valid"] + params["slope"] * attention, params["speed_invalid"]
    return _normal(
        trial.outcome * valid + (1.0 - trial.outcome) * (invalid + params["slope"] * (1.0 - attention)), params
    )


def rs_belief(params: Params, trial: Reading) -> Normal:
    return _speed(params, trial, trial.p)


def rs_precision(params: Params, trial: Reading) -> Normal:
    excess = 1.0 / (trial.p * (1.0 - trial.p)) - 4.0
    return _speed(params, trial, sigmoids(jnp.sign(trial.beliefs["x2"].predicted_mean) * excess)[0])


def rs_surprise(params: Params, trial: Reading) -> Normal:
    return _speed(params, trial, 1.0 / (1.0 - log(trial.p) / math.log(2.0)))
