"""How a network's parameters and edges turn parents' beliefs into what is expected of their children."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from uhgf_jax import kernels
from uhgf_jax._learners.hgf.parts import ValueCoupling, VolatilityCoupling
from uhgf_jax._learners.parameters import Params
from uhgf_jax.kernels import Gaussian
from uhgf_jax.kernels._elementary import log, saturating_exp, total

if TYPE_CHECKING:
    from uhgf_jax._learners.hgf.network import Network


def _is_zero(value: Any) -> bool:
    """True of a default that was not overridden, whose term can be left out of the compiled step."""
    return isinstance(value, float) and value == 0.0


def slope_and_bend(edge: ValueCoupling, x: Array) -> tuple[Any, Any]:
    if edge.function is None:
        return 1.0, 0.0
    return jax.value_and_grad(jax.grad(edge.function))(x)


class Couplings:
    """A network with every parameter's value, the states as they stand, and the time step to come."""

    def __init__(self, network: Network, params: Params, previous: dict[str, Gaussian], dt: Any) -> None:
        self.network, self.graph, self.params = network, network._graph, params
        self.previous, self.dt = previous, 1.0 if dt is None else dt
        self.log_dt = 0.0 if dt is None else log(dt)

    def param(self, kind: str, *owners: str) -> Any:
        return self.params[self.network._source["_".join([kind, *owners])]]

    def coupled_sum(self, child: str, beliefs: dict[str, Gaussian]) -> Any:
        return total(
            [
                self.param("alpha", child, edge.parent) * (edge.function or (lambda x: x))(beliefs[edge.parent].mean)
                for edge in self.graph.to_parents(child, ValueCoupling)
            ]
        )

    def coupled_variance(self, child: str, beliefs: dict[str, Gaussian]) -> Array:
        terms = []
        for edge in self.graph.to_parents(child, ValueCoupling):
            mean, variance = beliefs[edge.parent]
            slope = self.param("alpha", child, edge.parent) * slope_and_bend(edge, mean)[0]
            terms.append(slope * slope * variance)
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

    def noise_variance(self, name: str, dtype: Any) -> Array:
        if self.graph.to_parents(name, VolatilityCoupling):
            return saturating_exp(self.log_variance(name))
        return jnp.asarray(self.param("variance", name), dtype)
