"""The usual architectures. A preset only builds a graph; one filter runs them all."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._learners.hgf.parts import (
    BinaryInput,
    CategoricalInput,
    ContinuousInput,
    Edge,
    Node,
    NoisyBinaryInput,
    SoftBinaryInput,
    State,
    ValueCoupling,
    VolatilityCoupling,
)
from uhgf_jax._messages import require_choice, require_count
from uhgf_jax._spelling import argument, option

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


def continuous_hgf(levels: int = 2, *, noise: str | None = None, **options: Any) -> Network:
    """The HGF for one continuous input `u`, `(trials,)`: `x1` tracks it and `x2`, ... track volatility.

    With `levels=1` this is a Kalman filter. `noise` names a covariate that holds each trial's noise variance.
    `options` are those of `Network`.
    """
    require_count("levels", levels)
    states, edges = _chain([f"x{level}" for level in range(1, levels + 1)])
    return Network([ContinuousInput("u", noise), *states], [ValueCoupling("u", "x1"), *edges], **options)


def binary_hgf(levels: int = 3, *, evidence: str = "exact", noise: str | None = None, **options: Any) -> Network:
    """The HGF for one binary input `u`, `(trials,)`: `x2` tracks its log-odds and `x3`, ... track volatility.

    Args:
        levels: `u` counts as level 1, so `levels=2` has `x2` alone.
        evidence: What the inputs are: "exact" (0 or 1), "soft" (probabilities: see `SoftBinaryInput`) or
            "noisy" (real signals, with perceptual uncertainty: see `NoisyBinaryInput`).
        noise: For noisy evidence, a covariate that holds each trial's noise variance.
        options: Those of `Network`.
    """
    require_choice("evidence", evidence, ("exact", "soft", "noisy"))
    if noise is not None and evidence != "noisy":
        mend = f"Add {option('evidence', 'noisy')}, or leave noise out."
        raise ValueError(f"{evidence.capitalize()} inputs have no noise. {mend}")
    node = {"exact": BinaryInput("u"), "soft": SoftBinaryInput("u"), "noisy": NoisyBinaryInput("u", noise)}[evidence]
    require_count("levels", levels, least=2)
    names = [f"x{level}" for level in range(2, levels + 1)]
    states, edges = _chain(names)
    defaults = _binary_defaults(names[:1], names[1:]) | dict(options.pop("defaults", None) or {})
    return Network([node, *states], [ValueCoupling("u", "x2"), *edges], defaults=defaults, **options)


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
    *,
    coupled: bool = False,
    evidence: str = "exact",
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
        coupled: For two binary arms whose chances sum to 1. One state `arm` then holds the log-odds of `u0`,
            and minus those of `u1`, so an outcome teaches as much about the arm that was not chosen.
        evidence: "soft" lets binary rewards be fractions, as for `binary_hgf`.
        options: Those of `Network`.
    """
    require_count("arms", arms, least=2)
    require_choice("rewards", rewards, ("binary", "continuous"))
    require_choice("volatility", volatility, ("shared", "per_arm", "none"))
    require_choice("evidence", evidence, ("exact", "soft") if rewards == "binary" else ("exact",))
    input_kind = ContinuousInput if rewards != "binary" else BinaryInput if evidence == "exact" else SoftBinaryInput
    if coupled:
        if arms != 2 or rewards != "binary" or volatility == "per_arm":
            raise ValueError(
                f"{option('coupled', True)} is for two arms with binary rewards, whose chances sum to 1, and so have "
                f"one volatility. Give {argument('arms', 2)}, {argument('rewards', 'binary')} and "
                f"{argument('volatility', 'shared')}, or leave coupled out."
            )
        return _coupled_bandit(input_kind, ["vol"] * (volatility == "shared"), options)
    states = [f"arm{arm}" for arm in range(arms)]
    parents = {"shared": ["vol"] * arms, "per_arm": [f"vol{arm}" for arm in range(arms)], "none": []}[volatility]
    nodes = [*(input_kind(f"u{arm}") for arm in range(arms)), *map(State, dict.fromkeys(states + parents))]
    edges: list[Edge] = [*(ValueCoupling(f"u{arm}", state) for arm, state in enumerate(states))]
    edges += map(VolatilityCoupling, states, parents)
    return _tied_network(nodes, edges, _binary_defaults(states, parents) if rewards == "binary" else {}, tie, options)


def _coupled_bandit(kind: Any, parents: list[str], options: dict[str, Any]) -> Network:
    states, edges = _chain(["arm", *parents])
    edges = [ValueCoupling("u0", "arm"), ValueCoupling("u1", "arm"), *edges]
    preset = _binary_defaults(["arm"], parents) | {"alpha_u1_arm": -1.0}
    return _tied_network([kind("u0"), kind("u1"), *states], edges, preset, False, options)


def categorical_hgf(categories: int, *, tie: bool | Iterable[str] = True, **options: Any) -> Network:
    """The HGF for one input, `(trials,)`, that is a category counted from 0.

    Category j has the input node `u<j>` and the state `logit<j>`. Predictions are the softmax of those states,
    which share the volatility parent `vol`.

    Args:
        categories: How many.
        tie: As for `bandit_hgf`. A tied name drops the number: `omega_logit`, `kappa_logit_vol`.
        options: Those of `Network`.
    """
    return _logits_under_one_parent(CategoricalInput("u", categories), tie, options)


def transition_hgf(states: int, *, tie: bool | Iterable[str] = True, **options: Any) -> Network:
    """The HGF that learns which state follows which, from one input, `(trials,)`, counted from 0.

    It is `categorical_hgf` with a row for each previous state: `logit<i>_<j>` is for state j after state i, and
    `u<j>` predicts that state j comes next. Where the previous state is unknown, nothing is learnt.

    Args:
        states: How many.
        tie: As for `categorical_hgf`.
        options: Those of `Network`.
    """
    require_count("states", states, least=2)
    return _logits_under_one_parent(CategoricalInput("u", states, transitions=True), tie, options)


def _logits_under_one_parent(node: CategoricalInput, tie: bool | Iterable[str], options: dict[str, Any]) -> Network:
    logits = ["logit" + cell.removeprefix(node.name) for cell in node._cells]
    edges: list[Edge] = [
        *map(ValueCoupling, node._cells, logits),
        *(VolatilityCoupling(name, "vol") for name in logits),
    ]
    # The more log-odds share the trials, the less each is told, and the less it can be allowed to wander.
    own = {"variance0": 1.0, "omega": round(_LOG_ODDS_DEFAULTS["omega"] - math.log(len(logits)), 1)}
    preset = _binary_defaults(logits, ["vol"]) | {"variance0_vol": 0.1}
    preset |= {f"{kind}_{name}": value for name in logits for kind, value in own.items()}
    return _tied_network([node, *map(State, [*logits, "vol"])], edges, preset, tie, options)


def _tied_network(
    nodes: Sequence[Node],
    edges: list[Edge],
    preset: dict[str, float],
    tie: bool | Iterable[str],
    options: dict[str, Any],
) -> Network:
    """In which nodes that differ only in their numbers share the kinds of parameter that `tie` gives."""
    parameters = Network(nodes, edges)._parameters
    kinds = list(dict.fromkeys(parameter.kind for parameter in parameters.values()))
    tied_kinds = (kinds if tie else []) if isinstance(tie, bool) else [tie] if isinstance(tie, str) else list(tie)
    for kind in tied_kinds:
        require_choice("kind of parameter to tie", kind, kinds)
    tied: dict[str, list[str]] = {}
    for name, parameter in parameters.items():
        owners = [owner.rstrip("0123456789") for owner in name.split("_")[1:] if not owner.isdigit()]
        if parameter.kind in tied_kinds:
            tied.setdefault("_".join([parameter.kind, *owners]), []).append(name)
    tied |= options.pop("tied", None) or {}

    shared = {member: name for name, members in tied.items() for member in members}
    defaults = {shared.get(name, name): value for name, value in preset.items()}
    defaults |= options.pop("defaults", None) or {}
    return Network(nodes, edges, defaults=defaults, tied=tied, **options)
