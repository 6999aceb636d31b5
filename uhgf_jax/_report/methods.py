"""The methods paragraph, written from the results themselves."""

import re
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np

from uhgf_jax._analyses.checks.schedule import is_bandit
from uhgf_jax._files.encoding import encode
from uhgf_jax._inference.priors import is_free
from uhgf_jax._messages import listing
from uhgf_jax._models.agent import components
from uhgf_jax._report.results import StudyResults
from uhgf_jax._version import __version__

# A citation as the text has it, to where it appeared.
_REFERENCES = {
    "Del Moral et al. 2006": "Journal of the Royal Statistical Society B 68, 411",
    "Frank et al. 2007": "PNAS 104, 16311",
    "Hampton et al. 2006": "Journal of Neuroscience 26, 8360",
    "Kalman 1960": "Journal of Basic Engineering 82, 35",
    "Mathys et al. 2011": "Frontiers in Human Neuroscience 5, 39",
    "Mathys et al. 2026": "arXiv:2605.00966",
    "Nassar et al. 2010": "Journal of Neuroscience 30, 12366",
    "Pearce & Hall 1980": "Psychological Review 87, 532",
    "Penny et al. 2010": "PLoS Computational Biology 6, e1000709",
    "Piray & Daw 2020": "PLoS Computational Biology 16, e1007963",
    "Rabiner 1989": "Proceedings of the IEEE 77, 257",
    "Rescorla & Wagner 1972": "Classical Conditioning II, Appleton-Century-Crofts, 64",
    "Rigoux et al. 2014": "NeuroImage 84, 971",
    "Robbins 1952": "Bulletin of the American Mathematical Society 58, 527",
    "Stephan et al. 2009": "NeuroImage 46, 1004",
    "Sutton 1992": "Proceedings of the Seventh Yale Workshop on Adaptive and Learning Systems, 161",
    "Wilson & Collins 2019": "eLife 8, e49547",
    "Worthy et al. 2013": "Psychonomic Bulletin & Review 20, 364",
}


def _cited(text: str) -> list[str]:
    plain = re.sub(r"'s\b|[()]", "", text)
    return [citation for citation in _REFERENCES if citation in plain]


def _prior_text(prior: Any) -> str:
    if not is_free(prior):
        return prior if isinstance(prior, str) else f"{prior:.4g}"
    numbers = [x if isinstance(x, float) else None for x in encode(prior).get("arguments", {}).values()]
    return type(prior).__name__ + (
        f"({', '.join(f'{x:.3g}' for x in numbers)})" if numbers and None not in numbers else ""
    )


def prior_rows(fit: Any) -> list[tuple[str, str]]:
    """Each parameter with its prior, or the value that it was fixed at: the free ones first."""
    rows = []
    for name in dict.fromkeys([*fit.free, *fit.model.default_params]):
        texts = [_prior_text(own.get(name, fit.model.default_params[name])) for own in fit.priors]
        differing = f" for subject {fit.subjects[0]}, and set from each subject's own data" * (len(set(texts)) > 1)
        rows.append((name, ("" if name in fit.free else "fixed at ") + texts[0] + differing))
    return rows


def model_text(fit: Any) -> str:
    texts = [part._description for part in components(fit.model)]
    return texts[0] + "".join(f", with the response model {text}" for text in texts[1:])


def _fitting(fit: Any) -> str:
    if "starts" in fit.settings:
        return (
            f"Each subject's posterior mode was found by L-BFGS from {fit.settings['starts']} starts; intervals and "
            "log evidences are Laplace approximations."
        )
    return (
        f"Each subject's posterior ({fit.settings['chains'] * fit.settings['draws']} draws) and log evidence were "
        "found by adaptive importance sampling, with tempered sequential Monte Carlo (Del Moral et al. 2006) "
        "where needed."
    )


def _sentences(results: StudyResults, schedule: str | None) -> Iterator[str]:
    best = results.fits[results.best]
    lengths = "{} to {}".format(*np.quantile(best.trials.lengths, [0, 1]).astype(int))
    lengths = lengths if np.ptp(best.trials.lengths) else str(best.trials.lengths[0])
    models, subjects = (
        f"{len(x)} {noun}{'s' * (len(x) > 1)}" for x, noun in ((results.fits, "model"), (best.trials, "subject"))
    )
    yield f"We fitted {models} to {subjects}, with {lengths} trials each."
    for name, fit in results.fits.items():
        priors = "; ".join(f"{key} ~ {text}" for key, text in prior_rows(fit)[: len(fit.free)])
        fixed = "; ".join(f"{key} {text}" for key, text in prior_rows(fit)[len(fit.free) :] if key in fit.priors[0])
        yield f"The model {name} was {model_text(fit)} (priors: {priors}{'; ' * bool(fixed)}{fixed})."
    yield _fitting(best)
    if results.comparison:
        yield (
            "Models were compared by random-effects Bayesian model selection (Stephan et al. 2009), with a flat "
            "Dirichlet prior and protected exceedance probabilities (Rigoux et al. 2014)"
            + ", and also by family (Penny et al. 2010)" * bool(results.comparison.families)
            + ", and between groups" * bool(results.groups)
            + f", leaving out {len(results.comparison.excluded)} subject(s) without an evidence"
            * bool(results.comparison.excluded)
            + "."
        )
    if results.hierarchy:
        how = results.hierarchy.settings
        sampler = "NUTS" if how["method"] == "nuts" else "Metropolis-within-Gibbs sampling"
        yield (
            f"A hierarchical version of {results.used['hierarchy']}, in which {listing(how['pooled'], 99)} "
            f"were normal across subjects on their unconstrained scales, was sampled by {sampler} "
            f"({how['chains']} chains of {how['draws']} draws after {how['warmup']} of warm-up, seed {how['seed']}). "
            "Group means had the priors above; SDs had "
            f"half-normal and effects normal priors, of {how['spread']:g} times those priors' SDs"
            + "; correlations had a uniform LKJ prior" * bool(how["correlated"])
            + "."
        )
    simulated = (
        [f"{len(results.parameter_recovery.fit.trials)} agents of {results.used['recovery']} for parameter recovery"]
        if results.parameter_recovery
        else []
    )
    if results.model_recovery:
        simulated.append(
            f"{len(results.model_recovery.evidence) // len(results.fits)} agents of each model for model recovery"
        )
    if simulated:
        yield (
            f"Following Wilson & Collins (2019), we simulated and refitted {' and '.join(simulated)}, each with a "
            "subject's task and parameters from that subject's fit."
        )
        if any(is_bandit(fit.trials[0]) for fit in results.fits.values()):
            yield "Outcomes of unchosen arms were drawn from a stepwise estimate of each arm's mean."
    if results.checks:
        source = f"the column {schedule}" if schedule else "a stepwise fit to the inputs"
        yield (
            f"Predictive checks of {results.used['checks']} drew each response again, given the subject's own earlier "
            f"trials; the task's schedule came from {source}."
        )
    if results.regressors:
        scale = ", z-scored within runs" * results.regressors.zscored
        yield f"The regressors {listing(results.regressors.names, 99)} came from {results.used['regressors']}{scale}."
    others = ", ".join(f"{name} {version(name.lower())}" for name in ("JAX", "NumPyro", "NumPy"))
    yield f"Analyses used uhgf-jax {__version__} ({others}), with seed {best.settings['seed']}."


def methods(results: StudyResults, schedule: str | None) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    text = " ".join(_sentences(results, schedule))
    return text, [f"{citation[:-5]} ({citation[-4:]}). {_REFERENCES[citation]}." for citation in _cited(text)]
