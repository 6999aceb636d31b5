"""The nodes and edges that networks are made of."""

from collections.abc import Callable
from dataclasses import dataclass

from jax import Array

from uhgf_jax._messages import require_count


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
class _Measured(Node):
    noise: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.noise is None or isinstance(self.noise, str)):
            raise TypeError(
                f"noise takes the name of a covariate that holds each trial's noise variance, not {self.noise!r}. "
                f"For one variance throughout, leave it out and set the parameter variance_{self.name}."
            )


@dataclass(frozen=True)
class ContinuousInput(_Measured):
    """A column of inputs: the weighted sum of its value parents plus Gaussian noise.

    The noise has the parameter `variance_name`, or `omega_name` if the input has volatility parents.

    Args:
        noise: A covariate that holds each trial's noise variance, in place of a parameter.
    """


@dataclass(frozen=True)
class BinaryInput(Node):
    """A column of 0/1 inputs whose log-odds are the weighted sum of its value parents."""


@dataclass(frozen=True)
class SoftBinaryInput(Node):
    """A column of probabilities u, each counting as u of a 1 and 1 - u of a 0. Otherwise like `BinaryInput`."""


@dataclass(frozen=True)
class NoisyBinaryInput(_Measured):
    """A column of signals of a binary outcome: `Normal(eta1_name, variance_name)` after a 1, `eta0_name` after a 0.

    Its predictions are of the outcome, as for `BinaryInput`. The vaguer a signal, the less is learnt from it.

    Args:
        noise: A covariate that holds each trial's noise variance, in place of `variance_name`.
    """


@dataclass(frozen=True)
class CategoricalInput(Node):
    """A column of codes from 0 to `categories - 1`, with a node for each: `name0`, `name1`, ...

    Edges name those nodes. The categories' probabilities are the softmax of the weighted sums of their value parents.

    Args:
        categories: How many there are.
        transitions: Whether each category has its own probabilities for the next. Edges then name the cells of
            that table: `name0_1` is category 1 after category 0.
    """

    categories: int
    transitions: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("categories", self.categories, least=2)

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}{code}" for code in range(self.categories))

    @property
    def _cells(self) -> tuple[str, ...]:
        """The names that edges use, row after row."""
        if not self.transitions:
            return self._names
        return tuple(f"{row}_{code}" for row in self._names for code in range(self.categories))


@dataclass(frozen=True)
class Category(Node):
    """One cell of a categorical input, as a graph holds it."""

    of: CategoricalInput


NODES = (State, ContinuousInput, BinaryInput, SoftBinaryInput, NoisyBinaryInput, CategoricalInput)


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
