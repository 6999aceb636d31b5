"""Each subject has one noisy look at each of two means, which makes this a normal random-effects model."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import softmax

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from uhgf_jax._analyses.hierarchy.exact import gibbs

RNG, NOISE = np.random.default_rng(0), 0.5
PATIENT = np.arange(16) % 2
SEEN = RNG.multivariate_normal([0, 1], [[2.5, 1.7], [1.7, 2.5]], 16) + np.c_[PATIENT, 0 * PATIENT]
COHORT = hgf.Cohort([hgf.Trials(row, covariates={"session": ["a", "b"]}) for row in SEEN], attributes={"ill": PATIENT})


class Constant(hgf.Learner):
    default_params = {"level": 0.0}

    def init(self, params):
        return {"nothing": 0.0}

    def predict(self, params, state, trial):
        return dist.Normal(params["level"], NOISE**0.5)

    def update(self, params, state, trial):
        return state


MODEL = hgf.vary(Constant(), "level", "session", COHORT.levels["session"])


@pytest.fixture(scope="module")
def exact():
    """The posterior means of the group's quantities, by a grid over the SDs and the correlation."""
    sds, correlations = np.linspace(0.05, 4, 30), np.linspace(-0.975, 0.975, 40)
    first, second, rho = (x.ravel() for x in np.meshgrid(sds, sds, correlations))
    inverse = np.linalg.inv(
        np.array([[first**2 + NOISE, rho * first * second], [rho * first * second, second**2 + NOISE]]).T
    )
    design = np.array([[[1, 0, ill - 0.5], [0, 1, 0]] for ill in PATIENT])
    precision = np.einsum("spk,gpq,sql->gkl", design, inverse, design, optimize=True) + np.diag([1 / 16, 1 / 16, 1 / 4])
    pull = np.einsum("spk,gpq,sq->gk", design, inverse, SEEN, optimize=True)
    linear = np.linalg.solve(precision, pull[..., None])[..., 0]
    logs = 16 * np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(precision)[1] + np.sum(pull * linear, axis=1)
    logs = 0.5 * (logs - np.einsum("sp,gpq,sq->g", SEEN, inverse, SEEN)) + stats.norm.logpdf([first, second], 0, 2).sum(
        axis=0
    )
    return softmax(logs) @ np.c_[linear[:, 0], first, linear[:, 1], second, linear[:, 2], rho]


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_a_test_retest_correlation_and_an_effect_agree_with_quadrature(exact, method):
    options = {"effects": {"level_a": "ill"}, "correlated": True, "method": method, "chains": 2, "draws": 1500}
    summary = hgf.sample_hierarchical(MODEL, COHORT, {"level": dist.Normal(0, 4)}, **options).summary()
    assert summary.index[-1] == "level_a_corr_level_b"
    assert np.all(np.abs(summary["mean"] - exact) < 4 * summary["sd"] / np.sqrt(summary["ess"]) + 0.005)


@pytest.mark.parametrize("float64", [True, False])
def test_the_program_compiled_during_the_survey_is_the_one_that_runs(float64):
    before = set(gibbs._stretch._ready)
    hgf.sample_hierarchical(
        MODEL, COHORT.select(range(5)), {"level": dist.Normal(0, 4)}, method="gibbs", chains=2, float64=float64
    )
    assert len(set(gibbs._stretch._ready) - before) == 1


def test_an_unpooled_parameter_keeps_its_own_prior_and_a_groups_mean_any_prior():
    priors = {"level_a": dist.Laplace(2, 0.3), "level_b": dist.Laplace(0, 0.5)}
    posterior = hgf.sample_hierarchical(MODEL, COHORT, priors, pooled="level_a", method="gibbs", chains=2, spread=4)
    assert list(posterior.draws) == ["level_a_mean", "level_a_sd"]
    x = np.linspace(-6, 6, 1201)
    own = softmax(stats.laplace.logpdf(x, 0, 0.5) + stats.norm.logpdf(SEEN[:, 1:], x, NOISE**0.5), axis=1) @ x
    assert_close(posterior.subject_draws["level_b"].mean(axis=(1, 2)), own, 0.06)
    sd = np.linspace(0.01, 5, 200)[:, None]
    logs = sum(stats.norm.logpdf(y, x, np.sqrt(sd**2 + NOISE)) for y in SEEN[:, 0]) + stats.laplace.logpdf(x, 2, 0.3)
    weights = softmax(logs + stats.norm.logpdf(sd, 0, 4 * 0.3 * 1.148))  # half the width of Laplace's central 68%
    assert_close(posterior.summary()["mean"].to_numpy(), np.array([np.sum(weights * x), np.sum(weights * sd)]), 0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gibs"}, "Did you mean 'gibbs'"),
        ({"pooled": []}, "No parameter is pooled"),
        ({"pooled": "level_a", "correlated": True}, "needs two pooled"),
        ({"pooled": "level_a", "effects": {"level_b": "ill"}}, "Unknown pooled parameter"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        hgf.sample_hierarchical(MODEL, COHORT, **options)


@pytest.mark.filterwarnings("error::uhgf_jax.FitWarning")
def test_nuts_says_before_it_starts_that_cliffs_call_for_gibbs():
    with pytest.raises(hgf.FitWarning, match="method='gibbs'"):
        hgf.sample_hierarchical(hgf.binary_hgf(), hgf.Cohort([reversals()] * 2))
