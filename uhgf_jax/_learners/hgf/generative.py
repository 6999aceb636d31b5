"""Draws hidden states and inputs from the process that a network assumes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.hgf.couplings import Couplings
from uhgf_jax._learners.hgf.parts import Category, NoisyBinaryInput, SoftBinaryInput
from uhgf_jax._learners.hgf.structure import Structure
from uhgf_jax.kernels import Gaussian


class _World(NamedTuple):
    """The hidden states, and each categorical input's last category, seen or not."""

    states: dict[str, Gaussian]
    codes: dict[str, Array]


def _keys(network: Structure, key: Array, name: str, numbers: Mapping[str, int]) -> Array:
    """A node's own key, so that its draws do not depend on whether it is stacked with siblings."""
    own = [numbers[member] for member in network.siblings.members(name)]
    if len(own) == 1:
        return jax.random.fold_in(key, own[0])
    return jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.array(own))


def _standard(draw: Any, keys: Array, dtype: Any) -> Array:
    return jax.vmap(lambda key: draw(key, (), dtype))(keys) if keys.ndim else draw(keys, (), dtype)


def draw_inputs(
    network: Structure, values_on: Callable[[Trials], Params], trials: Trials, key: Array
) -> tuple[Array, dict[str, Array]]:
    """Inputs shaped like those of `trials` and missing where they are, and each state's path."""
    whole, siblings, dtype = network.graph, network.siblings, trials.inputs.dtype
    graph, ranks = siblings.graph, {name: rank for rank, name in enumerate(sorted(whole.nodes))}
    tables = whole.tables

    def normal(key: Array, name: str, belief: Gaussian) -> Gaussian:
        """A draw, as a belief without uncertainty."""
        noise = _standard(jax.random.normal, _keys(network, key, name, ranks), dtype)
        return Gaussian(belief.mean + jnp.sqrt(belief.variance) * noise, jnp.zeros_like(noise))

    def first_world(trial: Trials, key: Array) -> _World:
        param = Couplings(network, values_on(trial), {}, trial).param
        states = {
            name: normal(key, name, Gaussian(param("mean0", name), param("variance0", name))) for name in graph.states
        }
        keys = {node: jax.random.fold_in(key, ranks[node._cells[0]]) for node in tables}
        return _World(states, {node.name: jax.random.randint(keys[node], (), 0, node.categories) for node in tables})

    def observation(couplings: Couplings, name: str, noise_key: Array, outcome_key: Array) -> Array:
        node, level = graph.nodes[name], couplings.coupled_sum(name, couplings.previous)
        if isinstance(node, SoftBinaryInput):
            return jnp.broadcast_to(jax.nn.sigmoid(level), siblings.shape(name))
        if graph.is_binary(name):
            chance = _standard(jax.random.uniform, _keys(network, outcome_key, name, whole.columns), dtype)
            one = chance < jax.nn.sigmoid(level)
            if not isinstance(node, NoisyBinaryInput):
                return one.astype(dtype)
            level = jnp.where(one, couplings.param("eta1", name), couplings.param("eta0", name))
        return normal(noise_key, name, Gaussian(level, couplings.noise_variance(name))).mean

    def advance(before: _World, row: tuple[Trials, Array]) -> tuple[Any, Any]:
        trial, (reset_key, state_key, input_key) = row[0], jax.random.split(row[1], 3)
        if trial.reset is not None:
            before = jax.tree.map(lambda a, b: jnp.where(trial.reset, a, b), first_world(trial, reset_key), before)
        world = _World(dict(before.states), {})
        couplings = Couplings(network, values_on(trial), world.states, trial)
        # Parents go first and are replaced in place, so each child depends on their present values.
        for name in reversed(graph.update_order):
            world.states[name] = normal(state_key, name, couplings.predict_state(name))
        plain = [name for name in graph.inputs if not isinstance(graph.nodes[name], Category)]
        drawn = {name: observation(couplings, name, state_key, input_key) for name in plain}
        for node in tables:
            rows = couplings.cell_levels(node, world.states).reshape(-1, node.categories)
            own_key = jax.random.fold_in(input_key, whole.columns[node._cells[0]])
            code = jax.random.categorical(own_key, rows[before.codes[node.name] if node.transitions else 0])
            world.codes[node.name], drawn[node.name] = code.astype(before.codes[node.name].dtype), code.astype(dtype)
        inputs = siblings.joined([node.name for node in whole.observed], drawn).reshape(trial.inputs.shape)
        if network.skips:
            world = jax.tree.map(lambda a, b: jnp.where(jnp.all(jnp.isnan(trial.inputs)), a, b), before, world)
        means = {name: state.mean for name, state in world.states.items()}
        return world, (jnp.where(jnp.isnan(trial.inputs), jnp.nan, inputs), means)

    first_key, key = jax.random.split(key)
    first = first_world(jax.tree.map(lambda column: column[0], trials), first_key)
    inputs, paths = lax.scan(advance, first, (trials, jax.random.split(key, len(trials))))[1]
    for name in paths.keys() & siblings.groups.keys():
        paths |= zip(siblings.groups[name], jnp.unstack(paths[name], axis=-1), strict=True)
    return inputs, paths
