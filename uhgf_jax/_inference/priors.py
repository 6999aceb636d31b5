"""Checks the user's priors, lays them over the defaults, and finds their unconstrained coordinates."""

from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.default_priors import default_priors, freed_prior
from uhgf_jax._learners.parameters import Parameter, checked_params
from uhgf_jax._messages import unknown_name
from uhgf_jax._models.agent import Model

Priors = Mapping[str, Any]


def is_free(prior: Any) -> bool:
    return isinstance(prior, dist.Distribution)


def _check_distribution(name: str, prior: dist.Distribution, parameter: Parameter) -> None:
    label = f"The prior {type(prior).__name__} for {name}"
    if prior.batch_shape or prior.event_shape:
        raise ValueError(f"{label} has shape {prior.shape()}. Give it scalar arguments.")
    if isinstance(prior, dist.Delta | dist.ImproperUniform) or prior.support.is_discrete:
        raise ValueError(f"{label} is not a proper continuous distribution. Use one, or a number to fix {name}.")
    low, high = np.asarray(biject_to(prior.support)(np.array([-np.inf, np.inf])))
    location, scale = location_and_scale(prior)
    if not (low < high and np.isfinite(location) and 0 < scale < np.inf):
        raise ValueError(f"{label} is impossible. Its scale must be positive, its bounds ordered, its numbers finite.")
    if low < parameter.domain.low or high > parameter.domain.high:
        mend = "LogNormal" if parameter.domain.high == np.inf else "Beta"
        raise ValueError(
            f"{label} allows values from {low:g} to {high:g}, but {name} must be "
            f"{parameter.domain.description}. Use a prior such as {mend}."
        )


def check_priors(model: Model, priors: Priors | None) -> None:
    if priors is not None and not isinstance(priors, Mapping):
        raise TypeError(f"priors must be a dict from parameter names to priors, not {type(priors).__name__}.")
    for name, prior in (priors or {}).items():
        if name not in model._parameters:
            raise ValueError(unknown_name("parameter", name, model._parameters))
        if is_free(prior):
            _check_distribution(name, prior, model._parameters[name])
        elif isinstance(prior, Real | np.ndarray | jax.Array):
            checked_params(model._parameters, {name: prior})
        elif not (isinstance(prior, str) and prior == "free"):
            raise TypeError(
                f"The prior for {name} must be a NumPyro distribution, a number (to fix it) or 'free' "
                f"(for a weak default prior), not {prior!r}."
            )


def resolve_priors(model: Model, trials: Trials, priors: Priors | None, *, check: bool = True) -> dict[str, Any]:
    """One series' priors, in the order of the model's parameters: distributions and floats."""
    if check:
        check_priors(model, priors)
    resolved = default_priors(model, trials)
    for name, prior in (priors or {}).items():
        resolved[name] = freed_prior(model, name, resolved.get(name), trials) if isinstance(prior, str) else prior
    if check:
        check_priors(model, {name: prior for name, prior in resolved.items() if name not in (priors or {})})
    return {
        name: resolved[name] if is_free(resolved[name]) else float(resolved[name])
        for name in model._parameters
        if name in resolved
    }


@lru_cache(maxsize=256)
def _sampled_location_and_scale(structure: Any, leaves: tuple[float, ...]) -> tuple[float, float]:
    prior = structure.unflatten([np.float64(leaf) for leaf in leaves])
    if not all(
        np.all(rule(getattr(prior, name))) for name, rule in prior.arg_constraints.items() if _is_checkable(rule)
    ):
        return np.nan, np.nan
    draws = biject_to(prior.support).inv(prior.sample(jax.random.key(0), (2048,)))
    if not np.isfinite(np.median(draws)):
        return np.nan, np.nan
    low, middle, high = np.quantile(np.asarray(draws, float), [0.1587, 0.5, 0.8413])
    return float(middle), float(0.5 * (high - low))


def _is_checkable(rule: Any) -> bool:
    return not dist.constraints.is_dependent(rule)


def location_and_scale(prior: Any) -> tuple[float, float]:
    """Where the prior lies in unconstrained space, and how wide it is. Only conditioning depends on these."""
    if type(prior) in (dist.Normal, dist.LogNormal):
        return float(prior.loc), float(prior.scale)
    leaves, structure = jax.tree.flatten(prior)
    if any(np.ndim(leaf) for leaf in leaves):
        return _sampled_location_and_scale.__wrapped__(structure, tuple(leaves))
    return _sampled_location_and_scale(structure, tuple(map(float, leaves)))
