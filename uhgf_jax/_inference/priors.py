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
from uhgf_jax._inference.default_priors import stated_priors
from uhgf_jax._inference.steady import steady, usable
from uhgf_jax._learners.base.parameters import Parameter, checked_params
from uhgf_jax._messages import unknown_name
from uhgf_jax._models.agent import Model, components, learner_of
from uhgf_jax._runtime.programs import Program
from uhgf_jax._runtime.versions import enable_x64

Priors = Mapping[str, Any]

# On a log or log-odds scale. A wider prior is searched from where it is densest, with the second as its unit.
_WIDEST_LOG_SCALE, _VAGUE_SCALE = 15.0, 3.0


def is_free(prior: Any) -> bool:
    return isinstance(prior, dist.Distribution)


def onto_support(priors: Priors, name: str) -> Any:
    """The map from unconstrained space to a free parameter of a result."""
    if not is_free(priors[name]):
        raise ValueError(f"A record holds only the name of the prior {priors[name]} for {name}. Use the fit itself.")
    return biject_to(priors[name].support)


def unconstrained_log_density(prior: Any, unconstrained: Any) -> Any:
    transform = biject_to(prior.support)
    value = transform(unconstrained)
    return prior.log_prob(value) + transform.log_abs_det_jacobian(unconstrained, value)


def _bounds(prior: Any) -> tuple[float, float]:
    if type(prior) in (dist.Normal, dist.LogNormal):  # known without compiling anything
        return -np.inf if type(prior) is dist.Normal else 0.0, np.inf
    if hasattr(prior.support, "lower_bound") and hasattr(prior.support, "upper_bound"):
        return float(prior.support.lower_bound), float(prior.support.upper_bound)
    # The map onto a half-line that is bounded above runs downwards.
    low, high = np.sort(biject_to(prior.support)(np.array([-np.inf, np.inf])))
    return low, high


def _without_infinite_bounds(prior: Any) -> Any:
    """NumPyro maps an interval by its width, so a truncation at infinity must be left out."""
    if not isinstance(prior, dist.TwoSidedTruncatedDistribution) or prior.batch_shape:
        return prior
    low, high = (None if bound == end else bound for bound, end in zip(_bounds(prior), (-np.inf, np.inf), strict=True))
    return dist.TruncatedDistribution(prior.base_dist, low, high) if None in (low, high) else prior


def _check_distribution(name: str, prior: dist.Distribution, parameter: Parameter) -> None:
    label = f"The prior {type(prior).__name__} for {name}"
    if prior.batch_shape or prior.event_shape:
        raise ValueError(
            f"{label} has shape {prior.shape()}. Give it scalar arguments, or fit a Cohort with one a subject."
        )
    if isinstance(prior, dist.Delta | dist.ImproperUniform) or prior.support.is_discrete:
        raise ValueError(f"{label} is not a proper continuous distribution. Use one, or a number to fix {name}.")
    low, high = _bounds(prior)
    location, scale = location_and_scale(prior)
    if not (low < high and np.isfinite(location) and 0 < scale < np.inf):
        raise ValueError(f"{label} is impossible. Its scale must be positive, its bounds ordered, its numbers finite.")
    if low < parameter.domain.low or high > parameter.domain.high:
        mend = "LogNormal" if parameter.domain.high == np.inf else "Beta"
        raise ValueError(
            f"{label} allows values from {low:g} to {high:g}, but {name} must be "
            f"{parameter.domain.description}. Use a prior such as {mend}."
        )


def by_level(model: Model, priors: Priors | None) -> dict[str, Any]:
    """The user's priors, where a parameter that `vary` has split stands for each of its levels."""
    if priors is not None and not isinstance(priors, Mapping):
        raise TypeError(f"priors must be a dict from parameter names to priors, not {type(priors).__name__}.")
    found = dict(priors or {})
    for part in components(model):
        found = part._spread_over_levels(found)
    return found


def _freed(model: Model, name: str, default: Any, trials: Trials) -> Any:
    if is_free(default):
        return default
    owner = next(part for part in components(model) if name in part._parameters)
    return owner._weak_prior(name, owner._parameters[name].default if default is None else float(default), trials)


def check_priors(model: Model, priors: Priors | None) -> None:
    for name, prior in by_level(model, priors).items():
        if name not in model._parameters:
            raise ValueError(unknown_name("parameter", name, model._parameters))
        if is_free(prior):
            _check_distribution(name, _without_infinite_bounds(prior), model._parameters[name])
        elif isinstance(prior, Real | np.ndarray | jax.Array):
            checked_params(model._parameters, {name: prior})
        elif not (isinstance(prior, str) and prior == "free"):
            raise TypeError(
                f"The prior for {name} must be a NumPyro distribution, a number (to fix it) or 'free' "
                f"(for a weak default prior), not {prior!r}."
            )


def resolve_priors(model: Model, trials: Trials, priors: Priors | None, *, check: bool = True) -> dict[str, Any]:
    """One series' priors, in the order of the model's parameters: distributions and floats."""
    priors = by_level(model, priors)
    if check:
        check_priors(model, priors)
    resolved = stated_priors(model, trials)
    for name, prior in priors.items():
        resolved[name] = _freed(model, name, resolved.get(name), trials) if isinstance(prior, str) else prior
    resolved = learner_of(model)._implied_values(resolved, trials) | resolved
    if check:
        check_priors(model, {name: prior for name, prior in resolved.items() if name not in priors})
    return {
        name: _without_infinite_bounds(resolved[name]) if is_free(resolved[name]) else float(resolved[name])
        for name in model._parameters
        if name in resolved
    }


def prior_draws(priors: Priors, count: int, seed: int) -> dict[str, np.ndarray]:
    """Of each free parameter, from keys apart from those with which `simulate` uses the same seed."""
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), 2**31 - 1), len(priors))
    pairs = zip(keys, priors.items(), strict=True)
    return {name: np.asarray(prior.sample(key, (count,))) for key, (name, prior) in pairs if is_free(prior)}


@Program
def _unconstrained_draws(prior: Any) -> Any:
    prior = usable(prior)
    return biject_to(prior.support).inv(prior.sample(jax.random.key(0), (2048,)))


def _sampled_quantiles(prior: Any) -> tuple[float, float]:
    try:
        draws = _unconstrained_draws(steady(prior))
    except NotImplementedError:
        return np.nan, np.nan
    with np.errstate(invalid="ignore"):
        low, middle, high = np.quantile(np.asarray(draws, float), [0.1587, 0.5, 0.8413])
        return float(middle), float(0.5 * (high - low))


def _densest(prior: Any) -> float:
    grid = np.linspace(-30.0, 30.0, 601)
    density = np.asarray(unconstrained_log_density(prior, grid))
    # Of the points that are nearly the densest, the one nearest 0: a vague prior has a long plateau.
    best = grid[np.isfinite(density) & (density >= np.max(density[np.isfinite(density)], initial=-np.inf) - 0.1)]
    return float(best[np.argmin(np.abs(best))]) if best.size else np.nan


@lru_cache(maxsize=256)
def _sampled_location_and_scale(structure: Any, leaves: tuple[Any, ...]) -> tuple[float, float]:
    """In float64 and with one kind of random key, so that no setting of the first caller's is remembered."""
    with enable_x64(True), jax.default_prng_impl("threefry2x32"), jax.ensure_compile_time_eval():
        prior = structure.unflatten([np.float64(leaf) for leaf in leaves])
        rules = [
            (name, rule) for name, rule in prior.arg_constraints.items() if not dist.constraints.is_dependent(rule)
        ]
        if not all(np.all(rule(getattr(prior, name))) for name, rule in rules):
            return np.nan, np.nan
        location, scale = _sampled_quantiles(prior)
        on_real_line = np.isinf(_bounds(prior)).all()
        if np.isfinite(location) and 0 < scale < (np.inf if on_real_line else _WIDEST_LOG_SCALE):
            return location, scale
        # Most draws of a prior such as Gamma(0.001, 0.001) underflow, and say nothing of where to look.
        return _densest(prior), _VAGUE_SCALE


def location_and_scale(prior: Any) -> tuple[float, float]:
    """Where the prior lies in unconstrained space, and how wide it is."""
    if type(prior) in (dist.Normal, dist.LogNormal):
        return float(prior.loc), float(prior.scale)
    leaves, structure = jax.tree.flatten(prior)
    if any(np.ndim(leaf) for leaf in leaves) or not type(prior).__module__.startswith("numpyro"):
        return _sampled_location_and_scale.__wrapped__(structure, tuple(leaves))
    return _sampled_location_and_scale(structure, tuple(map(float, leaves)))
