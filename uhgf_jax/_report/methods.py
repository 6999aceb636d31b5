"""The methods section, written from the results themselves."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np

from uhgf_jax._data.tasks import are_bandits
from uhgf_jax._inference.priors import location_and_scale
from uhgf_jax._learners.base.component import in_words
from uhgf_jax._report.results import Results, Setting
from uhgf_jax._report.tables import parameter_rows
from uhgf_jax._report.wording import PRIOR_NOTATION, counted, model_text, prior_text, span, who
from uhgf_jax._version import __version__

_GROUP_SAMPLERS = {
    "stand-ins": "by Markov chain Monte Carlo, with each likelihood replaced by a smooth function fitted to it where "
    "the population put that person, and refitted until the answer stood still",
    "points": "by Markov chain Monte Carlo, with the posterior modes taken as known without error",
    "gibbs": "by Metropolis-within-Gibbs sampling",
    "nuts": "by the No-U-Turn sampler (Hoffman & Gelman 2014)",
}


def _models(results: Results, setting: Setting) -> Iterator[str]:
    cohort = results.fits[str(results.best)].trials
    each = "a session" if cohort._has_sessions else "each"
    models = counted(len(results.fits), "model")
    yield f"We fitted {models} to {who(cohort)}, with {span(cohort.lengths)} trials {each}."
    for name in results.fits:
        free, fixed = parameter_rows(problem := setting.problems[name])
        priors = "; ".join(f"{key} ~ {text}" for key, _, text in free)
        values = "; ".join(f"{key} at {text}" for key, text in fixed if key in problem.priors[0])
        yield f"The model {name} was {model_text(problem.model)}. Its priors were {priors}."
        yield from [f"We fixed {values}."] * bool(values)
    yield PRIOR_NOTATION


def _fitting(results: Results) -> Iterator[str]:
    fit = results.fits[str(results.best)]
    each = "session" if fit.trials._has_sessions else "person"
    if "starts" in fit.settings:
        yield (
            f"Each {each}'s posterior mode was found by L-BFGS from {fit.settings['starts']} starts; intervals and "
            "log evidences are Laplace approximations."
        )
    else:
        yield (
            f"Each {each}'s posterior ({fit.settings['chains'] * fit.settings['draws']} draws) and log evidence were "
            "found by adaptive importance sampling, with tempered sequential Monte Carlo (Del Moral et al. 2006) "
            "where needed."
        )
    if results.comparison:
        excluded = len(results.comparison.excluded)
        yield (
            "Models were compared by random-effects Bayesian model selection (Stephan et al. 2009), with a flat "
            "Dirichlet prior and protected exceedance probabilities (Rigoux et al. 2014)"
            + ", and also by family (Penny et al. 2010)" * bool(results.comparison.families)
            + ", and between groups" * bool(results.groups)
            + ", summing each person's evidence over their sessions" * fit.trials._has_sessions
            + f", leaving out {counted(excluded, 'person', 'people')} without an evidence" * bool(excluded)
            + "."
        )


def _design(group: Any) -> Iterator[str]:
    by_formula: dict[Any, list[str]] = {}
    for name, formula in group._design.formulas.items():
        by_formula.setdefault(formula, []).append(name)
    for formula, names in by_formula.items():
        terms = dict.fromkeys(" by ".join(effect.within | effect.of) for effect in formula.effects)
        first = [f"{one.levels[0]} as the reference for {x}" for x, one in formula.variables.items() if one.levels]
        coding = f", with {in_words(first)}" * bool(first)
        yield f"The mean{'s' * (len(names) > 1)} of {in_words(names)} depended on {in_words(list(terms))}{coding}."


def _hierarchy(results: Results) -> Iterator[str]:
    if (group := results.hierarchy) is None:
        return
    how, pooled = group.settings, group.settings["pooled"]
    sessions = ", and across each person's sessions" * any(f"{name}_icc" in group.draws for name in pooled)
    yield (
        f"In a hierarchical model of {results.used['hierarchy']}, for {who(group._cohort)}, {in_words(pooled)} varied "
        f"normally across people{sessions}, when unconstrained (as logarithms if positive, and log-odds if bounded)."
    )
    yield from _design(group)
    means = "; ".join(f"{name} ~ {prior_text([group.priors[name]])}" for name in pooled)
    scales = in_words([f"{how['spread'] * location_and_scale(group.priors[x])[1]:.3g} for {x}" for x in pooled])
    yield f"The priors of the population's means were {means}."
    effects = ", and effects (of a step between levels, or two SDs of a quantity) had normal priors about 0,"
    yield f"SDs had half-normal priors{effects * bool(how['effects'])} with the scale {scales}."
    if how["method"] in ("gibbs", "nuts") and group.fixed:
        yield f"It fixed {'; '.join(f'{x} at {prior_text(np.ravel(y).tolist())}' for x, y in group.fixed.items())}."
    if how["correlated"]:
        yield f"Correlations among {in_words(how['correlated'])} had a uniform prior (Lewandowski et al. 2009)."
    summary = group.summary()
    yield (
        f"It was sampled {_GROUP_SAMPLERS[how['method']]}: {how['chains']} chains of {how['draws']} draws, with "
        f"R-hat at most {summary['r_hat'].max():.3f} and effective sample sizes of at least {summary['ess'].min():.0f} "
        "(Vehtari et al. 2021)."
    )
    if rivals := [name for name, other in results.hierarchies.items() if other is not group]:
        yield f"We did the same under {in_words(rivals)}."


def _validation(results: Results, setting: Setting) -> Iterator[str]:
    simulated = []
    if results.parameter_recovery:
        count = len(results.parameter_recovery.fit.trials)
        simulated.append(f"{count} agents of {results.used['recovery']} for parameter recovery")
    if results.model_recovery:
        simulated.append(f"{setting.steps['recovery']['model_agents']} agents of each model for model recovery")
    if simulated:
        yield (
            f"Following Wilson & Collins (2019), we simulated and refitted {' and '.join(simulated)}, each with a "
            "person's task, offers, forced and missed trials, and parameters from that person's fit."
        )
        if any(are_bandits(list(fit.trials)) for fit in results.fits.values()):
            yield "Outcomes of unchosen arms were drawn from a stepwise estimate of each arm's mean."
    if results.checks:
        schedule = setting.steps["checks"].get("schedule")
        source = f"came from the column {schedule}" if schedule else "was estimated by a stepwise fit to the inputs"
        yield (
            f"Predictive checks of {results.used['checks']} drew each response again, given the person's own earlier "
            f"trials; the task's schedule {source}."
        )
        if len(results.checks.time_quantiles):
            yield "Quantiles of response times were taken for each series and kind of choice, and then averaged."
    if results.regressors:
        scale, names = ", z-scored within runs" * results.regressors.zscored, list(results.regressors.names)
        yield f"As regressors we took {in_words(names)} from {results.used['regressors']}{scale}."
    others = ", ".join(f"{name} {version(name.lower())}" for name in ("JAX", "NumPyro", "NumPy"))
    yield f"Analyses used uhgf-jax {__version__} ({others}), with seed {setting.steps['fit']['seed']}."


def methods(results: Results, setting: Setting) -> list[str]:
    """Its paragraphs."""
    parts = _models(results, setting), _fitting(results), _hierarchy(results), _validation(results, setting)
    return list(filter(None, map(" ".join, parts)))
