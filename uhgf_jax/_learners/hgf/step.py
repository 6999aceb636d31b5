"""One trial of any network. The schedule is plain Python, unrolled when the step is traced.

A name stands for a node, or for a group of siblings whose numbers are vectors.
"""

import math
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from uhgf_jax import kernels
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.hgf import readings
from uhgf_jax._learners.hgf.categories import Table
from uhgf_jax._learners.hgf.couplings import Couplings, slope_and_bend
from uhgf_jax._learners.hgf.parts import (
    CategoricalInput,
    Category,
    ContinuousInput,
    NoisyBinaryInput,
    SoftBinaryInput,
    ValueCoupling,
    VolatilityCoupling,
)
from uhgf_jax._learners.hgf.readings import Reading
from uhgf_jax._learners.hgf.structure import Structure
from uhgf_jax._runtime.primitives import entry
from uhgf_jax.kernels import BinaryChild, Gaussian, ValueChild, VolatilityChild
from uhgf_jax.kernels._binary import STANDARD_LOGIT_LIMIT, SoftChild
from uhgf_jax.kernels._children import Stack
from uhgf_jax.kernels._elementary import at_least, clip, reciprocal, saturating_exp, total


class _Message(NamedTuple):
    """A value child's message, and for the record its weight and precision-weighted error."""

    child: ValueChild
    gain: Array
    weighted_error: Array


def _the_observed_row(child: Any, observed: Array) -> Any:
    """Of siblings laid out like `observed`, in rows of which one at most was observed; failing that, the first."""
    row = jnp.argmax(observed.reshape(len(observed), -1)[:, 0])

    def of(field: Array) -> Array:
        rows = field.reshape(observed.shape)
        return (rows & observed).any(axis=0) if rows.dtype == bool else entry(rows.T, row)

    return jax.tree.map(lambda field: of(field) if jnp.ndim(field) else field, child)


def _the_observed_one(children: list[Any], observed: list[Array]) -> Any:
    """Of children, and groups of them, of which one at most was observed."""
    found = None
    for child, flags in zip(children, observed, strict=True):
        one, flag = (_the_observed_row(child, flags), flags.any()) if flags.ndim else (child, flags)
        choose = partial(lambda flag, new, old: old if new is old else jnp.where(flag, new, old), flag)
        found = one if found is None else jax.tree.map(choose, one, found)
    return found


class NetworkStep(Couplings):
    """Predicts every node from the previous beliefs, then updates the states, children first."""

    def __init__(self, network: Structure, params: Params, beliefs: Beliefs, trial: Trials) -> None:
        previous = {
            name: Gaussian(beliefs[name].mean, beliefs[name].variance) for name in network.siblings.graph.states
        }
        super().__init__(network, params, previous, trial)
        self.predicted = {name: self.predict_state(name) for name in self.graph.states}
        self.inputs: dict[str, Reading] = {}
        self.modes: dict[CategoricalInput, tuple[Array, Array]] = {}
        tables, row, columns = [], jnp.atleast_1d(trial.inputs), network.graph.columns
        for name in self.graph.inputs:
            node = self.graph.nodes[name]
            if not isinstance(node, Category):
                self.inputs[name] = self._read(name, self.siblings.part(name, row, columns))
            elif name not in self.inputs:
                table = Table(node.of, row[columns[name]], beliefs[node.of._names[0]], skips=network.skips)
                tables.append((table, self._read_cells(table)))
        self.observed = {name: seen.observed for name, seen in self.inputs.items()}
        self.posterior: dict[str, Gaussian] = {}
        self.records: dict[str, NodeBeliefs] = {}
        for name in self.graph.update_order:
            self._update_state(name)
        for name in self.graph.inputs:
            if not isinstance(self.graph.nodes[name], Category):
                self.records[name] = self._input_record(name)
        for table, logits in tables:
            after = table.logits(self.cell_levels(table.node, self.posterior))
            self.records[table.node._names[0]] = table.record(logits, after)

    def faults(self) -> list[Array]:
        """What invalidates a trial, though its beliefs may be finite."""
        given = {name: self.given_noise(name) for name in self.graph.inputs}
        faults = [self.observed[name] & ~(noise > 0) for name, noise in given.items() if noise is not None]
        if self.network.update == "classic":
            # Unlike the others it claims no saturation, so it must stay within the floats' range.
            children = {edge.child for edge in self.graph.edges if isinstance(edge, VolatilityCoupling)}
            logs = [self.log_variance(child) for child in sorted(children)]
            faults += [value > math.log(jnp.finfo(value.dtype).max) for value in logs]
        return faults

    def _read(self, name: str, given: Array) -> Reading:
        node, level = self.graph.nodes[name], self.coupled_sum(name, self.predicted)
        if isinstance(node, ContinuousInput):
            variance = self.coupled_variance(name, self.predicted)
            return readings.continuous(given, level, variance, self.noise_variance(name))
        logit = self._limited_logit(level)
        if isinstance(node, NoisyBinaryInput):
            centres = self.param("eta0", name), self.param("eta1", name)
            return readings.noisy(given, logit, self.noise_variance(name), *centres)
        return (readings.soft if isinstance(node, SoftBinaryInput) else readings.binary)(given, logit)

    def _read_cells(self, table: Table) -> Array:
        levels = self.cell_levels(table.node, self.predicted)
        logits = table.logits(levels)
        if self.network.binary_update == "joint":
            shared = self.network.graph.shared_within_a_row(table.node)
            own = self.by_cell(table.node, lambda cell: self.coupled_variance(cell, self.predicted, without=shared))
            loadings = [
                self.cell_weights(table.node, name) * jnp.sqrt(self.predicted[name].variance) for name in shared
            ]
            self.modes[table.node] = table.joint_mode(levels, own.astype(levels.dtype), loadings)
        places = {cell: at for at, cell in enumerate(table.node._cells)}
        # The limit holds for learning alone, since it would leave predictions unnormalised.
        both = table.given, self._limited_logit(logits)
        for name in filter(self.graph.nodes.__contains__, places):
            self.inputs[name] = readings.binary(*(self.siblings.part(name, vector, places) for vector in both))
        return logits

    def _limited_logit(self, logit: Array) -> Array:
        return clip(logit, STANDARD_LOGIT_LIMIT) if self.network.binary_update == "standard" else logit

    def _summed_over(self, edge: ValueCoupling | VolatilityCoupling, terms: Any) -> Any:
        return jax.tree.map(jnp.sum, terms) if self.siblings.converge(edge) else terms

    def _value_message(self, edge: ValueCoupling) -> _Message:
        child, observed = edge.child, self.observed[edge.child]
        coupling = self.param("alpha", child, edge.parent)
        if child in self.inputs:
            at, seen = self.predicted[edge.parent].mean, self.inputs[child]
            error, weight, precision = seen.error, seen.weight, seen.precision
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
        return self._summed_over(edge, _Message(message, jnp.where(observed, slope * weight, 0.0), weight * error))

    def _shift(self, state: str) -> Array:
        return self.posterior[state].mean - self.predicted[state].mean

    def _beta(self, name: str) -> Array:
        """The posterior expectation of a state's squared step, or of an input's squared noise."""
        if name not in self.inputs:
            return self.posterior[name].variance + self._shift(name) ** 2
        residual = self.inputs[name].value - self.coupled_sum(name, self.posterior)
        beta = self.coupled_variance(name, self.posterior) + residual**2
        return jnp.where(self.observed[name], beta, self.inputs[name].noise)

    def _one_at_most(self, name: str, kind: Any) -> bool:
        return self.network.one_input_a_trial and self.network.graph.has_separate_children(name, kind)

    def _volatility_children(self, name: str, edges: list[VolatilityCoupling], *, alone: bool) -> list[Any]:
        """`alone` if the parent has no value children, and so is not updated unless one of these was observed."""
        flags = [self.observed[edge.child] for edge in edges]
        children = [
            VolatilityChild(
                kappa=self.param("kappa", edge.child, name),
                offset=self.log_variance(edge.child, without=name),
                previous_variance=0.0 if edge.child in self.inputs else self.previous[edge.child].variance,
                beta=self._beta(edge.child),
            )
            for edge in edges
        ]
        if self._one_at_most(name, VolatilityCoupling):
            observed = None if alone else reduce(or_, map(jnp.any, flags))
            return [_the_observed_one(children, flags)._replace(observed=observed)]
        found: list[Any] = []
        for edge, child, observed in zip(edges, children, flags, strict=True):
            if not self.siblings.converge(edge):
                found.append(child if alone and len(edges) == 1 else child._replace(observed=observed))
            elif length := self.siblings.row_length(edge.child):
                rows = observed.reshape(-1, length)
                found.append(Stack(_the_observed_row(child, rows)._replace(observed=rows.any(axis=0))))
            else:
                found.append(Stack(child._replace(observed=observed)))
        return found

    def _binary_child(self, edge: ValueCoupling, shift: Array | None) -> Any:
        alpha, seen = self.param("alpha", edge.child, edge.parent), self.inputs[edge.child]
        fields = jnp.where(seen.observed, alpha, 0.0), seen.level if shift is None else seen.level + alpha * shift
        return BinaryChild(*fields, seen.value) if seen.doubt is None else SoftChild(*fields, seen.value, seen.doubt)

    def _at_joint_mode(self, name: str, cell: Category) -> Gaussian:
        """Of a state whose value children are `cell` and perhaps others of its input."""
        errors, chances = self.modes[cell.of]
        if name in self.siblings.groups or self.network.graph.inputs_below[name] == {cell.name}:
            places = {one: at for at, one in enumerate(cell.of._cells)}
            error, chance = (self.siblings.part(cell.name, vector, places) for vector in (errors, chances))
            alpha = self.param("alpha", cell.name, name)
            pull, curvature = alpha * error, alpha * alpha * chance * jnp.where(error > 0, error, 1.0 - chance)
        else:
            alphas = self.cell_weights(cell.of, name)
            centred = alphas - (chances * alphas).sum()
            pull, curvature = (centred * errors).sum(), (chances * centred * centred).sum()
        mean, variance = self.predicted[name]
        return Gaussian(mean + variance * pull, reciprocal(reciprocal(variance) + curvature))

    def _fold_value_children(self, name: str, messages: list[tuple[ValueCoupling, _Message]]) -> Gaussian:
        prediction = self.predicted[name]
        binary = [edge for edge, _ in messages if self.graph.is_binary(edge.child)]
        if binary and self.modes and isinstance(cell := self.graph.nodes[binary[0].child], Category):
            return self._at_joint_mode(name, cell)
        exact = [] if self.network.binary_update == "standard" else binary
        prior = kernels.value_update(prediction, [sent.child for edge, sent in messages if edge not in exact])
        if not exact:
            return prior
        shift = prior.mean - prediction.mean if len(exact) < len(messages) else None
        children = [self._binary_child(edge, shift) for edge in exact]
        if self._one_at_most(name, ValueCoupling) and len(set(map(type, children))) == 1:
            children = [_the_observed_one(children, [self.observed[edge.child] for edge in exact])]
        else:
            children = [
                Stack(one) if self.siblings.converge(edge) else one for edge, one in zip(exact, children, strict=True)
            ]
        return kernels.binary_mode_update(prior, children)

    def _fold_volatility_children(self, name: str, prior: Gaussian, children: list[Any], observed: Array) -> Gaussian:
        previous, predicted = self.previous[name].mean, self.predicted[name].mean
        if self.network.one_input_a_trial and self.siblings.has_own_columns(name):
            # Only the observed sibling will keep the result.
            prior, children, previous, predicted = _the_observed_row((prior, children, previous, predicted), observed)
        if self.network.update == "uhgf":
            return kernels.uhgf_update(prior, children)
        if self.network.update == "refined":
            return kernels.refined_update(prior, children)
        if self.network.update == "ehgf":
            return kernels.ehgf_update(prior, children, previous)
        return kernels.classic_update(prior, children, previous, predicted)

    def _update_state(self, name: str) -> None:
        prediction = self.predicted[name]
        values = [(edge, self._value_message(edge)) for edge in self.graph.to_children(name, ValueCoupling)]
        edges = self.graph.to_children(name, VolatilityCoupling)
        posterior = self._fold_value_children(name, values)
        links: list[Any] = [*(edge for edge, _ in values), *edges]
        flags = [self.observed[e.child].any() if self.siblings.converge(e) else self.observed[e.child] for e in links]
        observed = reduce(or_, flags) if flags else jnp.array(False)
        if edges:
            children = self._volatility_children(name, edges, alone=not values)
            posterior = self._fold_volatility_children(name, posterior, children, observed)
        posterior = Gaussian(*(jnp.where(observed, *pair) for pair in zip(posterior, prediction, strict=True)))
        self.observed[name], self.posterior[name] = observed, posterior

        gains = [message.gain for _, message in values]
        weighted_errors = [message.weighted_error for _, message in values]
        for edge in edges:
            precision = reciprocal(self._expected_beta(edge.child))
            w = 1.0 if edge.child in self.inputs else saturating_exp(self.log_variance(edge.child)) * precision
            gain = jnp.where(self.observed[edge.child], 0.5 * self.param("kappa", edge.child, name) * w, 0.0)
            gains.append(self._summed_over(edge, gain))
            weighted_errors.append(self._summed_over(edge, precision * self._volatility_error(edge.child)))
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
        seen = self.inputs[name]
        if self.graph.is_binary(name):
            return readings.binary_record(seen, self._limited_logit(self.coupled_sum(name, self.posterior)))
        # Written with variances, as the ratio of movement to error is 0/0 when the prediction is exact.
        learning_rate = self.coupled_variance(name, self.posterior) * seen.precision
        return readings.record(seen, learning_rate, volatility_prediction_error=self._volatility_error(name))


def _filled(network: Structure, nodes: dict[str, NodeBeliefs]) -> dict[str, NodeBeliefs]:
    """With an entry for each sibling, also where they share one value."""
    groups = network.siblings.stacked.items()
    return nodes | {
        name: jax.tree.map(partial(jnp.broadcast_to, shape=len(each)), nodes[name]) for name, each in groups
    }


def initial_nodes(network: Structure, values: Params, dtype: Any) -> dict[str, NodeBeliefs]:
    zero, nodes = jnp.zeros((), dtype), {}
    couplings = Couplings(network, values, {}, Trials.tree_unflatten(None, (zero, None, None, None, {})))
    for name in couplings.graph.inputs:
        node = couplings.graph.nodes[name]
        fields = ["prediction_error", "learning_rate", "predicted_variance", "surprise"]
        fields += ["volatility_prediction_error" if isinstance(node, ContinuousInput) else "predicted_logit"]
        fields += ["variance"] * isinstance(node, ContinuousInput | NoisyBinaryInput)
        first, chance = (node.of._names[0], 1.0 / node.of.categories) if isinstance(node, Category) else (name, 0.0)
        nodes[first] = NodeBeliefs(zero + jnp.nan, predicted_mean=zero + chance, **dict.fromkeys(fields, zero))
    for name in couplings.graph.states:
        mean, variance = (zero + couplings.param(kind, name) for kind in ("mean0", "variance0"))
        nodes[name] = NodeBeliefs(mean, variance, mean, variance, zero, zero, zero, zero)
    return _filled(network, nodes)


def step(network: Structure, values: Params, beliefs: Beliefs, trial: Trials) -> tuple[dict[str, NodeBeliefs], Array]:
    result = NetworkStep(network, values, beliefs, trial)
    nodes, faults = result.records, result.faults()
    if network.skips:
        skipped = jnp.all(jnp.isnan(trial.inputs))
        for name, belief in result.previous.items():
            kept = zip(("mean", "variance", "predicted_mean", "predicted_variance"), belief * 2, strict=True)
            changes = {field: jnp.where(skipped, old, getattr(nodes[name], field)) for field, old in kept}
            nodes[name] = replace(nodes[name], **changes)
        # The next transition starts from the last category that did occur.
        for name in (table._names[0] for table in network.graph.tables if table.transitions):
            nodes[name] = replace(nodes[name], mean=jnp.where(skipped, beliefs[name].mean, nodes[name].mean))
    for state in map(nodes.__getitem__, result.previous):
        faults.append(~((state.variance > 0) & (jnp.abs(state.mean) + state.variance < jnp.inf)))
    return _filled(network, nodes), ~reduce(or_, [fault.any() if fault.ndim else fault for fault in faults])
