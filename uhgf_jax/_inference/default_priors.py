"""The priors that a model has unless the user says otherwise."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from uhgf_jax._data.scales import centre, observed_values, spread
from uhgf_jax._data.trials import Trials, as_trials
from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._learners.hgf.parts import ValueCoupling
from uhgf_jax._learners.parameters import POSITIVE, Parameter
from uhgf_jax._learners.rescorla_wagner import RescorlaWagner
from uhgf_jax._models.agent import Agent, Model
from uhgf_jax._models.filter import check_inputs, learner_of


class _Units(NamedTuple):
    """The size of some input columns, and of their change from one observation to the next."""

    centre: float
    spread: float
    log_step_variance: float


def _units(trials: Trials, columns: Iterable[int]) -> _Units:
    inputs = np.reshape(trials.inputs, (len(trials), -1))[:, sorted(columns)]
    steps = np.concatenate([np.diff(observed_values(column)) for column in inputs.T])
    step = np.sqrt(0.5 * np.mean(steps**2)) if np.any(steps) else spread(inputs)
    return _Units(centre(inputs), spread(inputs), 2.0 * float(np.log(step)))


def _measured_in(network: Network, node: str) -> dict[int, int]:
    """The continuous input columns whose units a node shares, each with how many drifts lie in between."""
    graph = network._graph
    if node in graph.inputs:
        return {} if graph.is_binary(node) else {graph.inputs.index(node): 0}
    return {
        column: drifts + (edge.child in graph.states)
        for edge in graph.to_children(node, ValueCoupling)
        if edge.function is None
        for column, drifts in _measured_in(network, edge.child).items()
    }


def _network_prior(network: Network, name: str, trials: Trials) -> Any:
    """A distribution, a fixed number, or None for the network's own default."""
    parameter = network._parameters[name]
    if parameter.kind not in ("omega", "variance", "mean0", "variance0"):
        return None
    if all(network.binary_inputs):
        return dist.Normal(parameter.default, 4.0) if parameter.kind == "omega" else None
    nodes = [own.removeprefix(f"{parameter.kind}_") for own, source in network._source.items() if source == name]
    columns = {column: drifts for node in nodes for column, drifts in _measured_in(network, node).items()}
    log_dt = 0.0 if trials.dt is None or parameter.node in network.input_names else float(np.log(np.mean(trials.dt)))
    if parameter.chosen or not columns:
        if parameter.kind == "omega":
            return dist.Normal(parameter.default - (0.0 if parameter.chosen else log_dt), 2.0)
        return dist.LogNormal(np.log(parameter.default), 2.0) if parameter.kind == "variance" else None

    units, drifts = _units(trials, columns), min(columns.values())
    # A drift is a change per unit of time, and is expected to be small beside the steps that it adds to.
    log_variance = units.log_step_variance - drifts * (2.0 + 2.0 * log_dt)
    if parameter.kind == "omega":
        return dist.Normal(log_variance - log_dt - 1.0, 3.0)
    if parameter.kind == "variance":
        return dist.LogNormal(log_variance - 1.0, 2.0)
    if parameter.kind == "mean0":
        return None if drifts else units.centre
    return float(np.exp(log_variance)) if drifts else units.spread**2


def default_priors(model: Model, trials: Any) -> dict[str, Any]:
    """The priors that fits start from: name to NumPyro distribution (free) or number (fixed).

    Parameters that are not listed stay at `model.default_params`. Continuous models take their scale from
    `trials`, one series: `Trials`, or inputs of shape `(trials,)` or `(trials, input nodes)`.
    """
    learner, trials = learner_of(model), as_trials(trials)
    check_inputs(learner, trials)
    if isinstance(learner, RescorlaWagner):
        priors: dict[str, Any] = {"learning_rate": dist.Beta(1.0, 1.0)}
        if learner.rewards == "continuous":
            priors["value0"] = centre(trials.inputs)
    else:
        priors = {name: _network_prior(learner, name, trials) for name in learner._parameters}
    if isinstance(model, Agent):
        priors |= model.response.default_priors(learner, trials)
    return {name: prior for name, prior in priors.items() if prior is not None}


def freed_prior(model: Model, name: str, default: Any, trials: Trials) -> dist.Distribution:
    """A weak prior for a parameter that the user asked to be "free", about the value it would otherwise have."""
    if isinstance(default, dist.Distribution):
        return default
    parameter: Parameter = model._parameters[name]
    learner = learner_of(model)
    value = parameter.default if default is None else float(default)
    if parameter.domain == POSITIVE:
        return dist.LogNormal(np.log(value), 1.0)
    if parameter.domain.high == 1.0:
        return dist.Beta(2.0, 2.0)
    if parameter.kind in ("kappa", "alpha"):
        return dist.LogNormal(np.log(value), 0.5) if value > 0 else dist.Normal(value, 0.5)
    if parameter.kind == "phi":
        return dist.Beta(1.0, 9.0)
    if parameter.kind == "lambda":
        return dist.Beta(9.0, 1.0)
    columns: Iterable[int] = ()
    if parameter.kind == "value0":
        columns = range(len(learner.input_names))
    elif isinstance(learner, Network) and parameter.node:
        columns = [column for column, drifts in _measured_in(learner, parameter.node).items() if not drifts]
    units = _units(trials, columns) if columns else _Units(value, 1.0, 0.0)
    if parameter.kind == "rho":
        return dist.Normal(
            value,
            0.1 * np.exp(0.5 * units.log_step_variance) / np.mean(1.0 if trials.dt is None else trials.dt),
        )
    return dist.Normal(value if parameter.chosen else units.centre, units.spread)
