"""The nodes and edges that networks are made of."""

from collections.abc import Callable
from dataclasses import dataclass

from jax import Array


@dataclass(frozen=True)
class Node:
    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.isidentifier():
            raise ValueError(
                f"The node name {self.name!r} cannot be part of a parameter name. "
                "Use letters, digits and underscores, starting with a letter."
            )


@dataclass(frozen=True)
class State(Node):
    """A hidden scalar that follows a Gaussian random walk.

    Its parameters are `mean0`, `variance0`, `omega`, `rho`, `lambda`, `phi` and `m`, each followed by `_name`.
    """


@dataclass(frozen=True)
class ContinuousInput(Node):
    """A column of inputs: the weighted sum of its value parents plus Gaussian noise.

    The noise has the parameter `variance_name`, or `omega_name` if the input has volatility parents.
    """


@dataclass(frozen=True)
class BinaryInput(Node):
    """A column of 0/1 inputs whose log-odds are the weighted sum of its value parents."""


@dataclass(frozen=True)
class ValueCoupling:
    """The parent adds `alpha function(parent)` to a state's drift, or to an input's mean or log-odds.

    Args:
        child: A node's name.
        parent: A state's name.
        function: A twice differentiable JAX function from a scalar to a scalar. Default: the identity.
    """

    child: str
    parent: str
    function: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class VolatilityCoupling:
    """The parent adds `kappa parent` to the log of a state's step variance, or of an input's noise variance.

    Args:
        child: The name of a state or of a continuous input.
        parent: A state's name.
    """

    child: str
    parent: str


Edge = ValueCoupling | VolatilityCoupling
