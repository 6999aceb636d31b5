"""The HGF against other learners on real data, and what the Learner protocol costs."""

import jax
import jax.numpy as jnp
import numpy as np

import uhgf_jax as hgf
from benchmarks.common import QUIET, helicopter_cohort, ratio, reversal_cohort, reversal_task, run_parts, statuses
from tests.own_models import Forgetting


def compare(fits, **options):
    for name, fit in fits.items():
        print(f"{name}: {statuses(fit)}")
    print(hgf.compare_models(fits, **options))


def reversal():
    learners = {
        "hgf3": hgf.binary_hgf(3),
        "hgf2": hgf.binary_hgf(2),
        "rescorla-wagner": hgf.RescorlaWagner(),
        "pearce-hall": hgf.PearceHall(),
        "sutton-k1": hgf.SuttonK1(),
        "volatile-kalman": hgf.VolatileKalmanFilter(),
        "hidden-markov": hgf.HiddenMarkov(),
        "win-stay": hgf.WinStayLoseShift(),
    }
    cohort, priors = reversal_cohort(), {"win-stay": {"zeta": 1.0}}
    agents = {name: hgf.Agent(learner, hgf.UnitSquareSigmoid()) for name, learner in learners.items()}
    compare({name: hgf.fit_posterior(agent, cohort, priors.get(name), **QUIET) for name, agent in agents.items()})


def helicopter():
    """Its two blocks differ in their noise, `sigma`."""
    learners = {
        "hgf": hgf.continuous_hgf(),
        "hgf, noise by block": hgf.vary(hgf.continuous_hgf(), "variance_u", "sigma", {"low": 10, "high": 25}),
        "change-point": hgf.ChangePoint(),
        "volatile-kalman": hgf.VolatileKalmanFilter(rewards="continuous"),
    }
    cohort, response = helicopter_cohort(), hgf.GaussianResponse()
    fits = {name: hgf.fit_posterior(hgf.Agent(one, response), cohort, **QUIET) for name, one in learners.items()}
    compare(fits)
    params = fits["hgf, noise by block"].params
    print(f"noise is higher in the noisy block for {np.sum(params['variance_u_high'] > params['variance_u_low'])}")


@jax.jit
def by_hand(params, inputs):
    def one(rate, decay):
        def step(carry, u):
            value, score = carry
            moved = value + rate * (u - value)
            return (moved + decay * (0.5 - moved), score + jnp.log(jnp.where(u == 1, value, 1 - value))), None

        return jax.lax.scan(step, (0.5, 0.0), inputs)[0][1]

    return jax.vmap(one)(params["rate"], params["decay"])


def protocol():
    rng = np.random.default_rng(0)
    inputs, params = reversal_task(rng), {name: rng.uniform(0.05, 0.6, 32768) for name in Forgetting.default_params}
    calls = lambda: hgf.batch_log_likelihood(Forgetting(), params, inputs), lambda: by_hand(params, inputs)
    np.testing.assert_allclose(calls[0](), calls[1](), rtol=1e-10)
    print(f"32,768 parameter sets, the protocol over a loop written by hand: {ratio(*calls):.2f}x")


if __name__ == "__main__":
    run_parts(__doc__, reversal, helicopter, protocol)
