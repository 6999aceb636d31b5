"""With a fixed learner an offset's posterior is normal, so pooled results are known in closed form."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from uhgf_jax import LogitNormal

AGENT = hgf.Agent(hgf.RescorlaWagner(), hgf.GaussianResponse(offset=True))
PRIORS = {"learning_rate": 0.0, "variance_y": 0.25, "offset": dist.Normal(1.0, 0.5)}
REPORTS = [np.random.default_rng(count).normal(count / 20, 0.5, count) for count in (4, 9, 16)]


def posterior_of(reports):
    precision = 4.0 + 4.0 * len(reports)
    return (4.0 + 4.0 * np.sum(reports - 0.5)) / precision, precision**-0.5


@pytest.fixture(scope="module")
def fit():
    cohort = hgf.Cohort([hgf.Trials(reversals(len(reports)), reports) for reports in REPORTS])
    return hgf.fit_map(AGENT, cohort, PRIORS, starts=1, progress=False)


def test_the_average_is_the_posterior_of_all_the_data_together(fit):
    mean, deviation = posterior_of(np.concatenate(REPORTS))
    for fits in (fit, [fit[row] for row in range(3)]):
        row = hgf.average_parameters(fits).loc["offset"]
        assert_close(list(row), [mean, deviation, *stats.norm.interval(0.95, mean, deviation)], 1e-5)


def test_a_posterior_serves_as_well(fit):
    draws = np.array([stats.norm.ppf((np.arange(4000) + 0.5) / 4000, *posterior_of(one)) for one in REPORTS])
    common = fit.model, fit.trials, fit.priors, fit.free, fit.settings
    posterior = hgf.Posterior(*common, {"offset": draws[:, None]}, {}, np.zeros((3, 1, 4000), bool), fit.status)
    assert_close(hgf.average_parameters(posterior).to_numpy(), hgf.average_parameters(fit).to_numpy(), 1e-3)


def test_empirical_priors_hold_the_pilots_spread_and_uncertainty(fit):
    means, deviations = np.transpose([posterior_of(one) for one in REPORTS])
    priors = hgf.empirical_priors(fit)
    assert priors["variance_y"] == 0.25 and type(priors["offset"]) is dist.Normal
    expected = [means.mean(), np.sqrt(means.var(ddof=1) + np.mean(deviations**2))]
    assert_close([priors["offset"].loc, priors["offset"].scale], expected, 1e-5)


def test_empirical_priors_weigh_people_equally(fit):
    def of(people):
        return hgf.empirical_priors(replace(fit, trials=hgf.Cohort(fit.trials, people=people)))["offset"]

    (a, b, c), deviations = np.transpose([posterior_of(one) for one in REPORTS])
    variance = ((a + c) / 2 - b) ** 2 / 2 + (a - c) ** 2 / 8 + deviations**2 @ [0.25, 0.5, 0.25]
    prior = of(["p", "q", "p"])
    assert_close([prior.loc, prior.scale], [(a + c) / 4 + b / 2, np.sqrt(variance)], 1e-5)
    with pytest.raises(ValueError, match="at least two people"):
        of(["p"] * 3)


def test_fits_that_cannot_be_pooled_are_named(fit):
    with pytest.warns(hgf.FitWarning, match=r"leaves out.*subjects 2\)"):
        table = hgf.average_parameters(replace(fit, status=np.array(["converged", "step_limit", "converged"])))
    assert_close(table["estimate"]["offset"], posterior_of(np.concatenate(REPORTS[::2]))[0], 1e-5)
    with pytest.raises(ValueError, match="at least two subjects"):
        hgf.empirical_priors(fit[0])
    with pytest.raises(ValueError, match="fits of one model"):
        hgf.average_parameters([fit[0], replace(fit[1], model=hgf.RescorlaWagner())])
    with pytest.raises(ValueError, match="wider than their priors"):
        hgf.average_parameters(replace(fit, standard_errors={"offset": np.full(3, 5.0)}))


def test_priors_are_centred_on_the_best_predictor_of_the_inputs():
    inputs, given = reversals(), {"learning_rate": LogitNormal(0.0, 2.0), "offset": 0.0}

    def cost(x):
        value, total = 0.5, -stats.norm.logpdf(x, 0, 2)
        for u in inputs:
            value, total = value + expit(x) * (u - value), total - np.log(value if u else 1 - value)
        return total

    priors = hgf.bayes_optimal_priors(AGENT, hgf.Cohort([hgf.Trials(inputs, inputs)] * 2), given)
    assert priors["learning_rate"].loc == pytest.approx(minimize_scalar(cost, bounds=(-5, 2)).x, abs=1e-3)
    assert priors["learning_rate"].scale == 2.0 and priors["offset"] == 0.0


def test_the_logit_normal_is_a_density_of_its_own_draws():
    prior = LogitNormal(0.4, 1.3, 1.0, 3.0)
    below = stats.norm.cdf(logit(0.75), 0.4, 1.3)
    assert quad(jax.jit(lambda x: jax.numpy.exp(prior.log_prob(x))), 1.0, 2.5)[0] == pytest.approx(below)
    assert np.mean(prior.sample(jax.random.key(0), (20_000,)) < 2.5) == pytest.approx(below, abs=0.01)
