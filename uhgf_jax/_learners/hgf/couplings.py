"""How a network's parameters and edges turn parents' beliefs into what is expected of their children."""

from collections.abc import Callable, Container
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from uhgf_jax import kernels
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.hgf.parts import CategoricalInput, ValueCoupling, VolatilityCoupling
from uhgf_jax._learners.hgf.structure import Structure
from uhgf_jax._messages import unknown_name
from uhgf_jax._spelling import argument, either
from uhgf_jax.kernels import Gaussian
from uhgf_jax.kernels._elementary import ceiling, log, saturating_exp, total


def _is_zero(value: Any) -> bool:
    """True of a default that was not overridden, whose term can be left out of the compiled step."""
    return isinstance(value, float) and value == 0.0


def _each(function: Callable[[Array], Any], x: Array) -> Any:
    """A coupling function is written for a scalar."""
    return jax.vmap(function)(x) if jnp.ndim(x) else function(x)


def slope_and_bend(edge: ValueCoupling, x: Array) -> tuple[Any, Any]:
    if edge.function is None:
        return 1.0, 0.0
    return _each(jax.value_and_grad(jax.grad(edge.function)), x)


def noise_covariate(trials: Trials, name: str) -> Any:
    if name not in trials.covariates:
        mend = either("pass it in Trials(covariates=...)", f"give its column with {argument('covariates')}")
        unknown = unknown_name("covariate", name, trials.covariates)
        raise ValueError(f"{unknown} It holds each trial's noise variance: {mend}.")
    return trials.covariates[name]


class Couplings:
    """A network with every parameter's value, the states as they stand, and the trial to come.

    A name stands for a node, or for a group of siblings whose numbers are vectors.
    """

    def __init__(self, network: Structure, params: Params, previous: dict[str, Gaussian], trial: Trials) -> None:
        self.network, self.siblings, self.graph = network, network.siblings, network.siblings.graph
        self.params, self.previous, self.trial = params, previous, trial
        self.dtype = trial.inputs.dtype
        self.dt: Any = 1.0 if trial.dt is None else trial.dt
        self.log_dt: Any = 0.0 if trial.dt is None else log(trial.dt)

    def param(self, kind: str, *owners: str) -> Any:
        """A vector only if siblings' values may differ."""
        count = len(self.siblings.members(owners[0]))
        rows = zip(*(self.siblings.groups.get(owner, (owner,) * count) for owner in owners), strict=True)
        first, *others = values = [self.params[self.network.source["_".join([kind, *row])]] for row in rows]
        if all(value is first or (type(value) is type(first) is float and value == first) for value in others):
            return first
        return jnp.stack([jnp.asarray(value, self.dtype) for value in values])

    def coupled_sum(self, child: str, beliefs: dict[str, Gaussian]) -> Any:
        terms = []
        for edge in self.graph.to_parents(child, ValueCoupling):
            mean = beliefs[edge.parent].mean
            terms.append(
                self.param("alpha", child, edge.parent) * (_each(edge.function, mean) if edge.function else mean)
            )
        return total(terms)

    def by_cell(self, node: CategoricalInput, value_of: Callable[[str], Any]) -> Array:
        """A vector with an entry for each of a categorical input's cells."""
        values = {name: jnp.asarray(value_of(name)) for name in node._cells if name in self.graph.nodes}
        parts = {name: jnp.broadcast_to(value, self.siblings.shape(name)) for name, value in values.items()}
        return self.siblings.joined(node._cells, parts)

    def cell_levels(self, node: CategoricalInput, beliefs: dict[str, Gaussian]) -> Array:
        return self.by_cell(node, lambda cell: self.coupled_sum(cell, beliefs))

    def cell_weights(self, node: CategoricalInput, parent: str) -> Array:
        """One state's alpha for each cell, and 0 for those that are not its children."""
        children = {edge.child for edge in self.graph.to_children(parent, ValueCoupling)}
        return self.by_cell(node, lambda cell: self.param("alpha", cell, parent) if cell in children else 0.0)

    def coupled_variance(self, child: str, beliefs: dict[str, Gaussian], without: Container[str] = ()) -> Array:
        terms = []
        for edge in self.graph.to_parents(child, ValueCoupling):
            mean, variance = beliefs[edge.parent]
            slope = self.param("alpha", child, edge.parent) * slope_and_bend(edge, mean)[0]
            terms += [slope * slope * variance] * (edge.parent not in without)
        return total(terms)

    def log_variance(self, child: str, without: str | None = None) -> Any:
        """Of a state's step or an input's noise, leaving out one volatility parent's share if asked."""
        shares = [
            self.param("kappa", child, edge.parent) * self.previous[edge.parent].mean
            for edge in self.graph.to_parents(child, VolatilityCoupling)
            if edge.parent != without
        ]
        log_dt = 0.0 if child in self.graph.inputs else self.log_dt
        return total([self.param("omega", child) + log_dt, *shares])

    def predict_state(self, name: str) -> Gaussian:
        previous, phi = self.previous[name], self.param("phi", name)
        rates = [self.param("rho", name), self.coupled_sum(name, self.previous)]
        if not _is_zero(phi):
            rates.append(phi * (self.param("m", name) - previous.mean))
        rates = [rate for rate in rates if not _is_zero(rate)]
        drift = self.dt * total(rates) if rates else 0.0
        log_variance = jnp.asarray(self.log_variance(name), previous.mean.dtype)
        return kernels.predict(previous, log_variance, drift, self.param("lambda", name))

    def given_noise(self, name: str) -> Array | None:
        covariate = getattr(self.graph.nodes[name], "noise", None)
        return None if covariate is None else noise_covariate(self.trial, covariate)

    def noise_variance(self, name: str) -> Array:
        if (given := self.given_noise(name)) is not None:
            # A trial without input need not have one, and then adds no noise to its prediction.
            return jnp.where(given > 0, given, 1.0 / ceiling(given))
        if self.graph.to_parents(name, VolatilityCoupling):
            return saturating_exp(self.log_variance(name))
        return jnp.asarray(self.param("variance", name), self.dtype)
