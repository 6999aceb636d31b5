import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import uhgf_jax as hgf
from tests.helpers import assert_close, central_differences, reversals
from uhgf_jax._responses import passage

WIENER, CHANCE = jax.jit(passage.wiener_log_density), jax.jit(passage.wiener_log_chance)
RATE, BOUND, SHARE = st.floats(-6, 6), st.floats(0.4, 4), st.floats(0.05, 0.95)
# With a rate of 0 the beliefs stay where they start, so every trial has one distribution.
STILL = {"learning_rate": 0.0, "value0": 0.75}
WALKER = hgf.Agent(hgf.RescorlaWagner(), hgf.Diffusion(lapse=True))
RACER = hgf.Agent(hgf.RescorlaWagner(), hgf.Race(lapse=True))
TIMES = np.geomspace(1e-3, 60, 4000)


def long_series(time, rate, bound, share):
    """The log-density at the near bound by 121 images, in 200 digits, since they cancel at long times."""
    with mpmath.workdps(200):
        time, rate, bound, share = map(mpmath.mpf, (time, rate, bound, share))
        starts = [bound * (share + 2 * k) for k in range(-60, 61)]
        images = sum(x * mpmath.exp(-x * x / (2 * time)) for x in starts) / mpmath.sqrt(2 * mpmath.pi * time**3)
        return float(mpmath.log(images) + rate * bound * share - rate * rate * time / 2)


@jax.jit
@jax.value_and_grad
def race(x, other, runs):
    return passage.race_log_density(x["time"], 1, [x["lost"], x["won"], other], x["bound"], [True, True, runs])


def scores(agent, params, choice, times):
    trials = hgf.Trials(np.ones(len(times)), np.column_stack([np.full(len(times), choice), times]))
    return np.asarray(hgf.pointwise_log_likelihood(agent, STILL | params, trials))


@settings(max_examples=60)
@given(st.floats(-7, 3).map(np.exp), RATE, BOUND, SHARE)
def test_the_density_is_that_of_a_long_series(scaled, rate, bound, share):
    arguments = scaled * bound**2, rate, bound, share
    assert abs(WIENER(*arguments) - long_series(*arguments)) < 1e-9


def test_the_density_solves_the_forward_equation():
    """Central differences on two grids, exact in time, and extrapolated to a step of 0."""
    rate, bound, start, times = 1.1, 1.6, 0.375, np.geomspace(0.05, 4, 30)

    def outflow(cells):
        step = bound / cells
        up, down = 0.5 / step**2 + 0.5 * rate / step, 0.5 / step**2 - 0.5 * rate / step
        decays, modes = linalg.eigh_tridiagonal(np.full(cells - 1, -up - down), np.full(cells - 2, np.sqrt(up * down)))
        first, evolved = round(start * cells) - 1, np.exp(np.outer(times, decays))
        ends = ((0, down), (cells - 2, up))
        return np.array(
            [x * (up / down) ** ((at - first) / 2) * evolved @ (modes[at] * modes[first]) for at, x in ends]
        )

    params = {"drift": 2 * rate, "boundary": bound, "start": start, "non_decision": 0.2, "lapse": 0.0}
    ours = [np.exp(scores(WALKER, params, choice, np.resize(times, len(TIMES)) + 0.2)[:30]) for choice in (0, 1)]
    np.testing.assert_allclose(ours, (4 * outflow(800) - outflow(400)) / 3, rtol=1e-6)


@settings(max_examples=30)
@given(RATE, BOUND, SHARE)
def test_each_bounds_density_integrates_to_its_chance_and_both_to_one(rate, bound, share):
    times = bound**2 * np.geomspace(1e-6, 30, 600)
    sides = (rate, bound, share), (-rate, bound, 1 - share)
    masses = [integrate.trapezoid(np.exp(WIENER(times, *side)) * times, np.log(times)) for side in sides]
    assert_close([*masses, sum(masses)], [*(np.exp(CHANCE(*side)) for side in sides), 1.0], 1e-9)


@settings(max_examples=30)
@given(st.lists(st.floats(-2, 6), min_size=3, max_size=3), BOUND, st.floats(0.02, 5), st.booleans())
def test_a_race_is_one_wald_density_times_the_others_survival(rates, bound, time, third):
    def survival(rate):
        with mpmath.workdps(60):
            rate, root = mpmath.mpf(rate), mpmath.sqrt(time)
            behind = mpmath.exp(2 * rate * bound) * mpmath.ncdf(-(bound + rate * time) / root)
            return float(mpmath.log(mpmath.ncdf((bound - rate * time) / root) - behind))

    wald = np.log(bound / time) + stats.norm.logpdf(bound, rates[0] * time, np.sqrt(time))
    point = {"time": time, "bound": bound, "won": rates[0], "lost": rates[1]}
    ours, slopes = race(point, rates[2], third)
    assert_close(ours, wald + survival(rates[1]) + third * survival(rates[2]), 1e-8)
    assert_close(slopes, central_differences(lambda x: race(x, rates[2], third)[0], point), 1e-5)


@pytest.mark.parametrize("agent", [WALKER, RACER], ids=["diffusion", "race"])
def test_simulations_follow_a_density_that_integrates_to_one(agent):
    params = {"drift": 1.5, "non_decision": 0.25, "lapse": 0.1} | ({"start": 0.3} if agent is WALKER else {})
    grid = np.r_[np.linspace(1e-9, 0.25, 1000), 0.25 + np.geomspace(1e-4, 60, 3000)]
    below = [integrate.cumulative_trapezoid(np.exp(scores(agent, params, x, grid)), grid, initial=0) for x in (0, 1)]
    assert abs(below[0][-1] + below[1][-1] - 1) < 1e-5
    choices, times = hgf.simulate(agent, STILL | params, np.ones(20_000)).responses.T
    places = np.where(choices == 0, np.interp(times, grid, below[0]), below[0][-1] + np.interp(times, grid, below[1]))
    assert stats.kstest(places, "uniform").pvalue > 0.01


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_and_gradients_are_finite_from_a_millisecond_to_a_minute(dtype):
    def both(time, rate, bound, share):
        racing = passage.race_log_density(time, 0, [rate, 4 * share - rate], bound, [True, True])
        return passage.wiener_log_density(time, rate, bound, share) + racing

    grid = np.meshgrid(TIMES[::37], [-12, -1, 0, 1, 12], [0.2, 1.5, 6], [0.02, 0.5, 0.98])
    found = jax.jit(jax.vmap(jax.value_and_grad(both, (0, 1, 2, 3))))(*(x.ravel().astype(dtype) for x in grid))
    assert all(x.dtype == dtype and np.isfinite(x).all() for x in jax.tree.leaves(found))


@pytest.mark.parametrize("kind", [hgf.Diffusion, hgf.Race])
def test_a_time_before_the_delay_is_impossible_or_a_lapse(kind):
    early = hgf.Trials([1, 1, 0], [[1, 0.2], [0, 0.3], [np.nan, np.nan]])
    agent = hgf.Agent(hgf.RescorlaWagner(), kind())
    value, slope = jax.value_and_grad(lambda x: hgf.log_likelihood(agent, {"non_decision": x}, early))(0.3)
    assert value == -np.inf and not np.isnan(slope)
    lapsing = WALKER if kind is hgf.Diffusion else RACER
    assert_close(scores(lapsing, {"lapse": 0.1}, 1, np.full(len(TIMES), 0.2))[0], np.log(0.05) - 0.2)


def test_an_hgf_drives_the_rate_between_the_two_on_offer_and_regressors_act():
    rng, rows = np.random.default_rng(0), np.arange(12)
    pairs = np.sort([rng.permutation(3)[:2] for _ in rows])
    choices, times, load = pairs[rows, rows % 2], rng.uniform(0.5, 1.5, 12), rng.normal(size=12)
    inputs = np.where(choices[:, None] == np.arange(3), reversals(12)[:, None], np.nan)
    offered = np.any(pairs[..., None] == np.arange(3), axis=1)
    trials = hgf.Trials(inputs, np.column_stack([choices, 1000 * times]), covariates={"load": load}, offered=offered)
    response = hgf.Diffusion(on_rate="load", on_boundary="load", on_non_decision="load", unit="ms")
    agent = hgf.Agent(hgf.bandit_hgf(3, volatility="none"), response)
    params = {"omega_arm": -1.0, "drift": 3.0, "boundary": 1.2, "start": 0.4, "non_decision": 0.3}
    params |= {"weight_rate_load": 0.5, "weight_boundary_load": 0.2, "weight_non_decision_load": 0.1}
    beliefs = hgf.run_filter(agent.learner, {"omega_arm": -1.0}, trials)
    values = np.column_stack([beliefs[f"u{arm}"].predicted_mean for arm in range(3)])
    rates = (3.0 * np.diff(values[rows[:, None], pairs])[:, 0] + 0.5 * load) * np.where(rows % 2, 1, -1)
    each = times - 0.3 * np.exp(0.1 * load), rates, 1.2 * np.exp(0.2 * load), np.where(rows % 2, 0.6, 0.4)
    value, slopes = jax.value_and_grad(lambda x: hgf.log_likelihood(agent, x, trials))(params)
    assert_close(value, sum(map(long_series, *each)) + 12 * np.log(0.001), 1e-9)
    assert_close(slopes, central_differences(lambda x: hgf.log_likelihood(agent, x, trials), params), 1e-6)


def test_a_races_chances_of_winning_are_its_densitys_integrals():
    rates, times = list(jnp.array([2.5, 0.4, -0.5])), np.geomspace(1e-3, 200, 2000)
    density = jax.jit(lambda x: passage.race_log_density(times, x, rates, jnp.array(1.3), [True] * 3))
    masses = [integrate.trapezoid(np.exp(density(x)) * times, np.log(times)) for x in range(3)]
    chances = jax.jit(lambda: jnp.stack(passage.race_log_chances(rates, jnp.array(1.3), [True] * 3)))()
    assert_close([*jax.nn.softmax(chances), 1.0], [*masses, sum(masses)], 1e-6)


@pytest.mark.parametrize(
    ("response", "arms", "responses", "message"),
    [
        (hgf.Diffusion(), 1, [[1, 650], [0, 480]], "look like milliseconds.*unit"),
        (hgf.Race(unit="ms"), 1, [[1, 0.65], [0, 0.48]], "look like seconds"),
        (hgf.Diffusion(), 1, [[1, 0.6], [0, -1]], "at trial 2.*must be positive"),
        (hgf.Diffusion(), 1, [[0.6, 1], [0.5, 1]], "the choice, from 0 to 1, and then its time"),
        (hgf.Diffusion(), 1, [[1, 0.6], [np.nan, 1.7]], "at trial 2.*has no choice"),
        (hgf.Race(), 1, [[1, 0.6], [0, np.nan]], "needs each choice's time"),
        (hgf.Diffusion(), 3, [[1, 0.6], [0, 0.5]], "between two options.*offered.*Race"),
    ],
)
def test_wrong_responses_are_refused_with_the_mend(response, arms, responses, message):
    with pytest.raises(ValueError, match=message):
        trials = hgf.Trials(np.ones((2, arms)).squeeze(), responses)
        hgf.log_likelihood(hgf.Agent(hgf.RescorlaWagner(arms), response), {}, trials)
