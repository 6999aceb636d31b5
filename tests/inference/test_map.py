from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import optax
import pandas as pd
import pytest
from scipy import stats

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from uhgf_jax._runtime.versions import enable_x64

KALMAN = hgf.continuous_hgf(1)
AGENT = hgf.Agent(hgf.binary_hgf(on_missing="skip"), hgf.UnitSquareSigmoid())
SIMPLE = hgf.Agent(hgf.binary_hgf(2), hgf.UnitSquareSigmoid())


@pytest.fixture(scope="module")
def gaussian():
    """With only the start and the drift free, a Kalman filter's posterior is a known Gaussian."""
    inputs, time = walk(30) + 2.0, np.arange(1, 31)
    priors = {"mean0_x1": dist.Normal(1, 3), "rho_x1": dist.Normal(0, 0.5)}
    priors |= {"variance0_x1": 1.0, "omega_x1": 0.0, "variance_u": 0.5}
    design, prior_covariance = np.c_[np.ones(30), time], np.diag([9, 0.25])
    noise = 1.0 + np.minimum.outer(time, time) + 0.5 * np.eye(30)
    covariance = np.linalg.inv(np.linalg.inv(prior_covariance) + design.T @ np.linalg.solve(noise, design))
    mean = covariance @ ([1 / 9, 0] + design.T @ np.linalg.solve(noise, inputs))
    evidence = stats.multivariate_normal.logpdf(inputs, np.ones(30), noise + design @ prior_covariance @ design.T)
    return inputs, priors, mean, covariance, evidence


def test_laplace_is_exact_for_a_gaussian_posterior(gaussian):
    inputs, priors, mean, covariance, evidence = gaussian
    fit = hgf.fit_map(KALMAN, inputs, priors)
    sd = np.sqrt(np.diag(covariance))
    assert fit.converged and fit.free == ("mean0_x1", "rho_x1")
    assert_close(fit.summary().to_numpy(), np.c_[mean, sd, mean - 1.959964 * sd, mean + 1.959964 * sd], 1e-5)
    assert_close((fit.correlations, fit.log_evidence), (covariance / np.outer(sd, sd), evidence), 1e-9)
    assert_close(fit.log_likelihood, hgf.log_likelihood(KALMAN, fit.params, inputs))
    assert_close(fit.log_joint, jax.jit(lambda p: hgf.log_joint(KALMAN, p, inputs, priors))(fit.params))
    assert_close((fit.aic, fit.bic), (4 - 2 * fit.log_likelihood, 2 * np.log(30) - 2 * fit.log_likelihood))


@pytest.mark.parametrize("optimizer", [optax.adam(0.02), optax.lbfgs()], ids=["adam", "lbfgs with line search"])
def test_any_optax_optimiser_finds_the_same_mode(gaussian, optimizer):
    inputs, priors, mean, *_ = gaussian
    fit = hgf.fit_map(KALMAN, inputs, priors, optimizer=optimizer)
    assert fit.converged
    assert_close(fit.summary()["estimate"].to_numpy(), mean, 1e-3)


def test_a_search_that_is_cut_short_says_so(gaussian):
    inputs, priors, *_ = gaussian
    with pytest.warns(hgf.FitWarning, match="Raise max_steps"):
        fit = hgf.fit_map(KALMAN, inputs, priors, max_steps=2)
    assert (fit.converged, fit.status) == (False, "step_limit")


def test_a_saddle_is_named_and_has_no_evidence():
    # The likelihood is even in alpha, so its gradient vanishes at 0, where it is least.
    priors = {"alpha_u_x1": dist.Normal(0, 1), "mean0_x1": 0.0, "omega_x1": 0.0, "variance_u": 1.0}
    with pytest.warns(hgf.FitWarning, match="not positive definite"):
        fit = hgf.fit_map(KALMAN, walk(30), priors, starts={"alpha_u_x1": 0.0})
    assert (fit.converged, fit.status) == (False, "hessian_not_positive_definite")
    assert np.isnan([fit.log_evidence, fit.standard_errors["alpha_u_x1"]]).all()


def test_default_priors_make_fits_independent_of_units():
    inputs = walk(30) + np.random.default_rng(1).normal(size=30)
    with enable_x64(False):
        plain, scaled = (hgf.fit_map(KALMAN, x) for x in (inputs, 1e-6 * inputs + 1e-3))
    assert plain.log_joint.dtype == np.float64
    assert scaled.params["omega_x1"] == pytest.approx(plain.params["omega_x1"] + np.log(1e-12), abs=1e-4)
    assert scaled.params["variance_u"] / plain.params["variance_u"] == pytest.approx(1e-12, rel=1e-4, abs=0)
    assert scaled.log_evidence == pytest.approx(plain.log_evidence - 30 * np.log(1e-6), abs=1e-4)
    single = hgf.fit_map(KALMAN, inputs, float64=False)
    assert single.converged and single.params["omega_x1"].dtype == np.float32
    assert single.log_evidence == pytest.approx(plain.log_evidence, abs=0.02)


def test_subjects_are_fitted_independently_and_failures_are_named():
    first, second = (hgf.simulate(SIMPLE, {"omega_x2": -2.0, "zeta": 3.0}, reversals(n), seed=n) for n in (160, 90))
    cohort = hgf.Cohort({"a": first, "empty": first.replace(responses=np.full(160, np.nan)), "b": second})
    with pytest.warns(hgf.FitWarning, match=r"no_observations \(subjects empty\)"):
        fit = hgf.fit_map(SIMPLE, cohort, progress=False)
    assert list(fit.status) == ["converged", "no_observations", "converged"]
    assert list(fit.observations) == [160, 0, 90]
    assert_close(fit["b"].summary().to_numpy(), hgf.fit_map(SIMPLE, second).summary().to_numpy(), 1e-3)
    np.testing.assert_array_equal(fit.trajectory().valid.all(axis=1), [True, False, True])
    assert fit.to_dataframe().loc[1, ["omega_x2", "log_joint", "log_evidence"]].isna().all()


def test_a_runaway_names_the_mode_update_and_a_hopeless_fit_its_cause():
    trials = hgf.Trials(reversals(), reversals(seed=1))
    with pytest.warns(hgf.FitWarning, match="run away.*binary_update='mode'"):
        assert hgf.fit_map(SIMPLE, trials, {"omega_x2": 4.0, "lambda_x2": 1.0}).runaway
    with pytest.warns(hgf.FitWarning, match="no_finite_start"):
        fit = hgf.fit_map(SIMPLE, trials, {"omega_x2": 4.0, "lambda_x2": 1e30})
    assert np.isnan(fit.params["zeta"])


def test_toolbox_fits(data):
    reference = pd.read_csv(Path(__file__).parents[1] / "data/toolbox_fits.csv")
    files = [data / f"reiter2017_prl/Subject{subject:02}.dat" for subject in reference["subject"]]
    cohort, priors = (
        hgf.read_trials(files, choice="A", reward="R", derive="contingency"),
        {"zeta": dist.LogNormal(0, 1)},
    )
    for trials, row in zip(cohort, reference.to_dict("records"), strict=True):
        params = {name: row[name] for name in ("omega_x2", "omega_x3", "zeta")}
        assert hgf.log_joint(AGENT, params, trials, priors) == pytest.approx(row["log_joint"], abs=1e-5)
    fit = hgf.fit_map(AGENT, cohort, priors, progress=False)
    assert fit.converged.all()
    assert np.all(fit.log_joint > reference["log_joint"] - 1e-3)
    assert np.all(fit.log_joint[:2] > [-51.365, -46.185])


def test_recovery_and_model_selection_find_what_was_simulated():
    rng = np.random.default_rng(0)
    recovery = hgf.recover_parameters(
        SIMPLE, {"omega_x2": rng.uniform(-5, -1, 64), "zeta": 3.0}, reversals(320), progress=False
    )
    row = recovery.summary().loc["omega_x2"]
    assert row["r"] > 0.9 and row["coverage"] > 0.85 and abs(row["bias"]) < 0.1
    assert recovery.fit.free == ("omega_x2",)
    rival = hgf.fit_map(hgf.Agent(hgf.RescorlaWagner(), SIMPLE.response), recovery.fit.trials, progress=False)
    comparison = hgf.compare_models({"delta": rival, "hgf": recovery.fit})
    assert comparison.summary().loc["hgf", "protected_exceedance"] > 0.95
    with pytest.raises(ValueError, match="score different data"):
        hgf.compare_models({"delta": rival[0], "hgf": recovery.fit[1]})
    axes = hgf.plots.recovery(recovery).axes
    np.testing.assert_array_equal(axes[0].lines[0].get_xydata(), recovery.to_dataframe()[["true_omega_x2", "omega_x2"]])


def test_the_hessian_of_a_volatile_model_is_the_exact_one():
    trials = hgf.simulate(SIMPLE, {"omega_x2": -2.0, "zeta": 3.0}, reversals(512))
    fit = hgf.fit_map(SIMPLE, trials)
    mean, covariance = fit._gaussian()
    exact = jax.jit(
        jax.hessian(lambda x: -hgf.log_joint(SIMPLE, {"omega_x2": x[0], "zeta": jax.numpy.exp(x[1])}, trials))
    )
    np.testing.assert_allclose(np.linalg.inv(covariance), exact(mean), rtol=1e-6)


class Mirrored(hgf.Response):
    """Its likelihood is the same at `shift` and at minus that."""

    default_params = {"shift": 0.0}

    def distribution(self, params, trial):
        return dist.Normal(params["shift"] ** 2, 1.0)


def test_a_second_mode_is_told_only_where_it_is_of_similar_height(tmp_path):
    agent = hgf.Agent(hgf.RescorlaWagner(), Mirrored())
    cohort = hgf.Cohort(
        {name: hgf.Trials(np.ones(20), np.full(20, y)) for name, y in (("two", 1), ("one", -1), ("low", 4))}
    )
    with pytest.warns(hgf.FitWarning, match=r"second_mode \(subjects two\)"):
        fit = hgf.fit_map(
            agent, cohort, {"learning_rate": 0.5, "shift": dist.Normal(0.7, 1)}, starts={"shift": [-1.5, 0.5, 2]}
        )
    grid = np.linspace(-2, 0, 200_001), np.linspace(0, 2, 200_001)
    lower, higher = (-10 * (1 - x**2) ** 2 - 0.5 * (x - 0.7) ** 2 for x in grid)
    assert_close(fit.second_mode_gap, np.array([higher.max() - lower.max(), np.nan, np.nan]), 1e-6)
    assert_close(fit["two"].second_mode["shift"], grid[0][lower.argmax()], 1e-3)
    hgf.save(fit, tmp_path / "fit.json")
    assert_close(hgf.load(tmp_path / "fit.json").second_mode, fit.second_mode)
