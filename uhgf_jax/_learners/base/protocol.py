"""The protocol of learners."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from jax import Array

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base import running
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.columns import BINARY, Column
from uhgf_jax._learners.base.component import Component
from uhgf_jax._learners.base.definitions import layout_of
from uhgf_jax._learners.base.parameters import Params


class Learner(Component):
    """Base class of learners. A subclass sets `default_params` and defines `init`, `predict` and `update`.

    The library does the rest: resets, missing trials, padding, batches and gradients. Write the methods with
    `jax.numpy`. Each entry of the state becomes a node, with `predicted_mean` before the trial and `mean` after
    it; a vector `value` becomes `value0`, `value1`, ... The inputs' nodes are `u`, or `u0`, `u1`, ...

    Attributes:
        default_params: Each parameter's name and default value.
        positive: The names of those that must be positive.
        unit_interval: The names of those that must lie between 0 and 1.
        meanings: A parameter's name to a line that explains it, for a study's report.
        updates_on_missing: If true, `update` is also called on trials whose inputs are all missing (NaN).
            Otherwise the state stays as it was.
    """

    updates_on_missing: bool = False

    def init(self, params: Params) -> Mapping[str, Any]:
        """The state before the first trial and after a reset: name to a float, or to a vector of them."""
        raise NotImplementedError("init(self, params)")

    def predict(self, params: Params, state: Mapping[str, Any], trial: Trials) -> Any:
        """The distribution of the coming input, or a tuple with one for each input column.

        A NumPyro distribution will do; a Bernoulli one makes the input binary. `trial` is as for `update`,
        but its inputs and responses are still unknown (NaN).
        """
        raise NotImplementedError("predict(self, params, state, trial)")

    def update(self, params: Params, state: Mapping[str, Any], trial: Trials) -> Mapping[str, Any]:
        """The state after a trial, with the names and shapes that `init` gave.

        `trial` has `inputs` (a scalar, or `(columns,)` with NaN where missing), `dt`, `reset`, `covariates` and
        `responses`: this trial's own, shaped likewise, and in a simulation the simulated one.
        """
        raise NotImplementedError("update(self, params, state, trial)")

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        """Name to NumPyro distribution (free) or number (fixed), for one subject's trials.

        Unless overridden: Normal(default, 1); LogNormal(log default, 1) if the parameter is positive; and
        Beta(1 + 2 default, 3 - 2 default), whose mode is the default, if it lies between 0 and 1.
        """
        return self._priors_about_defaults()

    @property
    def input_names(self) -> tuple[str, ...]:
        """The input nodes, in the order of the input columns."""
        return layout_of(self).inputs

    @property
    def binary_inputs(self) -> tuple[bool, ...]:
        """For each input column, whether it is binary."""
        return layout_of(self).binary

    # The rest is what the library calls, by caller. A learner that is more than three methods overrides it.

    # The filter. `values` holds every parameter, as `_on_trial` gives them.
    _stacked: Mapping[str, tuple[str, ...]] = {}  # each node that is a vector, to those it stands for, itself first

    @property
    def _node_names(self) -> tuple[str, ...]:
        return self.input_names + layout_of(self).state_nodes

    def _initial_nodes(self, values: Params, dtype: Any) -> dict[str, NodeBeliefs]:
        """Shaped like the result of `_step`, with zeros for whatever a first trial has yet to give."""
        return running.initial_nodes(self, values, dtype)

    def _step(self, values: Params, beliefs: Beliefs, trial: Trials) -> tuple[dict[str, NodeBeliefs], Array]:
        """Every node after one trial, and whether they make sense."""
        return running.step(self, values, beliefs, trial)

    # Pairing with data and a response model.
    @property
    def _plain(self) -> Learner:
        """The learner beneath any `vary`."""
        return self

    @property
    def _columns(self) -> tuple[Column, ...]:
        """The columns of `Trials.inputs`. A categorical one lies beneath several of `input_names`."""
        pairs = zip(self.input_names, self.binary_inputs, strict=True)
        return tuple(Column(name, BINARY if binary else None) for name, binary in pairs)

    def _check_inputs(self, inputs: Any) -> None:
        """Refuse concrete inputs, `(trials, columns)`, that this learner cannot take."""

    def _suited_to(self, inputs: Any) -> Learner:
        """A learner that gives the same results for these concrete inputs, `(..., columns)`, perhaps faster."""
        return self

    # Likelihoods and simulation.
    _skips: bool = False  # a trial without input did not happen, so its response is not scored
    _untested: bool = True  # the user's, so it may be wrong, or compute with the NaN of a missing input

    @property
    def _reads_responses(self) -> bool:
        return self._untested and type(self).update is not Learner.update and layout_of(self).reads_responses

    @property
    def _scores_inputs(self) -> bool:
        return layout_of(self).has_density

    def _draw_inputs(
        self, values_on: Callable[[Trials], Params], trials: Trials, key: Array
    ) -> tuple[Array, dict[str, Array]]:
        """Inputs shaped like those of `trials` and missing where they are, and the paths of any hidden states."""
        return running.draw_inputs(self, values_on, trials, key), {}

    # The warnings of fits and samplers.
    _log_odds_states: tuple[str, ...] = ()  # those that can run away
    _runaway_advice: str = ""
    _has_cliffs: bool = False  # the likelihood drops steeply in places, which defeats gradients

    # `check_model` and the diagram.
    _draws_from_predictions: bool = True  # `_draw_inputs` draws from exactly what scores inputs

    def _example_covariates(self) -> dict[str, list[float]]:
        return {name: [0.0, 1.0] for name in layout_of(self).covariates}

    def _peeks(self, values: Params, trials: Trials) -> bool:
        """Whether `predict` would use the inputs, if it were shown them."""
        return running.peeks(self, values, trials)

    @property
    def _links(self) -> list[tuple[str, str, str]]:
        """(child, parent, kind), children first."""
        return running.links(self)
