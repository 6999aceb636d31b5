"""The usual architectures. A preset only builds a graph; one filter runs them all."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._learners.hgf.parts import (
    BinaryInput,
    ContinuousInput,
    Edge,
    Node,
    State,
    ValueCoupling,
    VolatilityCoupling,
)
from uhgf_jax._messages import require_choice, require_count

# The MATLAB HGF Toolbox's defaults for the log-odds level and for the volatility levels above it.
_LOG_ODDS_DEFAULTS = {"mean0": 0.0, "variance0": 0.1, "omega": -3.0}
_VOLATILITY_DEFAULTS = {"mean0": 1.0, "variance0": 1.0, "omega": -6.0}


def _chain(names: list[str]) -> tuple[list[Node], list[Edge]]:
    return [State(name) for name in names], [VolatilityCoupling(*pair) for pair in pairwise(names)]


def _binary_defaults(log_odds: list[str], volatilities: list[str]) -> dict[str, float]:
    return {
        f"{kind}_{name}": value
        for names, defaults in ((log_odds, _LOG_ODDS_DEFAULTS), (volatilities, _VOLATILITY_DEFAULTS))
        for name in names
        for kind, value in defaults.items()
    }


def continuous_hgf(levels: int = 2, **options: Any) -> Network:
    """The HGF for one continuous input `u`, `(trials,)`: `x1` tracks it and `x2`, ... track volatility.

    `options` are those of `Network`. With `levels=1` this is a Kalman filter.
    """
    require_count("levels", levels)
    states, edges = _chain([f"x{level}" for level in range(1, levels + 1)])
    return Network([ContinuousInput("u"), *states], [ValueCoupling("u", "x1"), *edges], **options)


def binary_hgf(levels: int = 3, **options: Any) -> Network:
    """The HGF for one binary input `u`, `(trials,)`: `x2` tracks its log-odds and `x3`, ... track volatility.

    `u` counts as level 1, so `levels=2` has `x2` alone. `options` are those of `Network`.
    """
    require_count("levels", levels, least=2)
    names = [f"x{level}" for level in range(2, levels + 1)]
    states, edges = _chain(names)
    defaults = _binary_defaults(names[:1], names[1:]) | dict(options.pop("defaults", None) or {})
    return Network([BinaryInput("u"), *states], [ValueCoupling("u", "x2"), *edges], defaults=defaults, **options)


def jget_hgf(levels: int = 2, **options: Any) -> Network:
    """The HGF that also learns the noise of its input `u`, `(trials,)`.

    `x1`, `x2`, ... track the mean and its volatility; `n1`, `n2`, ... the log noise variance and its
    volatility. `options` are those of `Network`.
    """
    require_count("levels", levels)
    means, mean_edges = _chain([f"x{level}" for level in range(1, levels + 1)])
    noises, noise_edges = _chain([f"n{level}" for level in range(1, levels + 1)])
    edges = [ValueCoupling("u", "x1"), VolatilityCoupling("u", "n1"), *mean_edges, *noise_edges]
    return Network([ContinuousInput("u"), *means, *noises], edges, **options)


def bandit_hgf(
    arms: int,
    rewards: str = "binary",
    volatility: str = "shared",
    tie: bool | Iterable[str] = True,
    **options: Any,
) -> Network:
    """The HGF for a bandit. Inputs are `(trials, arms)`, with NaN for every arm that was not chosen.

    Arm i has the input `u<i>` and the state `arm<i>`, counting from 0 as choices do.

    Args:
        arms: How many arms.
        rewards: "binary" or "continuous".
        volatility: "shared" (one parent `vol`), "per_arm" (parents `vol<i>`) or "none".
        tie: Which kinds of parameter the arms share: True (all), False, or some such as `["omega"]`.
            A tied name drops the arm's number: `omega_arm`, `kappa_arm_vol`, `variance_u`.
        options: Those of `Network`.
    """
    require_count("arms", arms, least=2)
    require_choice("rewards", rewards, ("binary", "continuous"))
    require_choice("volatility", volatility, ("shared", "per_arm", "none"))
    input_kind = BinaryInput if rewards == "binary" else ContinuousInput
    states = [f"arm{arm}" for arm in range(arms)]
    parents = {"shared": ["vol"] * arms, "per_arm": [f"vol{arm}" for arm in range(arms)], "none": []}[volatility]
    nodes = [*(input_kind(f"u{arm}") for arm in range(arms)), *map(State, dict.fromkeys(states + parents))]
    edges: list[Edge] = [*(ValueCoupling(f"u{arm}", state) for arm, state in enumerate(states))]
    edges += map(VolatilityCoupling, states, parents)

    parameters = Network(nodes, edges)._parameters
    kinds = list(dict.fromkeys(parameter.kind for parameter in parameters.values()))
    tied_kinds = (kinds if tie else []) if isinstance(tie, bool) else [tie] if isinstance(tie, str) else list(tie)
    for kind in tied_kinds:
        require_choice("kind of parameter to tie", kind, kinds)
    tied: dict[str, list[str]] = {}
    for name, parameter in parameters.items():
        owners = [owner.rstrip("0123456789") for owner in name.split("_")[1:]]
        if parameter.kind in tied_kinds:
            tied.setdefault("_".join([parameter.kind, *owners]), []).append(name)
    tied |= options.pop("tied", None) or {}

    shared = {member: name for name, members in tied.items() for member in members}
    preset = _binary_defaults(states, parents) if rewards == "binary" else {}
    defaults = {shared.get(name, name): value for name, value in preset.items()}
    defaults |= options.pop("defaults", None) or {}
    return Network(nodes, edges, defaults=defaults, tied=tied, **options)
