"""One trial of any network. The schedule is plain Python, unrolled when the step is traced."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from uhgf_jax import kernels
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.hgf.couplings import Couplings, slope_and_bend
from uhgf_jax._learners.hgf.parts import ValueCoupling, VolatilityCoupling
from uhgf_jax._learners.parameters import Params
from uhgf_jax.kernels import BinaryChild, Gaussian, ValueChild, VolatilityChild
from uhgf_jax.kernels._binary import STANDARD_LOGIT_LIMIT
from uhgf_jax.kernels._elementary import (
    at_least,
    clip,
    log_sigmoid,
    normal_log_density,
    reciprocal,
    saturating_exp,
    sigmoids,
    total,
)

if TYPE_CHECKING:
    from uhgf_jax._learners.hgf.network import Network


class _Input(NamedTuple):
    """An input beside its prediction. A missing one has `value` 0 and `error` 0."""

    value: Array
    level: Array  # the predicted mean, or log-odds
    mean: Array
    variance: Array
    noise: Array  # the Bernoulli variance, if binary
    error: Array


class _Message(NamedTuple):
    """A value child's message, and for the record its weight and precision-weighted error."""

    child: ValueChild
    gain: Array
    weighted_error: Array


def _the_observed_one(children: list[VolatilityChild], *, only_child: bool) -> VolatilityChild:
    """Of children of which one at most was observed."""
    fields = children[0][:-1]
    for child in children[1:]:
        fields = tuple(
            old if new is old else jnp.where(child.observed, new, old) for new, old in zip(child, fields, strict=False)
        )
    observed = None if only_child else reduce(or_, [child.observed for child in children])
    return VolatilityChild._make((*fields, observed))


class NetworkStep(Couplings):
    """Predicts every node from the previous beliefs, then updates the states, children first."""

    def __init__(
        self,
        network: Network,
        params: Params,
        previous: dict[str, Gaussian],
        inputs: Sequence[Array],
        dt: Any,
    ) -> None:
        super().__init__(network, params, previous, dt)
        self.raw_inputs = dict(zip(self.graph.inputs, inputs, strict=True))
        self.observed = {name: ~jnp.isnan(value) for name, value in self.raw_inputs.items()}
        self.predicted = {name: self.predict_state(name) for name in self.graph.states}
        self.inputs = {name: self._predict_input(name) for name in self.graph.inputs}
        self.posterior: dict[str, Gaussian] = {}
        self.records: dict[str, NodeBeliefs] = {}
        for name in self.graph.update_order:
            self._update_state(name)
        for name in self.graph.inputs:
            self.records[name] = self._input_record(name)

    def overflows(self) -> Any:
        """Whether the classic filter, which unlike the others claims no saturation, has left the floats' range."""
        if self.network.update != "classic":
            return False
        children = {edge.child for edge in self.graph.edges if isinstance(edge, VolatilityCoupling)}
        logs = [self.log_variance(child) for child in sorted(children)]
        return reduce(or_, [value > math.log(jnp.finfo(value.dtype).max) for value in logs], False)

    def _predict_input(self, name: str) -> _Input:
        observed = self.observed[name]
        value = jnp.where(observed, self.raw_inputs[name], 0.0)
        level = self.coupled_sum(name, self.predicted)
        if self.graph.is_binary(name):
            level = self._limited_logit(level)
            p, q = sigmoids(level)
            return _Input(value, level, p, p * q, p * q, jnp.where(observed, jnp.where(value == 1, q, -p), 0.0))
        noise = self.noise_variance(name, level.dtype)
        variance = self.coupled_variance(name, self.predicted) + noise
        return _Input(value, level, level, variance, noise, jnp.where(observed, value - level, 0.0))

    def _limited_logit(self, logit: Array) -> Array:
        return clip(logit, STANDARD_LOGIT_LIMIT) if self.network.binary_update == "standard" else logit

    def _value_message(self, edge: ValueCoupling) -> _Message:
        child, observed = edge.child, self.observed[edge.child]
        coupling = self.param("alpha", child, edge.parent)
        if child in self.inputs:
            at, error, noise = (
                self.predicted[edge.parent].mean,
                self.inputs[child].error,
                self.inputs[child].noise,
            )
            weight, precision = (1.0, noise) if self.graph.is_binary(child) else (reciprocal(noise),) * 2
        else:
            at, error = self.previous[edge.parent].mean, self._shift(child)
            coupling = coupling * self.dt
            weight = precision = reciprocal(self.predicted[child].variance)
        slope, bend = slope_and_bend(edge, at)
        slope = coupling * slope
        precision = slope * slope * precision
        if edge.function is not None:
            bent = -coupling * bend * weight * error
            precision += bent if self.network.update == "classic" else at_least(bent, 0.0)
        message = ValueChild(jnp.where(observed, precision, 0.0), slope * weight * error)
        return _Message(message, jnp.where(observed, slope * weight, 0.0), weight * error)

    def _shift(self, state: str) -> Array:
        return self.posterior[state].mean - self.predicted[state].mean

    def _beta(self, name: str) -> Array:
        """The posterior expectation of a state's squared step, or of an input's squared noise."""
        if name not in self.inputs:
            return self.posterior[name].variance + self._shift(name) ** 2
        residual = self.inputs[name].value - self.coupled_sum(name, self.posterior)
        beta = self.coupled_variance(name, self.posterior) + residual**2
        return jnp.where(self.observed[name], beta, self.inputs[name].noise)

    def _volatility_message(self, edge: VolatilityCoupling, *, only_child: bool) -> VolatilityChild:
        return VolatilityChild(
            kappa=self.param("kappa", edge.child, edge.parent),
            offset=self.log_variance(edge.child, without=edge.parent),
            previous_variance=0.0 if edge.child in self.inputs else self.previous[edge.child].variance,
            beta=self._beta(edge.child),
            observed=None if only_child else self.observed[edge.child],
        )

    def _fold_value_children(self, name: str, messages: dict[str, _Message]) -> Gaussian:
        prediction = self.predicted[name]
        exact = [child for child in messages if self.network.binary_update == "mode" and self.graph.is_binary(child)]
        prior = kernels.value_update(prediction, [sent.child for child, sent in messages.items() if child not in exact])
        if not exact:
            return prior
        children = []
        for child in exact:
            alpha, seen = self.param("alpha", child, name), self.inputs[child]
            logit = seen.level + alpha * (prior.mean - prediction.mean) if len(exact) < len(messages) else seen.level
            children.append(BinaryChild(jnp.where(self.observed[child], alpha, 0.0), logit, seen.value))
        return kernels.binary_mode_update(prior, children)

    def _fold_volatility_children(self, name: str, prior: Gaussian, children: list[VolatilityChild]) -> Gaussian:
        if self.network.update == "uhgf":
            return kernels.uhgf_update(prior, children)
        if self.network.update == "refined":
            return kernels.refined_update(prior, children)
        if self.network.update == "ehgf":
            return kernels.ehgf_update(prior, children, self.previous[name].mean)
        return kernels.classic_update(prior, children, self.previous[name].mean, self.predicted[name].mean)

    def _update_state(self, name: str) -> None:
        prediction = self.predicted[name]
        values = {edge.child: self._value_message(edge) for edge in self.graph.to_children(name, ValueCoupling)}
        edges = self.graph.to_children(name, VolatilityCoupling)
        children = [*values, *(edge.child for edge in edges)]
        posterior = self._fold_value_children(name, values)
        if edges:
            messages = [self._volatility_message(edge, only_child=len(children) == 1) for edge in edges]
            if self.network._one_input_a_trial and self.graph.has_separate_volatility_children(name):
                messages = [_the_observed_one(messages, only_child=not values)]
            posterior = self._fold_volatility_children(name, posterior, messages)
        observed = reduce(or_, [self.observed[child] for child in children]) if children else jnp.array(False)
        posterior = Gaussian(*(jnp.where(observed, *pair) for pair in zip(posterior, prediction, strict=True)))
        self.observed[name], self.posterior[name] = observed, posterior

        gains = [message.gain for message in values.values()]
        weighted_errors = [message.weighted_error for message in values.values()]
        for edge in edges:
            precision = reciprocal(self._expected_beta(edge.child))
            w = 1.0 if edge.child in self.inputs else saturating_exp(self.log_variance(edge.child)) * precision
            gains.append(jnp.where(self.observed[edge.child], 0.5 * self.param("kappa", edge.child, name) * w, 0.0))
            weighted_errors.append(precision * self._volatility_error(edge.child))
        self.records[name] = NodeBeliefs(
            *posterior,
            *prediction,
            prediction_error=self._shift(name),
            volatility_prediction_error=self._volatility_error(name),
            precision_weighted_prediction_error=posterior.variance * total(weighted_errors),
            learning_rate=posterior.variance * total(gains),
        )

    def _expected_beta(self, name: str) -> Array:
        return self.inputs[name].noise if name in self.inputs else self.predicted[name].variance

    def _volatility_error(self, name: str) -> Array:
        return jnp.where(self.observed[name], self._beta(name) * reciprocal(self._expected_beta(name)) - 1.0, 0.0)

    def _input_record(self, name: str) -> NodeBeliefs:
        seen, observed, binary = self.inputs[name], self.observed[name], self.graph.is_binary(name)
        if binary:
            log_density = log_sigmoid((2.0 * seen.value - 1.0) * seen.level)
            p, q = sigmoids(self._limited_logit(self.coupled_sum(name, self.posterior)))
            remaining = jnp.where(seen.value == 1, q, -p)
            learning_rate = 1.0 - remaining * reciprocal(jnp.where(observed, seen.error, 1.0))
        else:
            log_density = normal_log_density(seen.error, seen.variance)
            # Written with variances, as the ratio of movement to error is 0/0 when the prediction is exact.
            learning_rate = self.coupled_variance(name, self.posterior) * reciprocal(seen.noise)
        return NodeBeliefs(
            mean=self.raw_inputs[name],
            variance=None if binary else seen.noise,
            predicted_mean=seen.mean,
            predicted_variance=seen.variance,
            prediction_error=seen.error,
            volatility_prediction_error=None if binary else self._volatility_error(name),
            learning_rate=jnp.where(observed, learning_rate, 0.0),
            surprise=jnp.where(observed, -log_density, 0.0),
            predicted_logit=seen.level if binary else None,
        )


def initial_nodes(network: Network, values: Params, dtype: Any) -> dict[str, NodeBeliefs]:
    zero, nodes = jnp.zeros((), dtype), {}
    for name in network.input_names:
        fields = ["predicted_mean", "prediction_error", "learning_rate", "predicted_variance", "surprise"]
        fields += ["predicted_logit"] if network._graph.is_binary(name) else ["variance", "volatility_prediction_error"]
        nodes[name] = NodeBeliefs(zero + jnp.nan, **dict.fromkeys(fields, zero))
    for name in network._graph.states:
        mean, variance = (zero + values[network._source[f"{kind}_{name}"]] for kind in ("mean0", "variance0"))
        nodes[name] = NodeBeliefs(mean, variance, mean, variance, zero, zero, zero, zero)
    return nodes


def step(network: Network, values: Params, beliefs: Beliefs, trial: Trials) -> tuple[dict[str, NodeBeliefs], Array]:
    previous = {name: Gaussian(beliefs[name].mean, beliefs[name].variance) for name in network._graph.states}
    result = NetworkStep(
        network, values, previous, list(trial.inputs) if trial.inputs.ndim else [trial.inputs], trial.dt
    )
    nodes, valid = result.records, jnp.logical_not(result.overflows())
    skipped = jnp.all(jnp.isnan(trial.inputs)) if network._skips else None
    for name, belief in previous.items():
        if skipped is not None:
            kept = zip(("mean", "variance", "predicted_mean", "predicted_variance"), belief * 2, strict=True)
            changes = {field: jnp.where(skipped, old, getattr(nodes[name], field)) for field, old in kept}
            nodes[name] = replace(nodes[name], **changes)
        valid &= (nodes[name].variance > 0) & (jnp.abs(nodes[name].mean) + nodes[name].variance < jnp.inf)
    return nodes, valid
