"""What the toolbox's HGFs share: their nodes, and that a trial without input did not happen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.columns import FRACTION, Column
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import require_choice
from uhgf_jax._spelling import argument
from uhgf_jax.kernels._elementary import log_sigmoid, normal_log_density, reciprocal, sigmoids
from uhgf_jax.toolbox._priors import _Stock
from uhgf_jax.toolbox._wording import learner_description

_ERRORS = ("prediction_error", "volatility_prediction_error", "precision_weighted_prediction_error", "learning_rate")


def stale_error() -> str:
    return (
        "The unbounded update takes its first error at the volatility's previous mean, where the paper has the "
        "predicted one. That matters when the volatility drifts or reverts. "
        f"The native {argument('update', 'uhgf')} follows the paper."
    )


class _StockLearner(_Stock, Learner):
    _NAMES: ClassVar[tuple[str, ...]]
    _skips = True
    _untested = False

    @property
    def _description(self) -> str:
        return learner_description(getattr(self, "name", self._NAMES[0]), vars(self))

    @property
    def _columns(self) -> tuple[Column, ...]:
        """The toolbox's binary updates are plain arithmetic in the input, so they take fractions."""
        return tuple(one._replace(values=one.values and FRACTION) for one in super()._columns)

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        return self._stated_priors(trials)


def known(value: Array) -> Array:
    """A missing input as 0, for a step whose result is then discarded."""
    return jnp.where(jnp.isnan(value), 0.0, value)


def pick(conditions: Sequence[Array], options: Sequence[Any]) -> Any:
    """The option whose condition holds, leaf by leaf; the first if none does."""
    chosen = options[0]
    for condition, option in zip(conditions[1:], options[1:], strict=True):
        chosen = jax.tree.map(
            lambda new, old, at=condition: new if new is old else jnp.where(at, new, old), option, chosen
        )
    return chosen


def win_or_loss(outcome: Array) -> Array:
    """1 for a win, -1 for a loss, and 0 for a fraction or an arm that was not chosen."""
    return jnp.where(outcome == 1, 1.0, jnp.where(outcome == 0, -1.0, 0.0)).astype(outcome.dtype)


def outcome_node(value: Any, prediction: Array) -> NodeBeliefs:
    return NodeBeliefs(value, predicted_mean=prediction, prediction_error=value - prediction)


def input_node(
    value: Array, mean: Array, variance: Array, surprise: Array, rate: Any, logit: Any = None
) -> NodeBeliefs:
    error, surprise, rate = (jnp.where(jnp.isnan(value), 0.0, x) for x in (known(value) - mean, surprise, rate))
    return NodeBeliefs(value, None, mean, variance, error, None, None, rate, surprise, logit)


def cross_entropy(value: Array, logit: Array) -> Array:
    return -(value * log_sigmoid(logit) + (1.0 - value) * log_sigmoid(-logit))


def share_moved(target: Array, before: Array, after: Array) -> Array:
    telling = jnp.abs(target - before) > jnp.finfo(before.dtype).eps
    return jnp.where(telling, (after - before) * reciprocal(jnp.where(telling, target - before, 1.0)), 0.0)


def binary_node(value: Array, logit: Array, logit_after: Array) -> NodeBeliefs:
    p, q = sigmoids(logit)
    rate = share_moved(known(value), p, sigmoids(logit_after)[0])
    return input_node(value, p, p * q, cross_entropy(known(value), logit), rate, logit)


def continuous_node(value: Array, state: NodeBeliefs, noise: Any, scored_variance: Array) -> NodeBeliefs:
    surprise = -normal_log_density(known(value) - state.predicted_mean, scored_variance)
    return input_node(value, state.predicted_mean, state.predicted_variance + noise, surprise, state.learning_rate)


@dataclass(frozen=True)
class _Filter(_StockLearner):
    """A subclass names its nodes, and gives them after one trial as if it had an input."""

    name: str

    _draws_from_predictions = False

    def __post_init__(self) -> None:
        require_choice("toolbox model", self.name, self._NAMES)

    def _settle(self, option: str, default: Any) -> None:
        if getattr(self, option) is None:
            object.__setattr__(self, option, default)

    @property
    def _update(self) -> str:
        return self.name.partition("_")[0]

    @property
    def _states(self) -> dict[str, str]:
        """Each Gaussian state, to the ending of its parameters' names."""
        raise NotImplementedError

    @property
    def _outcomes(self) -> tuple[str, ...]:
        """The nodes that have a value and a prediction of it, but no variance."""
        return ()

    def _first_outcome(self, name: str, values: Params) -> Any:
        return 0.5

    def _advance(self, values: Params, previous: Beliefs, trial: Trials) -> Mapping[str, NodeBeliefs]:
        raise NotImplementedError

    def _suits(self, trial: Trials) -> Any:
        return True

    def _draw(self, values: Params, nodes: Mapping[str, NodeBeliefs], trial: Trials, key: Array) -> Array:
        inputs = [nodes[name] for name in self.input_names]
        mean, variance = (
            jnp.stack([u.predicted_mean for u in inputs]),
            jnp.stack([u.predicted_variance for u in inputs]),
        )
        if self.binary_inputs[0]:
            return jax.random.bernoulli(key, mean)
        return mean + jnp.sqrt(variance) * jax.random.normal(key, mean.shape, mean.dtype)

    @property
    def input_names(self) -> tuple[str, ...]:
        return ("u",)

    @property
    def _node_names(self) -> tuple[str, ...]:
        return (*self.input_names, *self._outcomes, *self._states)

    @property
    def _scores_inputs(self) -> bool:
        return True

    def _example_covariates(self) -> dict[str, list[float]]:
        return {}

    def _peeks(self, values: Params, trials: Trials) -> bool:
        return False

    def _initial_nodes(self, values: Params, dtype: Any) -> dict[str, NodeBeliefs]:
        zero, nodes = jnp.zeros((), dtype), {}
        for name, binary in zip(self.input_names, self.binary_inputs, strict=True):
            nodes[name] = input_node(zero + jnp.nan, zero, zero, zero, zero, zero if binary else None)
        for name in self._outcomes:
            nodes[name] = outcome_node(*[zero + self._first_outcome(name, values)] * 2)
        for name, ending in self._states.items():
            mean, variance = zero + values[f"mean0_{ending}"], zero + values[f"variance0_{ending}"]
            nodes[name] = NodeBeliefs(mean, variance, mean, variance, zero, zero, zero, zero)
        return nodes

    def _step(self, values: Params, beliefs: Beliefs, trial: Trials) -> tuple[dict[str, NodeBeliefs], Array]:
        dtype, skipped = trial.inputs.dtype, jnp.all(jnp.isnan(trial.inputs))
        nodes = jax.tree.map(lambda x: jnp.asarray(x, dtype), dict(self._advance(values, beliefs, trial)))
        valid = skipped | self._suits(trial)
        for name in (*self._outcomes, *self._states):
            kept = {"mean": beliefs[name].mean, "variance": beliefs[name].variance} | dict.fromkeys(_ERRORS, 0.0)
            new = {field: getattr(nodes[name], field) for field in kept}
            changes = {field: jnp.where(skipped, kept[field], x) for field, x in new.items() if x is not None}
            node = nodes[name] = replace(nodes[name], **changes)
            if name in self._states:
                valid &= (node.variance > 0) & (jnp.abs(node.mean) + node.variance < jnp.inf)
        return nodes, valid

    def _draw_inputs(
        self, values_on: Callable[[Trials], Params], trials: Trials, key: Array
    ) -> tuple[Array, dict[str, Array]]:
        def gathered(nodes: Mapping[str, NodeBeliefs]) -> Beliefs:
            return Beliefs(self._node_names, tuple(nodes[name] for name in self._node_names), None)

        def first(trial: Trials) -> Beliefs:
            return gathered(self._initial_nodes(values_on(trial), trials.inputs.dtype))

        def advance(beliefs: Beliefs, row: tuple[Trials, Array]) -> tuple[Beliefs, Array]:
            trial, values = row[0], values_on(row[0])
            if trial.reset is not None:
                beliefs = pick([~trial.reset, trial.reset], [beliefs, first(trial)])
            drawn = self._draw(values, self._advance(values, beliefs, trial), trial, row[1])
            drawn = drawn.astype(trial.inputs.dtype).reshape(trial.inputs.shape)
            trial.inputs = jnp.where(jnp.isnan(trial.inputs), jnp.nan, drawn)
            return gathered(self._step(values, beliefs, trial)[0]), trial.inputs

        start = first(jax.tree.map(lambda column: column[0], trials))
        return lax.scan(advance, start, (trials, jax.random.split(key, len(trials))))[1], {}
