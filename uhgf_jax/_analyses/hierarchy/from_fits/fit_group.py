"""`fit_group`: the population's posterior, from fits that its people have had already."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from uhgf_jax._analyses.hierarchy.design import Effects
from uhgf_jax._analyses.hierarchy.from_fits.centred import PRIOR_GRID, Group
from uhgf_jax._analyses.hierarchy.from_fits.chains import Chains, group_draws
from uhgf_jax._analyses.hierarchy.from_fits.rounds import Rounds
from uhgf_jax._analyses.hierarchy.from_fits.series import Likelihood, log_priors
from uhgf_jax._analyses.hierarchy.layout import (
    SPREAD,
    Layout,
    as_one_series,
    fixed_values,
    leaving_out,
    merged_prior,
    rows_with_attributes,
)
from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._inference.advice import warn_about
from uhgf_jax._inference.default_priors import stated_priors
from uhgf_jax._inference.diagnostics import sampling_status
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.nuts.chains import Schedule
from uhgf_jax._inference.posterior import Posterior
from uhgf_jax._inference.priors import Priors, by_level, check_priors, is_free, location_and_scale, onto_support
from uhgf_jax._inference.target import Target, constrain, make_targets, positions_of, targets_of_priors
from uhgf_jax._learners.base.definitions import forget_own_layouts
from uhgf_jax._messages import FitWarning, listing, require_choice
from uhgf_jax._models.padding import lengthened
from uhgf_jax._runtime.threads import compiled_in
from uhgf_jax._spelling import function

_SWEEPS_A_DRAW = 2  # of point estimates


def _usable(fits: Any, effects: Effects) -> Any:
    """The fits of those who have estimates, and what the formulas name."""
    if isinstance(fits, HierarchicalPosterior) or not isinstance(fits, Fit | Posterior):
        raise TypeError("fit_group takes a cohort's Posterior from fit_posterior, or its Fit from fit_map.")
    if not isinstance(cohort := fits.trials, Cohort):
        raise ValueError("A hierarchy needs two or more people, and this is the fit of one series. Fit them together.")
    for name in fits.free:
        onto_support(fits.priors[0], name)
    failed = ~np.all([np.isfinite(fits.params[name]) for name in fits.free], axis=0)
    leaving_out(cohort, failed, "estimates")
    cohort = cohort.select(~failed) if failed.any() else cohort
    kept = rows_with_attributes(cohort, effects)
    return fits._with_subjects_of(cohort if kept.all() else cohort.select(kept))


def _priors_of_means(fits: Any, given: Priors | None) -> dict[str, Any]:
    """The prior that all series had; or a default one, adapted to all their data; or one as wide as all of theirs."""
    priors = {name: merged_prior(name, [own[name] for own in fits.priors]) for name in fits.free}
    differing = [name for name in fits.free if priors[name] is not fits.priors[0][name]]
    if differing and fits.model is not None:
        defaults = [stated_priors(fits.model, x) for x in (fits.trials[0], fits.trials[-1], as_one_series(fits.trials))]
        for name in differing:
            pairs = zip(defaults, (fits.priors[0], fits.priors[-1]), strict=False)
            if all(
                is_free(x.get(name)) and location_and_scale(x[name]) == location_and_scale(y[name]) for x, y in pairs
            ):
                priors[name] = defaults[-1][name]
    if given:
        check_priors(fits._known_model(), given)
    for name, prior in by_level(fits.model, given).items() if given else ():
        require_choice("free parameter", name, fits.free)
        ends = np.array([-1.0, 1.0])
        if not is_free(prior) or not np.allclose(*(onto_support(x, name)(ends) for x in (priors, {name: prior}))):
            raise ValueError(
                f"The prior for the mean of {name} must be a distribution with the bounds that its fits had."
            )
        priors[name] = prior
    return priors


def _group_positions(own: Target, common: Target, pooled: np.ndarray) -> Target:
    """Each series' map from the group's positions. An unpooled parameter keeps the series' own."""
    location, scale = (np.where(pooled, getattr(common, name), getattr(own, name)) for name in ("location", "scale"))
    return replace(own.priors_only(), location=location, scale=scale)


def _warn(fits: Any, status: str, short: list[str]) -> None:
    rough = f"The likelihood of subjects {listing(short, 8)} is too rough to follow, or too far off"
    if status == "unsettled":
        warnings.warn(
            f"unsettled: The group's posterior did not stand still, so its numbers cannot be trusted. "
            f"{f'{rough}. ' * bool(short)}Fix a parameter, or use the exact {function('sample_hierarchical')}.",
            FitWarning,
            stacklevel=3,
        )
        return
    if short:
        doubt = f"{rough}, so do not trust their own shrunken draws. They are too few to move the group's much."
        warnings.warn(doubt, FitWarning, stacklevel=3)
    warn_about(fits.model, fits.trials, np.array([status]), method="group")


def fit_group(
    fits: Fit | Posterior,
    effects: Effects = None,
    *,
    reference: Mapping[str, Any] | None = None,
    pooled: bool | str | Sequence[str] = True,
    correlated: bool | Sequence[str] = False,
    priors: Priors | None = None,
    spread: float = SPREAD,
    seed: int = 0,
    chains: int = 4,
    warmup: int = 80,
    draws: int = 1000,
    progress: bool = True,
) -> HierarchicalPosterior:
    """Group effects, reliability and each series' shrunken draws, in seconds, from the fits of a cohort.

    The model and the names of the draws are those of `sample_hierarchical`. Each series' likelihood is looked at again
    where the population puts it, until the answer stands still. If it will not, the status is "unsettled".

    Args:
        fits: A cohort's `Posterior`. Or its `Fit`, whose estimates are then taken as known without error.
        effects: A formula of the cohort's attributes, such as "group * drug + age", for every pooled parameter; or
            a parameter's name to its own. Whoever lacks one of the attributes is left out, with a warning.
        reference: An attribute's name to the level that the others are compared with. By default the one that sorts
            first. This also makes levels of an attribute that holds numbers.
        priors: A parameter's name to the prior of its group mean. By default the prior that the fits had.
        warmup: Sweeps before the first round's draws. Each later round has a quarter as many.
        pooled, correlated, spread, seed, chains, draws, progress: As for `sample_hierarchical`.
    """
    schedule = Schedule(chains, warmup, draws, 0.7, seed)
    forget_own_layouts()
    # The matrices are small, and the series are shared among the cores already.
    with compiled_in(True), threadpool_limits(1, "blas"):
        fits = _usable(fits, effects)
        cohort, names, is_points = fits.trials, fits.free, isinstance(fits, Fit)
        layout = Layout(
            cohort, names, effects=effects, reference=reference, pooled=pooled, correlated=correlated, spread=spread
        )
        of_means = _priors_of_means(fits, priors)
        if len(layout.correlated) >= len(layout.people):
            raise ValueError(f"{len(layout.people)} people are too few to correlate so many parameters. Name fewer.")
        common = targets_of_priors([of_means])
        (grid,) = log_priors(common[0], [np.tile(PRIOR_GRID, (len(names), 1))])
        group = Group(layout, grid[list(layout.pooled)])
        own = targets_of_priors(fits.priors)
        if not is_points:
            own = make_targets(fits._known_model(), fits.priors, lengthened(cohort.padded, coarse=False))
        maps = _group_positions(own, common, group.pooled)
        values = {
            name: np.reshape((fits.params if is_points else fits.draws)[name], (len(cohort), -1)) for name in names
        }
        first, found, short = positions_of(maps, values), dict[str, Any](), list[str]()
        if is_points:
            if not np.isfinite(first).all():
                raise ValueError("Some estimates lie on a bound of their prior. Use priors that keep them off it.")
            sampler = Chains(group, np.tile(first[:, 0], (chains, 1, 1)), schedule, progress)
            drawn, settled = sampler.folded(sampler.run(warmup, chains * draws, _SWEEPS_A_DRAW)), True
        else:
            likelihoods = [
                Likelihood(own[row], maps.location[row], maps.scale[row], group.pooled) for row in range(len(own))
            ]
            rounds = Rounds(group, likelihoods, first, schedule, progress)
            drawn, settled = rounds.drawn, rounds.settled
            found, short = rounds.findings(fits), rounds.short(cohort.subjects)
        named = layout.named(group_draws(group, drawn), of_means)
        individual = constrain(maps, np.moveaxis(group.as_series(drawn.positions), 2, 0))
    diverging, fixed = (
        np.zeros((chains, draws), bool),
        fixed_values({x: y for x, y in fits.params.items() if x not in names}),
    )
    status = sampling_status(list(named.values()), diverging) if settled else "unsettled"
    _warn(fits, status, short)
    settings = {"method": "points" if is_points else "stand-ins", "seed": int(seed), "chains": int(chains)}
    settings |= {"warmup": int(warmup), "draws": int(draws), "float64": True} | layout.settings()
    how = fits.model, cohort, of_means | fixed, names, settings
    return HierarchicalPosterior(*how, named, fixed, diverging, status, {x: individual[x] for x in names}, **found)
