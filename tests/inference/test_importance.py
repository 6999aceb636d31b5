import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import uhgf_jax as hgf
from benchmarks.posteriors import errors_from
from tests.helpers import assert_close, reversals
from tests.inference.test_map import KALMAN, gaussian  # noqa: F401
from uhgf_jax._inference.importance import effort, fitting, smc, weights
from uhgf_jax._inference.importance.density import Density, sketch_of
from uhgf_jax._inference.importance.mixture import Mixture
from uhgf_jax._inference.target import Problem
from uhgf_jax._runtime import teams, threads

AGENT = hgf.Agent(hgf.binary_hgf(2), hgf.UnitSquareSigmoid())


class Known:
    """A density that needs no compiling."""

    def __init__(self, size, function, rough=0):
        self.size, self.function, self.rough = size, function, np.arange(size) < rough

    def __call__(self, points):
        return self.function(points)


def two_modes_and_a_cliff(points):
    parts = [stats.norm.logpdf(points, mean, sd).sum(axis=0) for mean, sd in ((-1.0, 0.3), (1.2, 0.15))]
    return np.where(points[0] < 1.2, logsumexp(parts, axis=0, b=np.c_[[0.5, 0.5]]), -np.inf)


def test_a_gaussian_posterior_and_its_evidence(gaussian):  # noqa: F811
    inputs, priors, mean, covariance, evidence = gaussian
    posterior = hgf.fit_posterior(KALMAN, inputs, priors)
    draws = np.array([x.ravel() for x in posterior.draws.values()])
    assert posterior.converged and abs(posterior.log_evidence - evidence) < 3 * posterior.log_evidence_se < 0.06
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 0.06 * np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(np.cov(draws), covariance, rtol=0.15)
    assert posterior.summary()["ess"].between(2000, 4000).all()


@pytest.mark.parametrize(("draws", "slack"), [(500, 1.0), (64, 2.0)], ids=["to publish", "to rank"])
def test_errors_are_honest_with_two_modes_and_a_cliff(draws, slack):
    density = Known(3, two_modes_and_a_cliff)
    runs = [effort.settle(density, draws, np.random.default_rng(seed), slack=slack) for seed in range(20)]
    scores = np.array([(run.log_evidence - np.log(0.75)) / run.error for run in runs])
    assert np.mean(np.abs(scores) < 2) >= 0.85 and scores.std() > 0.3
    assert np.mean([run.positions[..., 1] > 0.3 for run in runs]) == pytest.approx(1 / 3, abs=0.01 * slack)


def test_tempering_finds_the_same_from_the_prior():
    runs = [
        smc.temper(Known(3, two_modes_and_a_cliff), Mixture.wide(3), 2048, np.random.default_rng(n)) for n in range(8)
    ]
    assert weights.log_mean(np.array([run.log_evidence for run in runs])) == pytest.approx(np.log(0.75), abs=0.1)
    assert np.mean([run.points[1] > 0.3 for run in runs]) == pytest.approx(1 / 3, abs=0.06)


def test_a_narrow_second_mode_of_the_learner_is_found_among_many_other_parameters():
    def density(points):
        modes = [stats.norm.logpdf(points[:2], mean, sd).sum(axis=0) for mean, sd in ((-0.5, 0.5), (1.2, 0.08))]
        return np.logaddexp(*modes) + stats.norm.logpdf(points[2:], 1.0, 0.05).sum(axis=0)

    for seed in range(3):
        estimate = effort.settle(Known(8, density, rough=2), 100, np.random.default_rng(seed))
        assert estimate.log_evidence == pytest.approx(np.log(2), abs=0.1)


@pytest.mark.parametrize("flaw", [0.01, 3.0, -np.inf])
def test_a_sketch_never_enters_the_evidence(flaw):
    exact, sketch = (Known(3, lambda x, by=by: two_modes_and_a_cliff(x) + by) for by in (0.0, flaw))
    estimate = effort.settle(exact, 100, np.random.default_rng(0), sketch)
    ours = effort.settle(exact, 100, np.random.default_rng(0), exact)
    assert estimate.log_evidence == pytest.approx(np.log(0.75), abs=0.07)
    assert flaw != 0.01 or estimate.log_evidence == pytest.approx(ours.log_evidence, abs=1e-4)


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 20))
def test_a_mixture_draws_from_the_density_that_scipy_gives_it(seed, parts):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(parts, 3, 6))
    mixture = Mixture(rng.random(parts), rng.normal(size=(parts, 3)), roots @ roots.mT, rng.uniform(5, 9, parts))
    points, logs = mixture.draw_with_density(20_000, rng)
    each = zip(mixture.means, mixture.scales, mixture.freedom, strict=True)
    exact = logsumexp([stats.multivariate_t(*part).logpdf(points.T) for part in each], 0, mixture.shares[:, None])
    assert_close([logs, mixture.log_density(points)], [exact, exact], 1e-9)
    standard = stats.multivariate_normal(mixture.means[0], mixture.scales[0]).logpdf(points.T)
    assert weights.log_mean(standard - logs) == pytest.approx(0.0, abs=0.1)


def test_a_fitted_mixture_follows_the_weights_not_the_points():
    rng = np.random.default_rng(0)
    points, logs = Mixture.wide(3).draw_with_density(200_000, rng)
    drawn = fitting.fitted(points, two_modes_and_a_cliff(points) - logs, 4, rng).draw(20_000, rng)
    assert np.mean(drawn[1] > 0.3) == pytest.approx(1 / 3, abs=0.1)
    assert np.median(drawn[:, drawn[1] < 0.3], axis=1) == pytest.approx([-1.0] * 3, abs=0.06)


def test_a_hopeless_posterior_is_never_given_a_confident_number():
    def needles(points):
        return stats.norm.logpdf(points[0]) + 12 * stats.norm.ppf(np.abs(points[0]) * 1e9 % 1 * 0.999999999 + 1e-12)

    estimate = effort.settle(Known(1, needles), 100, np.random.default_rng(0))
    assert estimate.status == "unsettled" and estimate.error >= 1


@settings(max_examples=30)
@given(st.lists(st.floats(-30, 30) | st.just(-np.inf), min_size=1, max_size=20), st.integers(1, 200))
def test_resampling_gives_each_point_its_share_to_within_one(logs, count):
    logs = np.array([0.0, *logs])
    counts = np.bincount(weights.resample(logs, count, np.random.default_rng(0)), minlength=len(logs))
    assert (
        np.all(np.abs(counts - count * np.exp(logs - logsumexp(logs))) < 1 + 1e-9) and not counts[logs == -np.inf].any()
    )


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_is_the_shape_of_the_tail(shape):
    assert weights.pareto_k(np.log(stats.genpareto.rvs(shape, size=200_000, random_state=0))) == pytest.approx(
        shape, abs=0.12
    )


@pytest.fixture(scope="module")
def posterior():
    first, second = (hgf.simulate(AGENT, {"omega_x2": -2.0, "zeta": 3.0}, reversals(n), seed=n) for n in (160, 90))
    cohort = hgf.Cohort({"a": first, "empty": first.replace(responses=np.full(160, np.nan)), "b": second})
    with pytest.warns(hgf.FitWarning, match=r"no_observations \(subjects empty\)"):
        return hgf.fit_posterior(AGENT, cohort, {"zeta": dist.Gamma(3, 1)}, draws=250)


def test_a_subject_does_not_depend_on_the_others(posterior):
    others = hgf.fit_posterior(AGENT, posterior.trials.select(["b", "a"]), {"zeta": dist.Gamma(3, 1)}, draws=250)
    assert_close(others.log_evidence, posterior.log_evidence[[2, 0]])
    assert list(posterior.status) == ["converged", "no_observations", "converged"]
    assert posterior.to_dataframe().loc[1, ["zeta", "log_evidence", "log_evidence_se"]].isna().all()


def test_a_density_stops_at_each_subjects_last_trial(posterior):
    targets = Problem.of(AGENT, posterior.trials, {"zeta": dist.Gamma(3, 1)}).targets()
    points = np.random.default_rng(0).normal(size=(2, 2100))
    params = jax.device_get(targets[2].free_params(points.T))
    prior = jax.vmap(targets[2].log_prior, 1)(points) + np.log(targets.scale[2]).sum()
    assert_close(Density(targets[2])(points), prior + hgf.batch_log_likelihood(AGENT, params, posterior.trials["b"]))
    assert sketch_of(targets[2]) is None


def test_an_accelerator_gets_all_subjects_calls_together_and_the_same_numbers(posterior, monkeypatch):
    monkeypatch.setattr(threads, "is_on_cpu", lambda: False)
    monkeypatch.setattr(teams, "_WIDTHS", (4,))
    stacked = hgf.fit_posterior(AGENT, posterior.trials.select(["b", "a"]), {"zeta": dist.Gamma(3, 1)}, draws=250)
    assert_close(stacked.log_evidence, posterior.log_evidence[[2, 0]], 1e-3)


def test_credible_bands_are_the_quantiles_of_each_draws_beliefs(posterior):
    one, table = posterior["b"], posterior.trajectory(1000).to_dataframe()
    runs = hgf.batch_filter(AGENT, {name: x.ravel() for name, x in one.draws.items()}, one.trials)["x2"]
    for field in ("mean", "precision"):
        ours = table.query("subject == 'b'")[[f"lower_{field}_x2", f"{field}_x2", f"upper_{field}_x2"]].to_numpy().T
        assert_close(ours, np.quantile(getattr(runs, field), [0.025, 0.5, 0.975], axis=0), 0.02)
    assert list(table.groupby("subject")["valid"].sum()) == [160, 90, 0]
    trajectory = one.trajectory(1000)
    band = hgf.plots.beliefs(trajectory, one.trials, nodes="x2").axes[0].collections[1]
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(trajectory.upper["x2"].mean.max())


def test_a_posterior_reaches_records_and_arviz(posterior, tmp_path):
    hgf.save(posterior, tmp_path / "posterior.json")
    assert hgf.load(tmp_path / "posterior.json").to_dataframe().equals(posterior.to_dataframe())
    assert posterior["b"].to_arviz().log_likelihood["trials"].shape == (4, 250, 90)


@pytest.mark.parametrize("binary_update", ["standard", "mode"])
def test_real_people_against_quadrature(data, binary_update):
    exact = pd.read_csv(Path(__file__).parents[1] / "data/exact_posteriors.csv").query(
        "binary_update == @binary_update"
    )
    files = [data / f"reiter2017_prl/Subject{subject:02}.dat" for subject in exact["subject"]]
    agent = hgf.Agent(hgf.binary_hgf(on_missing="skip", binary_update=binary_update), AGENT.response)
    posterior = hgf.fit_posterior(agent, hgf.read_trials(files, choice="A", reward="R", derive="contingency"))
    evidence, mean = errors_from(exact, posterior)
    assert posterior.converged.all() and evidence < 0.1 and mean < 0.15


ON_HOSTS = """
import sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1],
                           cluster_detection_method="deactivate", initialization_timeout=120)
import uhgf_jax as hgf
cohort = hgf.Cohort(np.random.default_rng(0).random((3, 16)) < 0.7)
shared, alone = (hgf.fit_posterior(hgf.binary_hgf(2), cohort, draws=8, devices=x) for x in (jax.devices()[1:3], None))
assert shared.converged.all() and shared.to_dataframe().equals(alone.to_dataframe())
"""


def test_two_hosts_share_the_subjects_and_each_gets_all():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    # gRPC would otherwise send even loopback traffic to a proxy.
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    hosts = [subprocess.Popen([sys.executable, "-c", ON_HOSTS, address, number], env=environment) for number in "01"]
    try:
        assert [host.wait(300) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
