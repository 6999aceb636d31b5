"""The refined volatility update beside the published one and the eHGF's: what it mends, and what it costs."""

from functools import partial

import numpy as np
import pandas as pd

import uhgf_jax as hgf
from benchmarks import paper
from benchmarks.common import QUIET, binary_agent, data, ratio, reversal_cohort, run_parts
from uhgf_jax.kernels import ehgf_update, refined_update, uhgf_update

UPDATES = ("ehgf", "uhgf", "refined")


def show(measure):
    print(pd.DataFrame({update: measure(update) for update in UPDATES}).round(4))


def runaways(network, params, trials):
    return np.mean(~(np.abs(hgf.batch_filter(network, params, trials)["x2"].mean) <= 50).all(axis=1))


def simulated():
    prior, children = paper.canonical_cases()
    kernels = {"ehgf": lambda *case: ehgf_update(*case, prior.mean), "uhgf": uhgf_update, "refined": refined_update}
    rng = np.random.default_rng(0)
    stable = rng.random(100) < 0.9
    schedule = hgf.Cohort(rng.random((200, 380)) < np.repeat([0.8, *[0.2, 0.8] * 3, 0.8], [130, *[20] * 6, 130]))
    own = {"omega_x1": -4.0, "omega_x2": -2.0}
    worlds = hgf.simulate(hgf.continuous_hgf(), own | {"variance_u": np.ones(200)}, 320)

    def measure(update):
        binary = hgf.binary_hgf(update=update)
        errors = (
            hgf.batch_filter(hgf.continuous_hgf(update=update), own, worlds)["x2"].mean - worlds.padded.covariates["x2"]
        )
        return {
            "mean KL in simulation 1": paper.divergence_from_exact(
                prior, children, kernels[update](prior, children)
            ).mean(),
            "x3 after 100 stable trials": float(
                hgf.run_filter(binary, {"omega_x2": -12, "omega_x3": -2}, stable)["x3"].mean[-1]
            ),
            "share that run away": float(runaways(binary, {"omega_x2": -4, "omega_x3": -2}, schedule)),
            "bias of x2 on its own data": float(np.nanmean(errors)),
            "RMSE of x2": float(np.sqrt(np.nanmean(errors**2))),
        }

    show(measure)


def grid():
    series = hgf.read_trials(data("paper_series/suff_stat.csv"), inputs=1).inputs

    def measure(update):
        scores = hgf.batch_log_likelihood(hgf.continuous_hgf(update=update), paper.grid(series, 19), series)
        return {"completed of 361": int(np.isfinite(scores).sum()), "median log-likelihood": float(np.median(scores))}

    show(measure)


def people():
    cohort, rng = reversal_cohort(), np.random.default_rng(0)
    prior = {"omega_x2": rng.normal(-3, 4, 500), "omega_x3": rng.normal(-6, 4, 500)}

    def measure(update):
        agent = binary_agent(update=update, on_missing="skip")
        posterior = hgf.fit_posterior(agent, cohort, **QUIET)
        return {
            "share of the prior that runs away": float(np.mean([runaways(agent, prior, trials) for trials in cohort])),
            "summed evidence": posterior.log_evidence.sum(),
            "mean omega_x3": posterior.draws["omega_x3"].mean(),
        }

    show(measure)


def cost():
    series, rng = hgf.example_series().inputs, np.random.default_rng(0)
    for preset, inputs, name in (
        (hgf.continuous_hgf, series / 30, "omega_x1"),
        (hgf.binary_hgf, series > 0, "omega_x2"),
    ):
        params = {name: rng.uniform(-8, -2, 16384)}
        for function in (hgf.batch_log_likelihood, hgf.batch_value_and_grad):
            both = [partial(function, preset(update=update), params, inputs) for update in ("refined", "uhgf")]
            print(f"{preset.__name__}, {function.__name__}: refined over uhgf {ratio(*both):.2f}x")


if __name__ == "__main__":
    run_parts(__doc__, simulated, grid, people, cost)
