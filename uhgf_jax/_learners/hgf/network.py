"""The static description of a Hierarchical Gaussian Filter."""

from collections.abc import Callable, Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.columns import BINARY, PROBABILITY, Column, codes
from uhgf_jax._learners.base.parameters import Parameter, Params
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._learners.hgf import generative, priors, step, words
from uhgf_jax._learners.hgf.couplings import noise_covariate
from uhgf_jax._learners.hgf.graph import Graph
from uhgf_jax._learners.hgf.options import OPTIONS
from uhgf_jax._learners.hgf.parameters import network_parameters
from uhgf_jax._learners.hgf.parts import (
    BinaryInput,
    CategoricalInput,
    Category,
    ContinuousInput,
    Edge,
    Node,
    SoftBinaryInput,
    ValueCoupling,
    VolatilityCoupling,
)
from uhgf_jax._learners.hgf.siblings import Siblings
from uhgf_jax._learners.hgf.structure import Structure
from uhgf_jax._messages import listing, require_choice
from uhgf_jax._spelling import argument


def _column(node: Node) -> Column:
    if isinstance(node, CategoricalInput):
        return Column(node.name, codes(node.categories))
    return Column(
        node.name,
        BINARY if isinstance(node, BinaryInput) else PROBABILITY if isinstance(node, SoftBinaryInput) else None,
    )


def _shown(node: Node) -> tuple[str, ...]:
    """A node's names among the beliefs."""
    return node._names if isinstance(node, CategoricalInput) else (node.name,)


class Network(Learner):
    """Nodes, the edges between them, and the rules that update them. Immutable and hashable.

    Args:
        nodes: `State` nodes, and inputs: `ContinuousInput`, `BinaryInput`, `NoisyBinaryInput`, `SoftBinaryInput`
            and `CategoricalInput`. The data have a column for each input, in this order.
        edges: `ValueCoupling` and `VolatilityCoupling` edges.
        update: The volatility update: "uhgf" (unbounded), "refined" (the same, without its climb in the
            absence of evidence), "ehgf" or "classic" (which can break down).
        on_missing: On a trial with every input missing, "predict" lets time pass; "skip" leaves
            beliefs as they were and leaves the trial's response unscored, as the MATLAB toolbox does.
        binary_update: "standard" (the published one-step update), "mode" (each state's exact posterior mode) or
            "joint" (as "mode", but the states of a categorical input move to their joint mode).
        defaults: Parameter values to use where `params` gives none.
        tied: A shared name to the parameters that it replaces, as in `{"omega_arm": ["omega_a", "omega_b"]}`.
    """

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]
    update: str  # type: ignore[assignment]  # a Network is more than a Learner's three methods
    on_missing: str
    binary_update: str
    _structure: Structure
    _key: tuple[Any, ...]

    def __init__(
        self,
        nodes: Iterable[Node],
        edges: Iterable[Edge],
        update: str = "uhgf",
        on_missing: str = "predict",
        binary_update: str = "standard",
        *,
        defaults: Mapping[str, float] | None = None,
        tied: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        options = {"update": update, "on_missing": on_missing, "binary_update": binary_update}
        for option, value in options.items():
            require_choice(option, value, OPTIONS[option])
        nodes, edges = tuple(nodes), tuple(edges)
        graph = Graph(nodes, edges)
        if binary_update != "standard":
            graph.check_for_exact_modes(binary_update)
        parameters, source = network_parameters(graph, tied or {}, defaults or {})
        functions = tuple(getattr(edge, "function", None) for edge in edges)
        links = [(type(edge).__name__, edge.child, edge.parent) for edge in edges]
        # Text, since Python hashes a string only once, and never pickles that hash.
        key = repr((nodes, links, options, parameters, source)), functions if any(functions) else ()
        structure = Structure(graph, Siblings(graph), parameters, source, update, binary_update, on_missing == "skip")
        vars(self).update(options, nodes=nodes, edges=edges, _structure=structure, _key=key)

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        """Every parameter's name and default value."""
        return {name: parameter.default for name, parameter in self._parameters.items()}

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        """Every parameter's name, and a line that explains it."""
        return words.meanings(self._structure)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The input nodes, in the order of the input columns. A categorical column has one for each category."""
        return tuple(name for node in self._graph.observed for name in _shown(node))

    @property
    def binary_inputs(self) -> tuple[bool, ...]:
        """For each of `input_names`, whether what it predicts is binary."""
        return tuple(not isinstance(node, ContinuousInput) for node in self._graph.observed for _ in _shown(node))

    def default_priors(self, trials: Trials) -> dict[str, Any]:
        """Name to NumPyro distribution (free) or number (fixed), in the units of one subject's trials."""
        return priors.default_priors(self._structure, trials)

    _untested = False
    _scores_inputs = True
    _draws_from_predictions = False

    @property
    def _graph(self) -> Graph:
        return self._structure.graph

    @property
    def _parameters(self) -> dict[str, Parameter]:
        return self._structure.parameters

    @property
    def _skips(self) -> bool:  # type: ignore[override]
        return self._structure.skips

    @property
    def _node_names(self) -> tuple[str, ...]:
        return tuple(name for node in self.nodes for name in _shown(node))

    @property
    def _columns(self) -> tuple[Column, ...]:
        return tuple(map(_column, self._graph.observed))

    @property
    def _stacked(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        return self._structure.siblings.stacked

    @property
    def _links(self) -> list[tuple[str, str, str]]:
        edges = sorted(self.edges, key=lambda edge: self._graph.update_order.index(edge.parent))
        shown = {cell: name for node in self._graph.tables for cell, name in zip(node._cells, cycle(node._names))}
        kinds = {ValueCoupling: "value", VolatilityCoupling: "volatility"}
        return [(shown.get(edge.child, edge.child), edge.parent, kinds[type(edge)]) for edge in edges]

    @property
    def _log_odds_states(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(edge.parent for edge in self._graph.edges if self._graph.is_binary(edge.child))

    @property
    def _runaway_advice(self) -> str:  # type: ignore[override]
        volatile = any(self._graph.to_parents(name, VolatilityCoupling) for name in self._log_odds_states)
        causes = []
        if volatile and self.update == "uhgf":
            mend = argument("update", "refined")
            causes.append(f"The published volatility update climbs without evidence; {mend} mends that.")
        if self._graph.tables and self.binary_update != "joint":
            mend = argument("binary_update", "joint")
            causes.append(f"Categories that are updated one by one overshoot together; {mend} mends that.")
        elif self._has_cliffs:
            mend = argument("binary_update", "mode")
            causes.append(f"The standard binary step overshoots at high volatility; {mend} mends that.")
        return " ".join(causes)

    @property
    def _has_cliffs(self) -> bool:  # type: ignore[override]
        return bool(self._log_odds_states) and self.binary_update == "standard"

    def _example_covariates(self) -> dict[str, list[float]]:
        return {name: [0.01, 0.1, 0.5] for node in self.nodes if (name := getattr(node, "noise", None))}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        for column, node in enumerate(self._graph.observed):
            if not (name := getattr(node, "noise", None)) or is_traced(trials):
                continue
            if not np.any(seen := ~np.isnan(trials.inputs.reshape(len(trials), -1)[:, column])):
                continue
            noise, what = noise_covariate(trials, name), f"The covariate {name!r}"
            if labels := trials.levels.get(name):
                mend = f"Give each label its noise variance with {argument('codes', ...)}."
                raise ValueError(f"{what} is text ({listing(labels, 6)}). {mend}")
            mend = "It is the input's noise variance: give a positive number on every trial that has an input."
            refuse_where((seen & np.isnan(noise)) | (noise <= 0), noise, what, mend)

    def _peeks(self, values: Params, trials: Trials) -> bool:
        return False

    def _suited_to(self, inputs: Any) -> Learner:
        kinds: list[Any] = [VolatilityCoupling] + [ValueCoupling] * (self.binary_update != "standard")
        states = self._structure.siblings.graph.states
        gains = any(self._graph.has_separate_children(name, kind) for name in states for kind in kinds)
        gains |= any(map(self._structure.siblings.has_own_columns, states))
        if not gains or len(self._graph.observed) == 1 or np.any(np.sum(~np.isnan(inputs), axis=-1) > 1):
            return self
        suited = object.__new__(type(self))
        structure = self._structure._replace(one_input_a_trial=True)
        vars(suited).update(vars(self), _structure=structure, _key=(*self._key, "one input a trial"))
        return suited

    def _initial_nodes(self, values: Params, dtype: Any) -> dict[str, NodeBeliefs]:
        return step.initial_nodes(self._structure, values, dtype)

    def _step(self, values: Params, beliefs: Beliefs, trial: Trials) -> tuple[dict[str, NodeBeliefs], Array]:
        return step.step(self._structure, values, beliefs, trial)

    def _draw_inputs(
        self, values_on: Callable[[Trials], Params], trials: Trials, key: Array
    ) -> tuple[Array, dict[str, Array]]:
        return generative.draw_inputs(self._structure, values_on, trials, key)

    def _weak_prior(self, name: str, value: float, trials: Trials) -> Any:
        return priors.weak_prior(self._structure, name, value, trials)

    def _implied_values(self, given: Mapping[str, Any], trials: Trials) -> dict[str, Any]:
        return priors.resting_levels(self._structure, given, trials)

    def _doubts(self, learner: Any, given: Mapping[str, Any], trials: Trials) -> list[str]:
        return priors.pulls_towards_zero(self._structure, given, trials)

    @property
    def _description(self) -> str:
        return words.description(self._structure)

    def _arguments(self) -> dict[str, Any]:
        source = self._structure.source
        members = {name: [own for own in source if source[own] == name] for name in self._parameters}
        return {name: getattr(self, name) for name in ("nodes", "edges", *OPTIONS)} | {
            "defaults": {name: parameter.default for name, parameter in self._parameters.items() if parameter.chosen},
            "tied": {name: owns for name, owns in members.items() if owns != [name]},
        }

    def _identity(self) -> Any:
        return self._key

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Network cannot change. Build another with the {name} you want.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        lines = ["Network(" + ", ".join(f"{option}={getattr(self, option)!r}" for option in OPTIONS) + ")"]
        for node in self._graph.nodes.values():
            links = [
                f"value <- {getattr(edge.function, '__name__', 'function')}({edge.parent})"
                if edge.function
                else f"value <- {edge.parent}"
                for edge in self._graph.to_parents(node.name, ValueCoupling)
            ]
            links += [f"volatility <- {edge.parent}" for edge in self._graph.to_parents(node.name, VolatilityCoupling)]
            links += [f"noise <- covariate {noise}"] if (noise := getattr(node, "noise", None)) else []
            kind = f"CategoricalInput {node.of.name}" if isinstance(node, Category) else type(node).__name__
            lines.append(f"  {node.name}: " + ", ".join([kind, *links]))
            if own := [f"{name}={p.default:g}" for name, p in self._parameters.items() if p.node == node.name]:
                lines.append("      " + " ".join(own))
        lines += [f"  {shared} sets {', '.join(members)}" for shared, members in self._arguments()["tied"].items()]
        return "\n".join(lines)
