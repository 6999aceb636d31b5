import jax
import numpy as np
import numpyro.distributions as dist
import optax
import pytest
from scipy import optimize

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from uhgf_jax._inference import priors
from uhgf_jax._runtime.versions import enable_x64

AGENT = hgf.Agent(hgf.binary_hgf(2), hgf.UnitSquareSigmoid())


@pytest.fixture(scope="module")
def trials():
    return hgf.simulate(AGENT, {"omega_x2": -2.0, "zeta": 2.0}, reversals())


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("omega_x2", dist.TruncatedNormal(-3.0, 2.0, high=0.0)),
        ("omega_x2", dist.TruncatedNormal(-3.0, 2.0, low=-np.inf, high=0.0)),
        ("zeta", dist.TruncatedNormal(2.0, 2.0, low=0.0, high=np.inf)),
        ("zeta", dist.Gamma(0.001, 0.001)),
        ("zeta", dist.InverseGamma(0.001, 0.001)),
    ],
    ids=["above only", "from minus infinity", "to infinity", "vague gamma", "vague inverse gamma"],
)
def test_half_bounded_and_vague_priors_give_the_mode_that_a_line_search_finds(name, prior, trials):
    given = {"omega_x2": -2.0, "zeta": 2.0, name: prior}
    fit = hgf.fit_map(AGENT, trials, given)
    joint = jax.jit(lambda value: -hgf.log_joint(AGENT, {name: value}, trials, given))
    best = optimize.minimize_scalar(lambda x: float(joint(x)), bounds=(0.1, 9) if name == "zeta" else (-6, -0.5))
    assert fit.converged
    assert_close([fit.params[name], fit.log_joint], [best.x, -best.fun], 1e-4)


def test_a_priors_scale_does_not_depend_on_the_precision_of_an_earlier_call():
    def scale(x64):
        priors._sampled_location_and_scale.cache_clear()
        with enable_x64(x64):
            return priors.location_and_scale(dist.Uniform(0.0, 1.0))

    assert scale(False) == scale(True)


def test_an_optimiser_may_hold_a_random_key():
    noisy = optax.noisy_sgd(0.05, eta=1e-6, key=0)
    fits = [hgf.fit_map(hgf.RescorlaWagner(), reversals(40), optimizer=each, starts=1) for each in (noisy, None)]
    assert_close(*(fit.params for fit in fits), 1e-3)


def test_a_state_that_reverts_does_so_to_the_mean_of_the_data():
    inputs = 50 + np.random.default_rng(0).normal(0, 4, 60)
    inputs[10:40] = np.nan
    fit = hgf.fit_map(hgf.continuous_hgf(1), inputs, {"phi_x1": 0.1})
    assert fit.to_dataframe()["m_x1"][0] == pytest.approx(np.nanmean(inputs))
    assert fit.trajectory()["x1"].predicted_mean[39] == pytest.approx(np.nanmean(inputs), abs=0.3)
    bandit = hgf.bandit_hgf(2, "continuous", defaults={"phi_arm": 0.1, "phi_vol": 0.1})
    found = hgf.default_priors(bandit, np.c_[inputs, inputs])
    assert found["m_arm"].loc == pytest.approx((np.nanmin(inputs) + np.nanmax(inputs)) / 2) and "m_vol" not in found
    assert "m_x1" not in hgf.default_priors(hgf.continuous_hgf(1), inputs)
    assert "m_x1" not in hgf.default_priors(hgf.continuous_hgf(1, defaults={"phi_x1": 0.1, "m_x1": 3.0}), inputs)
    with pytest.warns(hgf.FitWarning, match="lambda_x1 pulls beliefs towards 0.*use phi"):
        hgf.fit_map(hgf.continuous_hgf(1), inputs, {"lambda_x1": 0.9})


def test_several_parents_of_an_input_share_its_mean():
    nodes = [hgf.ContinuousInput("u"), hgf.State("a"), hgf.State("b")]
    network = hgf.Network(nodes, map(hgf.ValueCoupling, "uu", "ab"), defaults={"alpha_u_b": 3.0})
    found = hgf.default_priors(network, [99.0, 101.0])
    assert found["mean0_a"] + 3 * found["mean0_b"] == pytest.approx(100)


@pytest.mark.parametrize("name", ["theta", "Theta", "theta_x3", "th"])
def test_theta_is_explained(name):
    with pytest.raises(ValueError, match=r"exp\(omega\).*omega_x2") as caught:
        hgf.fit_map(AGENT, hgf.Trials([0, 1], [0, 1]), {name: 0.5})
    assert "zeta" not in str(caught.value)
