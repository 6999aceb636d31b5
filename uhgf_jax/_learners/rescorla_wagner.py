"""The delta-rule learner that HGFs are usually compared with."""

from dataclasses import dataclass

from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._learners.parameters import REAL, UNIT_INTERVAL, Parameter
from uhgf_jax._messages import require_choice, require_count


@dataclass(frozen=True)
class RescorlaWagner:
    """A learner with a fixed rate: `value += learning_rate (input - value)`, from `value0`.

    Its nodes are the input `u` and the state `value`; with several arms, `u<i>` and `value<i>`.
    A missing input leaves its value as it was.

    Args:
        arms: The number of input columns: inputs are `(trials,)` or `(trials, arms)`.
        rewards: "binary" or "continuous".
    """

    arms: int = 1
    rewards: str = "binary"

    def __post_init__(self) -> None:
        require_count("arms", self.arms)
        require_choice("rewards", self.rewards, ("binary", "continuous"))

    @property
    def _parameters(self) -> dict[str, Parameter]:
        start = (0.5, UNIT_INTERVAL) if self.rewards == "binary" else (0.0, REAL)
        return {
            "learning_rate": Parameter(0.3, UNIT_INTERVAL, "learning_rate"),
            "value0": Parameter(*start, "value0"),
        }

    @property
    def default_params(self) -> dict[str, float]:
        """Every parameter's name and default value."""
        return {name: parameter.default for name, parameter in self._parameters.items()}

    @property
    def input_names(self) -> tuple[str, ...]:
        """The input nodes, in the order of the input columns."""
        return ("u",) if self.arms == 1 else tuple(f"u{arm}" for arm in range(self.arms))

    @property
    def binary_inputs(self) -> tuple[bool, ...]:
        """For each input column, whether it is binary."""
        return (self.rewards == "binary",) * self.arms


Learner = Network | RescorlaWagner
