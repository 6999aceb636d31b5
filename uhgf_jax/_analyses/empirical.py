"""Priors and averages made from fits: centred on a Bayes-optimal observer, taken from a pilot, or pooled."""

import warnings
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._data.trials import as_trials
from uhgf_jax._inference.logit_normal import LogitNormal
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.map.fit_map import fit_map
from uhgf_jax._inference.posterior import Posterior
from uhgf_jax._inference.priors import Priors, by_level, check_priors, is_free, location_and_scale, onto_support
from uhgf_jax._messages import FitWarning, listing
from uhgf_jax._models.agent import Model, learner_of
from uhgf_jax._runtime.versions import enable_x64
from uhgf_jax._spelling import function

if TYPE_CHECKING:
    import pandas as pd

_Z_95 = 1.959964


def normal_when_unconstrained(prior: Any, location: float, scale: float) -> Any:
    """A distribution on the support of `prior`."""
    onto = biject_to(prior.support)
    if hasattr(prior.support, "lower_bound") and hasattr(prior.support, "upper_bound"):
        return LogitNormal(location, scale, float(prior.support.lower_bound), float(prior.support.upper_bound))
    if getattr(prior.support, "lower_bound", None) == 0:
        return dist.LogNormal(location, scale)
    if hasattr(prior.support, "lower_bound") or hasattr(prior.support, "upper_bound"):
        return dist.TransformedDistribution(dist.Normal(location, scale), onto)
    return dist.Normal(location, scale)


def _prior_moments(prior: Any) -> tuple[float, float]:
    """Exact for the priors that are normal in unconstrained space; for others, from their quantiles."""
    return (float(prior.loc), float(prior.scale)) if type(prior) is LogitNormal else location_and_scale(prior)


def _same_task(cohort: Cohort) -> bool:
    tasks = [jax.tree.leaves((one.inputs, one.dt, one.reset)) for one in cohort]
    return all(
        len(task) == len(tasks[0])
        and all(np.array_equal(a, b, equal_nan=True) for a, b in zip(task, tasks[0], strict=True))
        for task in tasks
    )


def bayes_optimal_priors(model: Model, trials: Any, priors: Priors | None = None, *, seed: int = 0) -> dict[str, Any]:
    """`priors`, with the learner's free parameters centred where it best predicts the inputs.

    The learner is fitted to the inputs alone. Each of its priors becomes a normal in unconstrained space, at that
    estimate and as wide as before. For a cohort the centre is the median over the subjects.

    Args:
        model: An `Agent` or a `Learner`. A response model's priors are left as they are.
        trials: As for `fit_map`. Responses are not used.
        priors: As for `fit_map`. They hold in the fit to the inputs, and give the widths.
        seed: For that fit's random starts.
    """
    learner, given = learner_of(model), by_level(model, priors)
    check_priors(model, given)
    cohort = as_cohort(trials if isinstance(trials, Cohort) else as_trials(trials))
    tasks = [one.replace(responses=None) for one in cohort]
    own = {name: prior for name, prior in given.items() if name in learner._parameters}
    by_subject = any(not is_free(prior) and np.ndim(prior) for prior in own.values())
    shared = _same_task(cohort) and not by_subject and not any(one.covariates for one in tasks)
    data = Cohort(tasks[:1], cohort.subjects[:1]) if shared else Cohort(tasks, cohort.subjects)
    fit = fit_map(learner, data, own, seed=seed, progress=False)
    found = [one for one in map(fit.__getitem__, data.subjects) if np.isfinite(one.log_joint)]
    if not found:
        raise ValueError(
            "The learner could not be fitted to the inputs. Use priors under which it does not break down."
        )
    with enable_x64(True):
        for name in fit.free:
            centres = [onto_support(one.priors, name).inv(one.params[name]) for one in found]
            scales = [_prior_moments(one.priors[name])[1] for one in found]
            prior = found[0].priors[name]
            given[name] = normal_when_unconstrained(prior, float(np.median(centres)), float(np.median(scales)))
    return given


def _moments(one: Any) -> tuple[np.ndarray, np.ndarray]:
    """One subject's posterior mean and covariance in unconstrained space."""
    if isinstance(one, Fit):
        return one._gaussian()
    draws = np.array([onto_support(one.priors, name).inv(one.draws[name].ravel()) for name in one.free])
    return draws.mean(axis=1), np.atleast_2d(np.cov(draws))


def _subjects(result: Any, purpose: str) -> tuple[Any, ...]:
    """One usable series' result; then for all of those, posterior means and covariances, prior means and SDs, and
    a number for the person."""
    results = list(result) if isinstance(result, list | tuple) else [result]
    if not all(isinstance(one, Fit | Posterior) for one in results):
        raise TypeError(f"{purpose} takes a cohort's Fit or Posterior, or a list of single subjects'.")
    if any(isinstance(one, HierarchicalPosterior) for one in results):
        raise TypeError(f"A hierarchical posterior has pooled its subjects already. Read its draws, not {purpose}.")
    each = [(f"{at + 1}", one) for at, one in enumerate(results) if one.subjects is None]
    each += [(subject, one[subject]) for one in results for subject in one.subjects or ()]
    owners = [(at, "") for at, one in enumerate(results) if one.subjects is None]
    owners += [(at, person) for at, one in enumerate(results) if one.subjects for person in one.trials.people]
    for _, one in each:
        ends = [[onto_support(x.priors, name)(np.array([-1.0, 1.0])) for name in x.free] for x in (one, each[0][1])]
        if one.free != each[0][1].free or one.model != each[0][1].model or not np.allclose(ends[0], ends[1]):
            raise ValueError(f"{purpose} needs fits of one model, with the same free parameters and bounds.")
    moments = [_moments(one) for _, one in each]
    usable = [np.isfinite(mean).all() and np.isfinite(covariance).all() for mean, covariance in moments]
    kept = [at for at, (_, one) in enumerate(each) if usable[at] and one.converged]
    if len(kept) < 2:
        raise ValueError(f"{purpose} needs at least two subjects whose fits converged, and got {len(kept)}.")
    if left := [label for at, (label, _) in enumerate(each) if at not in kept]:
        message = f"{purpose} leaves out the fits that did not converge (subjects {listing(left, 8)})."
        warnings.warn(message, FitWarning, stacklevel=3)
    first = each[kept[0]][1]
    prior = np.array([[_prior_moments(each[at][1].priors[name]) for name in first.free] for at in kept])
    means, covariances = (np.array([moments[at][part] for at in kept]) for part in (0, 1))
    people = np.unique([repr(owners[at]) for at in kept], return_inverse=True)[1]
    return first, means, covariances, prior[..., 0], prior[..., 1], people


def empirical_priors(pilot: Any) -> dict[str, Any]:
    """Priors for new subjects, from a pilot's fits: for each free parameter, a normal in unconstrained space.

    It has the mean and variance of all the pilot's posteriors taken together, so it includes each subject's
    uncertainty, and a parameter that the data say nothing about keeps its old prior. Values that were fixed alike
    for all subjects stay fixed. Do not fit the pilot's own subjects with these: that counts their data twice.
    People weigh equally, however many sessions they have, and the variance includes that between sessions.

    Args:
        pilot: A cohort's `Fit` or `Posterior`, or a list of single subjects'. Unconverged ones are left out.
    """
    with enable_x64(True):
        first, means, covariances, _, _, people = _subjects(pilot, "empirical_priors")
        if not people.any():
            raise ValueError("empirical_priors needs at least two people, and these fits are the sessions of one.")
        shares = 1.0 / np.bincount(people)[people, None]
        centres = np.zeros((people.max() + 1, means.shape[1]))
        np.add.at(centres, people, shares * means)
        within = shares * ((means - centres[people]) ** 2 + np.einsum("sii->si", covariances))
        variances = centres.var(axis=0, ddof=1) + within.sum(axis=0) / len(centres)
        found = {
            name: normal_when_unconstrained(first.priors[name], float(mean), float(np.sqrt(variance)))
            for name, mean, variance in zip(first.free, centres.mean(axis=0), variances, strict=True)
        }
    results = pilot if isinstance(pilot, list | tuple) else [pilot]
    all_priors = [own for one in results for own in (one.priors if one.subjects else [one.priors])]
    fixed = {name: value for name, value in first.priors.items() if not is_free(value)}
    return {name: x for name, x in fixed.items() if all(own.get(name) == x for own in all_priors)} | found


def average_parameters(fits: Any) -> "pd.DataFrame":
    """Bayesian parameter averaging: the posterior of one set of parameters that all subjects share.

    In unconstrained space, each posterior is taken as normal, and their product is divided by all priors but one.
    It is a fixed-effects average, ruled by the most precise subjects; `fit_group` estimates a population.
    Each session is further evidence of the shared values, so people with more sessions weigh more.

    Args:
        fits: A cohort's `Fit` or `Posterior`, or a list of single subjects'. Unconverged ones are left out.

    Returns:
        A row a free parameter, with `estimate`, `se`, `lower_95` and `upper_95`. `dict(table["estimate"])` is
        ready for `run_filter`, and `table.attrs["correlations"]` holds the correlations.
    """
    import pandas as pd

    with enable_x64(True):
        first, means, covariances, locations, scales, _ = _subjects(fits, "average_parameters")
        # Priors that follow each subject's data differ, so the one that is kept is their geometric mean.
        precisions, surplus = np.linalg.inv(covariances), (1.0 - 1.0 / len(means)) / scales**2
        precision = precisions.sum(axis=0) - np.diag(surplus.sum(axis=0))
        if np.linalg.eigvalsh(precision)[0] <= 0:
            raise ValueError(
                "The average does not exist: some posteriors are wider than their priors, so the pooled precision "
                f"is not positive. Fix the parameters that the data say little about, or use {function('fit_group')}."
            )
        covariance = np.linalg.inv(precision)
        mean = covariance @ (np.einsum("sij,sj->i", precisions, means) - (surplus * locations).sum(axis=0))
        deviations, rows = np.sqrt(np.diag(covariance)), []
        for name, at, deviation in zip(first.free, mean, deviations, strict=True):
            onto = onto_support(first.priors, name)
            ends = np.sort(onto(at + deviation * np.array([-_Z_95, _Z_95])))
            rows.append((float(onto(at)), abs(float(jax.grad(onto)(at))) * deviation, *ends))
    table = pd.DataFrame(rows, pd.Index(first.free, name="parameter"), ["estimate", "se", "lower_95", "upper_95"])
    table.attrs["correlations"] = (covariance / np.outer(deviations, deviations)).tolist()
    return table
