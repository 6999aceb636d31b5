"""A network as plain data, which the step, the priors and the generative model read."""

from typing import NamedTuple

from uhgf_jax._learners.base.parameters import Parameter
from uhgf_jax._learners.hgf.graph import Graph
from uhgf_jax._learners.hgf.siblings import Siblings


class Structure(NamedTuple):
    graph: Graph
    siblings: Siblings
    parameters: dict[str, Parameter]
    source: dict[str, str]  # a node's or edge's own parameter, to the one that supplies it
    update: str
    binary_update: str
    skips: bool
    one_input_a_trial: bool = False  # as in a bandit: a shared parent then has one child to weigh
