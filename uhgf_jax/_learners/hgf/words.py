"""A network and its parameters in plain English, for a study's report."""

from collections import Counter

from uhgf_jax._learners.base.component import in_words
from uhgf_jax._learners.hgf.parts import (
    BinaryInput,
    CategoricalInput,
    ContinuousInput,
    NoisyBinaryInput,
    SoftBinaryInput,
    VolatilityCoupling,
)
from uhgf_jax._learners.hgf.structure import Structure

_OF_STATES = {
    "mean0": "the belief about {node} before the first trial and after a reset",
    "variance0": "how uncertain the first belief about {node} is: its variance",
    "omega": "how fast {topic} is believed to change: the log variance of a step of {node}",
    "rho": "the steady drift of {node} per unit of time",
    "lambda": "the share of {node} that carries over to the next trial",
    "phi": "how fast {node} reverts to its resting level",
    "m": "the resting level to which {node} reverts",
    "alpha": "the weight of {parent} in the drift of {node}",
    "kappa": "how strongly {parent} sets the volatility of {node}",
}
_OF_INPUTS = {
    "variance": "how noisy {node} is believed to be: its noise variance",
    "omega": "how noisy {node} is believed to be: its log noise variance while its noise states are at 0",
    "eta0": "the mean signal of {node} after an outcome of 0",
    "eta1": "the mean signal of {node} after an outcome of 1",
    "alpha": "the weight of {parent} in the prediction of {node}",
    "kappa": "how strongly {parent} sets the noise of {node}",
}
_INPUTS = {
    ContinuousInput: "continuous input",
    BinaryInput: "binary input",
    SoftBinaryInput: "probabilistic binary input",
    NoisyBinaryInput: "noisy binary input",
}
_UPDATES = {
    "uhgf": "the unbounded volatility update (Mathys et al. 2026)",
    "refined": "uhgf-jax's refinement of the unbounded volatility update (Mathys et al. 2026)",
    "ehgf": "the enhanced HGF's volatility update",
    "classic": "the classic volatility update",
}
_BINARY_UPDATES = {
    "standard": "the standard binary update",
    "mode": "uhgf-jax's exact-mode binary update",
    "joint": "uhgf-jax's joint-mode update of categories",
}


def _named(nodes: list[str]) -> str:
    first, *others = nodes = list(dict.fromkeys(nodes))
    if not others:
        return first
    return "each of " + (in_words(nodes) if len(nodes) < 5 else f"{first}, ..., {others[-1]}")


def _topic(network: Structure, state: str) -> str:
    """What a state stands for."""
    edge = next((edge for edge in network.graph.edges if edge.parent == state), None)
    if edge is None:
        return "a hidden state"
    if edge.child in network.graph.states:
        return "volatility" if isinstance(edge, VolatilityCoupling) else "a trend"
    if isinstance(edge, VolatilityCoupling):
        return "the input's noise"
    return "an outcome's probability" if network.graph.is_binary(edge.child) else "the input's mean"


def meanings(network: Structure) -> dict[str, str]:
    owners: dict[str, list[tuple[str, str]]] = {name: [] for name in network.parameters}
    edges = {
        f"{'kappa' if isinstance(edge, VolatilityCoupling) else 'alpha'}_{edge.child}_{edge.parent}": edge
        for edge in network.graph.edges
    }
    for own, name in network.source.items():
        edge = edges.get(own)
        owners[name].append((edge.child, edge.parent) if edge else (own.partition("_")[2], ""))
    lines = {}
    for name, pairs in owners.items():
        # A tied parameter may serve nodes with different roles.
        roles: dict[str, list[tuple[str, str]]] = {}
        for node, parent in pairs:
            line = (_OF_STATES if node in network.graph.states else _OF_INPUTS)[network.parameters[name].kind]
            roles.setdefault(line.replace("{topic}", _topic(network, node)), []).append((node, parent))
        lines[name] = "; also ".join(
            line.format(node=_named([node for node, _ in own]), parent=_named([parent for _, parent in own]))
            for line, own in roles.items()
        )
    return lines


def description(network: Structure) -> str:
    graph = network.graph
    kinds = Counter(_INPUTS[type(node)] for node in graph.observed if not isinstance(node, CategoricalInput))
    inputs = [f"{count} {kind}s" if count > 1 else f"a {kind}" for kind, count in kinds.items()]
    inputs += [f"{'transitions among ' * table.transitions}{table.categories} categories" for table in graph.tables]
    states = f"the state{'s' * (len(graph.states) > 1)} {in_words(graph.states)}"
    traits = [states if len(graph.states) < 5 else f"{len(graph.states)} states"]
    traits += [_UPDATES[network.update]] * any(isinstance(edge, VolatilityCoupling) for edge in graph.edges)
    rule = "mode" if network.binary_update == "joint" and not graph.tables else network.binary_update
    traits += [_BINARY_UPDATES[rule]] * any(map(graph.is_binary, graph.inputs))
    traits += ["noise given for each trial"] * any(getattr(node, "noise", None) for node in graph.observed)
    traits += ["missing trials skipped"] * network.skips
    return f"a Hierarchical Gaussian Filter (Mathys et al. 2011) of {in_words(inputs)}, with {in_words(traits)}"
