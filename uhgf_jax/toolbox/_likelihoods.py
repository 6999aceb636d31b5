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
from uhgf_jax.toolbox._filter import cross_entropy, known, pick, win_or_loss


class Reading(NamedTuple):
    """One trial's beliefs, as the toolbox hands them to a response model."""

    beliefs: Beliefs
    inputs: tuple[NodeBeliefs, ...]
    covariates: Any
    posterior: bool
    previous: Beliefs
    previous_response: Array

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
    def last_outcomes(self) -> list[Array]:
        """For each arm, 1 if it was last chosen and won, -1 if it lost, and otherwise 0."""
        if kept := self._numbered("won"):
            return [node.predicted_mean for node in kept]
        pairs = list(zip(self.beliefs.names, self.beliefs.nodes, strict=True))
        names = [next(name for name, node in pairs if node is own) for own in self.inputs]
        return [win_or_loss(self.previous[x].mean) * (self.previous_response == arm) for arm, x in enumerate(names)]

    @property
    def transition(self) -> NodeBeliefs:
        """The log-odds of the one that occurred."""
        codes, last = range(len(self.options)), self.beliefs["last"]
        cells = [(start, end) for start in codes for end in codes]
        observed = [(last.predicted_mean == start) & (last.mean == end) for start, end in cells]
        return pick(observed, [self.beliefs[f"x2_{start}_{end}"] for start, end in cells])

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


def _distorted_softmax(beta: Array, win: Array, loss: Array, trial: Reading) -> Categorical:
    shifts = [jnp.where(last > 0, win, jnp.where(last < 0, loss, 0.0)) for last in trial.last_outcomes]
    return Categorical([beta * (value + shift) for value, shift in zip(trial.options, shifts, strict=True)])


def softmax_wld(params: Params, trial: Reading) -> Categorical:
    # The toolbox reads both distortions from one place too early in its vector of parameters.
    return _distorted_softmax(params["beta"], jnp.log(params["beta"]), params["win_distortion"], trial)


def softmax_mu3_wld(params: Params, trial: Reading) -> Categorical:
    beta = saturating_exp(-trial.volatility.mean)
    return _distorted_softmax(beta, params["win_distortion"], params["loss_distortion"], trial)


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


class _OfInput(NamedTuple):
    """Scores the trial's input, whatever the response was."""

    around_prediction: Normal
    outcome: Array

    def log_prob(self, value: Array) -> Array:
        return self.around_prediction.log_prob(self.outcome)

    def sample(self, key: Array) -> Array:
        return self.outcome


def squared_pe(params: Params, trial: Reading) -> _OfInput:
    return _OfInput(_normal(trial.p, params), trial.outcome)


def condhalluc_obs(params: Params, trial: Reading) -> Bernoulli:
    p, hits = trial.p, covariate(trial.covariates, "hit_rate")
    heard = jnp.where(hits == 0, 1.0, hits) * p
    return Bernoulli(params["beta"] * (2.0 * jnp.where(hits == 0, p, heard / (heard + (1.0 - p) ** 2)) - 1.0))


def condhalluc_obs2(params: Params, trial: Reading) -> Bernoulli:
    belief = trial.p + (covariate(trial.covariates, "hit_rate") - trial.p) / (1.0 + params["nu"])
    return Bernoulli(params["beta"] * (2.0 * belief - 1.0))


def condhalluc_obs3(params: Params, trial: Reading) -> Bernoulli:
    return condhalluc_obs2({**params, "nu": saturating_exp(trial.volatility.predicted_mean)}, trial)


def _log_time(params: Params, *regressors: Array) -> Normal:
    return _normal(params["b0"] + total([params[f"b{at}"] * x for at, x in enumerate(regressors, 1)]), params)


def _of_first_level(trial: Reading) -> tuple[Array, Array]:
    return cross_entropy(trial.outcome, trial.logit) / math.log(2.0), trial.p * (1.0 - trial.p)


def _of_higher_levels(trial: Reading, log_odds: NodeBeliefs) -> tuple[Array, Array]:
    p, q = sigmoids(log_odds.mean)
    return p * q * log_odds.variance, p * q * saturating_exp(trial.volatility.mean)


def logrt_linear_binary(params: Params, trial: Reading) -> Normal:
    return _log_time(params, *_of_first_level(trial), *_of_higher_levels(trial, trial.beliefs["x2"]))


def logrt_linear_binary_minimal(params: Params, trial: Reading) -> Normal:
    return _log_time(params, *_of_first_level(trial))


def logrt_linear_whatworld(params: Params, trial: Reading) -> Normal:
    cell = trial.transition
    surprise = cross_entropy(jnp.ones_like(cell.mean), cell.predicted_mean)
    return _log_time(params, surprise, *_of_higher_levels(trial, cell))


def _speed(params: Params, trial: Reading, attention: Array) -> Normal:
    valid, invalid = params["speed_valid"] + params["slope"] * attention, params["speed_invalid"]
    return _normal(
        trial.outcome * valid + (1.0 - trial.outcome) * (invalid + params["slope"] * (1.0 - attention)), params
    )


def rs_belief(params: Params, trial: Reading) -> Normal:
    return _speed(params, trial, trial.p)


def _attention(p: Array, log_odds: NodeBeliefs) -> Array:
    return sigmoids(jnp.sign(log_odds.predicted_mean) * (1.0 / (p * (1.0 - p)) - 4.0))[0]


def rs_precision(params: Params, trial: Reading) -> Normal:
    return _speed(params, trial, _attention(trial.p, trial.beliefs["x2"]))


def rs_precision_whatworld(params: Params, trial: Reading) -> Normal:
    cell = trial.transition
    return _normal(params["speed"] + params["slope"] * _attention(sigmoids(cell.predicted_mean)[0], cell), params)


def rs_surprise(params: Params, trial: Reading) -> Normal:
    return _speed(params, trial, 1.0 / (1.0 - log(trial.p) / math.log(2.0)))
