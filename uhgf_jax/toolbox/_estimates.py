"""A saved fit's estimates and priors, under our names."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from uhgf_jax._messages import listing
from uhgf_jax.toolbox._layouts import numbers
from uhgf_jax.toolbox._priors import Prior

# Stand-ins for a variance of 0 and an omega of -Inf, with which labs switch off a level or the input's noise.
_LEAST_VARIANCE, _LEAST_OMEGA = 1e-30, -100.0


class Estimates(NamedTuple):
    params: dict[str, float]
    priors: dict[str, Any]
    notes: list[str]
    # Whether the saved parameters and the model's are the same set.
    complete: bool


def own_fields(saved: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {field: numbers(value) for field, value in saved.items() if field not in ("p", "ptrans")}


def _scale(value: float, transformed: float) -> tuple[str, float] | None:
    """On which scale a parameter was estimated, as its two stored values show: labs change it."""
    with np.errstate(all="ignore"):
        for scale, image in (("real", transformed), ("log", np.exp(transformed))):
            if math.isclose(value, image, rel_tol=1e-10):
                return scale, 1.0
        upper = float(value / expit(transformed))
    return (
        ("logit", round(upper, 3))
        if 0 < upper < np.inf and math.isclose(upper, round(upper, 3), rel_tol=1e-9)
        else None
    )


def _prior(change: str, value: float, transformed: float, mean: float, variance: float) -> Any:
    """None if it is no normal on any scale of our parameter."""
    found = _scale(value, transformed)
    unfilled = any(99990 < abs(x) < 99995 for x in (mean, variance))  # the toolbox's marks for "from the inputs"
    if found is None or unfilled or not np.isfinite([mean, variance]).all() or (change and found[0] != "log"):
        return None
    scale, upper = ("real", 1.0) if change == "log" else found
    mean = -mean if change == "reciprocal" else mean
    if scale != "real" and abs(mean) > (30 if scale == "logit" else 700):
        return None
    centre = mean if scale == "real" else math.exp(mean) if scale == "log" else upper * float(expit(mean))
    return Prior(centre, variance, scale, upper).stated()


def _ours(name: str, change: str, value: float) -> float:
    with np.errstate(all="ignore"):
        value = float({"": value, "log": np.log(value), "reciprocal": np.divide(1.0, value)}[change])
    if value == 0 and name.startswith(("variance", "theta")):
        return _LEAST_VARIANCE
    return _LEAST_OMEGA if value == -np.inf and name.startswith("omega") else value


def estimates(
    defaults: Collection[str], layout: Mapping[str, list[Any]], saved: Mapping[str, Any], config: Mapping[str, Any]
) -> Estimates:
    """`layout` names the entries of each of `saved`'s fields. Their priors are found by place in the vector `p`."""
    fields = own_fields(saved)
    flat = np.concatenate([[], *fields.values()])
    vectors = [numbers(saved.get("ptrans")), numbers(config.get("priormus")), numbers(config.get("priorsas"))]
    aligned = np.array_equal(flat, numbers(saved.get("p")), equal_nan=True) and {len(x) for x in vectors} == {len(flat)}
    params, priors, unknown, unstated, start = {}, {}, [], [], 0
    for field, values in fields.items():
        names = layout.get(field, [])
        if len(names) != len(values) or not any(name in defaults for name in names):
            unknown.append(field)
            names = []
        for at, (name, value) in enumerate(zip(names, values, strict=False), start):
            # Releases without a weight between the first two levels keep NaN in its place.
            if name is None or (np.isnan(value) and name.startswith("alpha")):
                continue
            change = {("pi_u", "variance"): "reciprocal", ("th", "omega"): "log"}.get((field, name.split("_")[0]), "")
            params[name] = _ours(name, change, value)
            if aligned and not vectors[2][at] > 0:
                priors[name] = params[name]
            elif aligned and (prior := _prior(change, value, *(x[at] for x in vectors))) is not None:
                priors[name] = prior
            else:
                unstated.append(name)
        start += len(values)
    absent = [name for name in defaults if name not in params and not name.startswith(("rho", "alpha"))]
    notes = [f"The saved parameter {listing(unknown)} has no counterpart here; see .stored."] * bool(unknown)
    notes += [f"No value of {listing(absent)} is saved, so the default stands."] * bool(absent)
    notes += [f"The prior of {listing(unstated)} could not be read, so .priors leaves it out."] * bool(unstated)
    return Estimates(params, priors, notes, not (unknown or absent))


def as_saved(saved: Mapping[str, Any], config: Mapping[str, Any]) -> Estimates:
    """Of a model that is not known here. The entries of a vector `be` are `be_1`, `be_2`, ..."""
    layout = {
        field: [f"{field}_{at + 1}" if len(values) > 1 else field for at in range(len(values))]
        for field, values in own_fields(saved).items()
    }
    return estimates([name for names in layout.values() for name in names], layout, saved, config)
