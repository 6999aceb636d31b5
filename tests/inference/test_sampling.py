import arviz
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats
from scipy.signal import lfilter
from scipy.special import softmax

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from uhgf_jax._inference.diagnostics import sampling_status, summarise
from uhgf_jax._runtime.versions import enable_x64

AGENT = hgf.Agent(hgf.binary_hgf(2, binary_update="mode"), hgf.UnitSquareSigmoid())


@pytest.fixture(scope="module")
def trials():
    simulated = hgf.simulate(AGENT, {"omega_x2": -2.0, "zeta": 2.0}, reversals())
    return simulated.replace(responses=np.where(np.arange(160) == 4, np.nan, simulated.responses))


@pytest.fixture(scope="module")
def posterior(trials):
    return hgf.sample_posterior(AGENT, trials, progress=False)


def test_nuts_agrees_with_quadrature(trials, posterior):
    omega, log_zeta = (x.ravel() for x in np.meshgrid(np.linspace(-9, 3, 150), np.linspace(-2, 3, 150)))
    grid = {"omega_x2": omega, "zeta": np.exp(log_zeta)}
    log_prior = stats.norm.logpdf(omega, -3, 4) + stats.norm.logpdf(log_zeta, 1, 1)
    weights = softmax(hgf.batch_log_likelihood(AGENT, grid, trials) + log_prior)
    assert posterior.converged and posterior.divergences == 0
    for name, row in posterior.summary().iterrows():
        mean = weights @ grid[name]
        sd = np.sqrt(weights @ (grid[name] - mean) ** 2)
        assert posterior.draws[name].shape == (4, 1000)
        assert abs(row["mean"] - mean) < 4 * sd / np.sqrt(row["ess"])
        assert row["sd"] == pytest.approx(sd, rel=0.1)


def test_the_seed_decides_the_draws(trials, posterior):
    same, other = (hgf.sample_posterior(AGENT, trials, seed=seed, draws=200, progress=False) for seed in (0, 1))
    np.testing.assert_array_equal(same.draws["zeta"], posterior.draws["zeta"][:, :200])
    assert not np.isin(other.draws["zeta"], posterior.draws["zeta"]).any()


def test_arviz_gets_draws_and_the_pointwise_likelihood_of_scored_trials(trials, posterior):
    converted = posterior.to_arviz()
    pointwise = converted.log_likelihood["trials"]
    assert pointwise.shape == (4, 1000, 159) and 5 not in pointwise["observation"]
    params = {name: draws[2, 7] for name, draws in posterior.draws.items()}
    assert_close(pointwise.values[2, 7].sum(), hgf.log_likelihood(AGENT, params, trials))
    loo = arviz.loo(converted, pointwise=True)
    assert loo.pareto_k[0] < 0.7  # the first choice has probability 1/2 under every draw
    assert 1 < (loo.p if hasattr(loo, "p") else loo.p_loo) < 3.5  # about the number of parameters
    row = posterior.summary().loc["zeta"]
    assert row["r_hat"] == pytest.approx(float(arviz.rhat(converted)["zeta"]), abs=1e-6)
    assert row["ess"] == pytest.approx(float(arviz.ess(converted)["zeta"]), rel=1e-6)


def test_predictive_draws_narrow_from_prior_to_posterior(trials, posterior):
    prior, fitted = hgf.prior_predictive(AGENT, trials, draws=200), posterior.predictive(200)
    assert stats.kstest(prior.attributes["omega_x2"], stats.norm(-3, 4).cdf).pvalue > 0.01
    assert np.isin(fitted.attributes["zeta"], posterior.draws["zeta"]).all()
    before, after = (np.mean(each.padded.responses == trials.responses) for each in (prior, fitted))
    assert after > before + 0.02


def test_a_cohort_has_a_status_a_subject_and_bad_runs_warn(trials):
    cohort = hgf.Cohort({"a": trials, "none": trials.replace(responses=np.full(160, np.nan))})
    with pytest.warns(hgf.FitWarning) as caught:
        posterior = hgf.sample_posterior(AGENT, cohort, draws=10, progress=False)
    assert posterior.status[0] in ("high_r_hat", "low_ess") and posterior.status[1] == "no_observations"
    assert any("(subjects a)" in str(each.message) and "Raise" in str(each.message) for each in caught)
    assert posterior.draws["zeta"].shape == (2, 4, 10)
    assert posterior.summary().loc["none", "mean"].isna().all()
    assert posterior.to_arviz().log_likelihood["trials"].shape == (4, 10, 159)


def test_diagnostics_catch_each_fault():
    good, calm = np.random.default_rng(0).normal(size=(4, 1000)), np.zeros((4, 1000), bool)
    assert sampling_status([good], calm) == "converged"
    assert sampling_status([good, good + np.c_[[0, 0, 0, 1]]], calm) == "high_r_hat"
    assert sampling_status([good * np.c_[[1, 1, 1, 5]]], calm) == "high_r_hat"
    assert sampling_status([np.ones((4, 1000))], calm) == "high_r_hat"
    assert sampling_status([good], good > 2) == "divergences"
    assert summarise(good)["ess"] == pytest.approx(4000, rel=0.1)


def test_the_numpyro_model_has_the_same_density(trials):
    params = {"omega_x2": -2.5, "zeta": 1.7}
    density, _ = log_density(hgf.numpyro_model(AGENT, trials), (), {}, params)
    assert_close(density + np.log(1.7), hgf.log_joint(AGENT, params, trials))


def test_hierarchical_posterior_agrees_with_quadrature_and_covers_a_group_difference(tmp_path):
    """Each subject has one observation of their own mean, which makes this a normal random-effects model."""
    patient = np.arange(24) % 2
    observed = 2.0 * patient + np.random.default_rng(0).normal(size=24)
    cohort = hgf.Cohort(observed[:, None], attributes={"group": np.array(["control", "patient"])[patient]})
    priors = {"mean0_x1": dist.Normal(0, 4), "variance0_x1": 0.1, "omega_x1": np.log(0.1), "variance_u": 0.3}
    posterior = hgf.sample_hierarchical(
        hgf.continuous_hgf(1), cohort, priors, effects={"mean0_x1": "group"}, progress=False
    )

    design, prior, sds = np.c_[np.ones(24), patient - 0.5], np.diag([16.0, 4.0]), np.linspace(0.005, 4, 400)
    marginals = [design @ prior @ design.T + (sd**2 + 0.5) * np.eye(24) for sd in sds]
    weights = softmax(
        [stats.multivariate_normal.logpdf(observed, cov=c) for c in marginals] + stats.norm.logpdf(sds, 0, 2)
    )
    mean, effect = weights @ [prior @ design.T @ np.linalg.solve(c, observed) for c in marginals]
    shrunk = weights @ [observed - 0.5 * np.linalg.solve(c, observed) for c in marginals]
    summary = posterior.summary()
    assert posterior.converged
    assert_close(summary["mean"].to_numpy(), np.array([mean, weights @ sds, effect]), 0.03)
    assert_close(posterior.subject_draws["mean0_x1"].mean(axis=(1, 2)), shrunk, 0.04)
    assert (
        summary.loc["mean0_x1_by_group_patient", "lower_95"] < 2 < summary.loc["mean0_x1_by_group_patient", "upper_95"]
    )
    assert posterior.to_arviz().log_likelihood["trials"].shape == (4, 1000, 24)
    hgf.save(posterior, tmp_path / "group.json")
    assert hgf.load(tmp_path / "group.json")["3"].summary().equals(posterior["3"].summary())


def test_sampling_in_float32_and_without_global_x64():
    with enable_x64(False):
        posterior = hgf.sample_posterior(hgf.continuous_hgf(1), walk(30), draws=300, float64=False, progress=False)
    assert posterior.draws["omega_x1"].dtype == np.float32
    assert abs(np.median(posterior.draws["omega_x1"])) < 1  # the walk's steps have variance 1


@pytest.mark.parametrize("memory", [-0.9, -0.5, 0.0, 0.6, 0.99])
@pytest.mark.parametrize("shape", [(1, 8), (2, 51), (4, 1000)])
def test_effective_sample_size_is_arvizs(shape, memory):
    draws = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=shape))
    expected = arviz.ess(draws) if arviz.__version__.startswith("0.") else arviz.ess(draws, chain_axis=0, draw_axis=1)
    assert summarise(draws)["ess"] == pytest.approx(float(expected), rel=1e-9)
