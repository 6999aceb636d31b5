"""Where a saved fit keeps each of a learner's parameters and beliefs."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from uhgf_jax.toolbox._bandits import ToolboxBandit
from uhgf_jax.toolbox._chains import ToolboxBinary, ToolboxContinuous, ToolboxJget
from uhgf_jax.toolbox._naming import LEARNERS, learner_named, learner_options
from uhgf_jax.toolbox._worlds import _SharedVolatility

_SIMPLE = {
    "rw_binary": {"v_0": ["value0"], "al": ["learning_rate"]},
    "rw_binary_dual": {"v_0": ["value0_0", "value0_1"], "al": ["learning_rate"], "ka": ["kappa"]},
    "ph_binary": {"v_0": ["value0"], "al_0": ["associability0"], "S": ["intensity"]},
    "sutton_k1_binary": {"mu": ["meta_rate"], "Rhat": ["noise"], "vhat_1": ["value0"], "h_1": ["trace0"]},
    "kf": {"g_0": ["gain0"], "mu_0": ["mean0"], "om": ["omega"], "pi_u": ["precision_u"]},
}
_FIELDS = {"mu": "mean", "sa": "variance", "muhat": "predicted_mean", "sahat": "predicted_variance"}


def numbers(value: Any) -> np.ndarray:
    """A field as a flat array; empty if it is absent or holds anything but real numbers."""
    real = not isinstance(value, dict | list) and np.asarray(value).dtype.kind in "biuf"
    return np.asarray(value, float).ravel(order="F") if real else np.empty(0)


def learner_for(name: str, config: Mapping[str, Any], estimates: Mapping[str, Any], **options: Any) -> Any:
    """Of the size that the estimates and configuration show."""
    cells = numbers(estimates.get("mu2_0")).size
    found = {
        "levels": numbers(estimates.get("mu_0", estimates.get("mux_0"))).size,
        "outcomes": math.isqrt(cells) if name == "hgf_whatworld" else cells,
        "coupled": bool(numbers(config.get("coupled")).any()),
    }
    if (arms := numbers(config.get("n_bandits")).sum()) <= 100:
        found["arms"] = int(arms) or 2
    if max(found["levels"], found["outcomes"]) > 32:
        raise ValueError("too large to be one of the toolbox's models")
    return learner_named(name, **{key: x for key, x in (found | options).items() if key in learner_options(name)})


def _levels(learner: Any) -> list[str | None]:
    """The state at each of the toolbox's levels. The first of a binary model is its input."""
    states = ["arm", "vol"] if isinstance(learner, ToolboxBandit) else learner._ladder()
    return [None] * ("binary" in learner.name) + states


def parameter_fields(learner: Any, estimates: Mapping[str, Any]) -> Mapping[str, list[Any]]:
    """A field of `p_prc` to our name for each of its entries, or None where it has no meaning."""
    if isinstance(learner, _SharedVolatility):
        cells = {
            f"{a}2_0": [f"{b}_{x}" for x in learner._log_odds_states] for a, b in (("mu", "mean0"), ("sa", "variance0"))
        }
        top = {"mu3_0": "mean0_x3", "sa3_0": "variance0_x3", "ka": "kappa", "om": "omega", "th": "theta", "m": "m"}
        return cells | {field: [name] for field, name in (top | {"phi": "phi"}).items()}
    if isinstance(learner, ToolboxJget):
        fields = {"kau": ["kappa_u_n1"], "omu": ["omega_u"]}
        for letter, names in (("x", learner._ladder()), ("a", learner._ladder("n"))):
            kinds = {f"mu{letter}_0": "mean0", f"sa{letter}_0": "variance0", f"om{letter}": "omega"}
            fields |= {field: [f"{kind}_{name}" for name in names] for field, kind in kinds.items()}
            fields[f"ka{letter}"] = [f"kappa_{child}_{parent}" for child, parent in pairwise(names)]
        return fields
    if not isinstance(learner, ToolboxBinary | ToolboxContinuous | ToolboxBandit):
        return next((table for name, table in _SIMPLE.items() if LEARNERS[name] is type(learner)), {})
    levels = _levels(learner)
    kinds = {"mu_0": "mean0", "sa_0": "variance0", "rho": "rho", "phi": "phi", "m": "m", "om": "omega"}
    found: dict[str, list[Any]] = {field: [x and f"{kind}_{x}" for x in levels] for field, kind in kinds.items()}
    found["ka"] = [f"kappa_{child}_{parent}" if child else f"alpha_u_{parent}" for child, parent in pairwise(levels)]
    if "th" in estimates:  # early releases kept the top level's step variance apart
        found["th"] = [found["om"].pop()]
    return found | {"al": ["variance_u"], "pi_u": ["variance_u"], "eta0": ["eta0"], "eta1": ["eta1"]}


def _places(learner: Any) -> Iterator[tuple[str, str, str, tuple[int, ...]]]:
    """(node, our field, field of `traj`, index after the trial's)."""
    if isinstance(learner, ToolboxJget):
        for letter, names in (("x", learner._ladder()), ("a", learner._ladder("n"))):
            for level, name in enumerate(names):
                yield from ((name, _FIELDS[field], field + letter, (level,)) for field in ("mu", "sa"))
        return
    places: dict[str, tuple[int, ...]]
    if isinstance(learner, _SharedVolatility):  # a matrix of transitions is stored as (to, from)
        places = {cell: (1, *map(int, cell.split("_")[:0:-1])) for cell in learner._log_odds_states}
        places["x3"] = (2, *next(iter(places.values()))[1:])
    elif isinstance(learner, ToolboxBandit):
        level = _levels(learner).index("arm")
        places = {f"arm{arm}": (level, arm) for arm in range(learner.arms)} | {"vol": (level + 1, 0)}
    elif isinstance(learner, ToolboxBinary | ToolboxContinuous):
        places = {name: (level,) for level, name in enumerate(_levels(learner)) if name}
    else:
        fields = {"v": "mean", "mu": "mean", "vhat": "predicted_mean", "muhat": "predicted_mean"}
        for arm, name in enumerate(name for name in learner._node_names if name.startswith("value")):
            yield from ((name, ours, field, () if name == "value" else (arm,)) for field, ours in fields.items())
        return
    yield from ((name, ours, field, index) for name, index in places.items() for field, ours in _FIELDS.items())


def stored_beliefs(learner: Any, traj: Mapping[str, Any], length: int) -> dict[tuple[str, str], np.ndarray]:
    """(node, field) to its stored series, for whatever `traj` has in the shape that this learner would leave."""
    found = {}
    for node, ours, field, index in _places(learner):
        values: Any = np.asarray(traj[field], float) if numbers(traj.get(field)).size else np.empty(0)
        fits = values.ndim == 1 + len(index) and all(
            at < size for at, size in zip(index, values.shape[1:], strict=True)
        )
        if fits and len(values) == length:
            found[node, ours] = values[(slice(None), *index)]
    return found
