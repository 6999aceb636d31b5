"""A network's priors, and the values that it takes from the data."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from uhgf_jax._data.scales import centre, spread, step_variance
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import POSITIVE
from uhgf_jax._learners.base.starts import starting_level, starting_size
from uhgf_jax._learners.hgf.parts import ContinuousInput, ValueCoupling
from uhgf_jax._learners.hgf.structure import Structure


class _Units(NamedTuple):
    """The size of some input columns, and of their change from one observation to the next."""

    centre: float
    spread: float
    log_step_variance: float


def _inputs(trials: Trials, columns: Iterable[int]) -> np.ndarray:
    return np.reshape(trials.inputs, (len(trials), -1))[:, sorted(columns)]


def _with_other_arms(network: Structure, columns: Iterable[int]) -> list[int]:
    """And the continuous columns whose names differ only by a number: an arm may have been seen once, or never."""
    stems = [isinstance(node, ContinuousInput) and node.name.rstrip("0123456789") for node in network.graph.observed]
    return [column for column, stem in enumerate(stems) if stem in {stems[own] for own in columns}]


def _units(trials: Trials, columns: Iterable[int]) -> _Units:
    inputs = _inputs(trials, columns)
    return _Units(centre(inputs), spread(inputs), float(np.log(step_variance(inputs))))


def _measured_in(network: Structure, node: str) -> dict[int, int]:
    """The continuous input columns whose units a node shares, each with how many drifts lie in between."""
    graph = network.graph
    if node in graph.inputs:
        return {} if graph.is_binary(node) else {graph.columns[node]: 0}
    return {
        column: drifts + (edge.child in graph.states)
        for edge in graph.to_children(node, ValueCoupling)
        if edge.function is None
        for column, drifts in _measured_in(network, edge.child).items()
    }


def _nodes_of(network: Structure, name: str) -> list[str]:
    """The nodes that a parameter belongs to: several if it is tied."""
    kind = network.parameters[name].kind
    return [own.removeprefix(f"{kind}_") for own, source in network.source.items() if source == name]


def _columns_of(network: Structure, name: str) -> dict[int, int]:
    return {
        column: drifts for node in _nodes_of(network, name) for column, drifts in _measured_in(network, node).items()
    }


def _weight(network: Structure, name: str) -> float | None:
    """The inputs predicted for each unit of a parameter's states, if they share its units."""
    columns = _columns_of(network, name)
    if not columns or min(columns.values()):
        return None
    # An input is the weighted sum of its parents.
    child = network.graph.observed[min(columns, key=columns.__getitem__)].name
    edges = network.graph.to_parents(child, ValueCoupling)
    weights = [network.parameters[network.source[f"alpha_{child}_{edge.parent}"]].default for edge in edges]
    return sum(weight for weight, edge in zip(weights, edges, strict=True) if edge.function is None) or 1.0


def _level(network: Structure, name: str, trials: Trials) -> float | None:
    """Where a parameter's states must lie for their inputs to be predicted at their mean."""
    weight = _weight(network, name)
    return None if weight is None else _units(trials, _columns_of(network, name)).centre / weight


def _start(network: Structure, name: str, trials: Trials) -> Any:
    """The default of a `mean0` or an `m`: a number, a distribution, or None if it is not in the inputs' units."""
    if (weight := _weight(network, name)) is None:
        return None
    inputs = _inputs(trials, _with_other_arms(network, _columns_of(network, name)))
    return starting_level(inputs, columns=len(network.graph.observed), weight=weight)


def _default_prior(network: Structure, name: str, trials: Trials) -> Any:
    """A distribution, a fixed number, or None for the network's own default."""
    import numpyro.distributions as dist

    parameter = network.parameters[name]
    if parameter.kind not in ("omega", "variance", "mean0", "variance0"):
        return None
    if parameter.kind == "variance" and network.graph.is_binary(parameter.node):
        return dist.LogNormal(np.log(parameter.default), 1.0)
    if all(map(network.graph.is_binary, network.graph.inputs)):
        return dist.Normal(parameter.default, 4.0) if parameter.kind == "omega" else None
    columns = _columns_of(network, name)
    log_dt = 0.0 if trials.dt is None or parameter.node in network.graph.inputs else float(np.log(np.mean(trials.dt)))
    if parameter.chosen or not columns:
        if parameter.kind == "omega":
            return dist.Normal(parameter.default - (0.0 if parameter.chosen else log_dt), 2.0)
        return dist.LogNormal(np.log(parameter.default), 2.0) if parameter.kind == "variance" else None

    units = _units(trials, _with_other_arms(network, columns) if parameter.kind == "variance0" else columns)
    drifts = min(columns.values())
    # A drift is a change per unit of time, and is expected to be small beside the steps that it adds to.
    log_variance = units.log_step_variance - drifts * (2.0 + 2.0 * log_dt)
    if parameter.kind == "omega":
        return dist.Normal(log_variance - log_dt - 1.0, 3.0)
    if parameter.kind == "variance":
        return dist.LogNormal(log_variance - 1.0, 2.0)
    if parameter.kind == "mean0":
        return _start(network, name, trials)
    variance = float(np.exp(log_variance)) if drifts else units.spread**2
    return starting_size(variance, columns=len(network.graph.observed), power=2)


def default_priors(network: Structure, trials: Trials) -> dict[str, Any]:
    priors = {name: _default_prior(network, name, trials) for name in network.parameters}
    return {name: prior for name, prior in priors.items() if prior is not None}


def weak_prior(network: Structure, name: str, value: float, trials: Trials) -> Any:
    import numpyro.distributions as dist

    parameter = network.parameters[name]
    if parameter.domain == POSITIVE:
        return dist.LogNormal(np.log(value), 1.0)
    if parameter.kind in ("kappa", "alpha"):
        return dist.LogNormal(np.log(value), 0.5) if value > 0 else dist.Normal(value, 0.5)
    if parameter.kind in ("phi", "lambda"):
        return dist.Beta(1.0, 9.0) if parameter.kind == "phi" else dist.Beta(9.0, 1.0)
    columns = [column for column, drifts in _columns_of(network, name).items() if not drifts]
    units = _units(trials, columns) if columns else _Units(value, 1.0, 0.0)
    if parameter.kind == "rho":
        interval = np.mean(1.0 if trials.dt is None else trials.dt)
        return dist.Normal(value, 0.1 * np.exp(0.5 * units.log_step_variance) / interval)
    level = None if parameter.chosen else _start(network, name, trials)
    if isinstance(level, dist.Distribution):
        return level
    return dist.Normal(value if level is None else level, units.spread)


def _departs(network: Structure, priors: Mapping[str, Any], own_name: str, neutral: float) -> bool:
    name = network.source[own_name]
    value = priors.get(name, network.parameters[name].default)
    return not (isinstance(value, Real) and value == neutral)


def resting_levels(network: Structure, priors: Mapping[str, Any], trials: Trials) -> dict[str, Any]:
    """A state that reverts, and is in the data's units, has the same default for `m` as for `mean0`."""
    # A free m must be free for a whole cohort, also for a subject whose own phi is fixed at 0.
    named = priors if len(network.graph.observed) > 1 else {}
    reverting = [
        node
        for node in network.graph.states
        if network.source[f"phi_{node}"] in named or _departs(network, priors, f"phi_{node}", 0.0)
    ]
    names = [name for node in reverting if not network.parameters[name := network.source[f"m_{node}"]].chosen]
    return {name: level for name in names if (level := _start(network, name, trials)) is not None}


def pulls_towards_zero(network: Structure, priors: Mapping[str, Any], trials: Trials) -> list[str]:
    doubts = []
    for node in network.graph.states:
        name = network.source[f"lambda_{node}"]
        if not _departs(network, priors, f"lambda_{node}", 1.0) or _departs(network, priors, f"rho_{node}", 0.0):
            continue
        level = _level(network, name, trials)
        if level is not None and abs(level) > 2.0 * _units(trials, _columns_of(network, name)).spread:
            doubts.append(
                f"{name} pulls beliefs towards 0, which is far from the inputs. "
                "To have them revert to the inputs' mean, use phi in its place."
            )
    return doubts
