"""Draws hidden states and inputs from the process that a network assumes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.hgf.couplings import Couplings
from uhgf_jax._learners.parameters import Params
from uhgf_jax.kernels import Gaussian

if TYPE_CHECKING:
    from uhgf_jax._learners.hgf.network import Network


def draw_inputs(
    network: Network, values_on: Callable[[Trials], Params], trials: Trials, key: Array
) -> tuple[Array, dict[str, Array]]:
    """Inputs shaped like those of `trials` and missing where they are, and each state's path."""
    graph, dtype = network._graph, trials.inputs.dtype

    def normal(key: Array, name: str, belief: Gaussian) -> Gaussian:
        """A draw, as a belief without uncertainty."""
        noise = jax.random.normal(jax.random.fold_in(key, sorted(graph.nodes).index(name)), (), dtype)
        return Gaussian(belief.mean + jnp.sqrt(belief.variance) * noise, jnp.zeros((), dtype))

    def first_states(trial: Trials, key: Array) -> dict[str, Gaussian]:
        param = Couplings(network, values_on(trial), {}, None).param
        return {
            name: normal(key, name, Gaussian(param("mean0", name), param("variance0", name))) for name in graph.states
        }

    def advance(states: dict[str, Gaussian], row: tuple[Trials, Array]) -> tuple[Any, Any]:
        trial, (reset_key, state_key, input_key) = row[0], jax.random.split(row[1], 3)
        if trial.reset is not None:
            states = jax.tree.map(lambda a, b: jnp.where(trial.reset, a, b), first_states(trial, reset_key), states)
        before, states = states, dict(states)
        couplings = Couplings(network, values_on(trial), states, trial.dt)
        # Parents go first and are replaced in place, so each child depends on their present values.
        for name in reversed(graph.update_order):
            states[name] = normal(state_key, name, couplings.predict_state(name))
        inputs = []
        for column, name in enumerate(graph.inputs):
            level = couplings.coupled_sum(name, states)
            if graph.is_binary(name):
                drawn = jax.random.bernoulli(jax.random.fold_in(input_key, column), jax.nn.sigmoid(level))
            else:
                drawn = normal(state_key, name, Gaussian(level, couplings.noise_variance(name, dtype))).mean
            inputs.append(drawn.astype(dtype))
        observed = jnp.where(jnp.isnan(trial.inputs), jnp.nan, jnp.stack(inputs).reshape(trial.inputs.shape))
        if network._skips:
            states = jax.tree.map(lambda a, b: jnp.where(jnp.all(jnp.isnan(trial.inputs)), a, b), before, states)
        return states, (observed, {name: state.mean for name, state in states.items()})

    first_key, key = jax.random.split(key)
    first = first_states(jax.tree.map(lambda column: column[0], trials), first_key)
    return lax.scan(advance, first, (trials, jax.random.split(key, len(trials))))[1]
