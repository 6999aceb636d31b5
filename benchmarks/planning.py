"""Holds `plan_study` to simulations that share none of its short cuts, and times it."""

import time

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.distributions.transforms import biject_to

import uhgf_jax as hgf
from benchmarks.common import QUIET, binary_agent, reversal_task, run_parts

REVERSALS = reversal_task(np.random.default_rng(0))
DELTA = hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid())
OF_TWO_LEVELS = {"omega_x2": dist.Normal(-3.0, 0.8), "zeta": dist.LogNormal(0.5, 0.4)}
OF_THREE_LEVELS = {"omega_x2": dist.Normal(-3.0, 0.8), "omega_x3": dist.Normal(-4.0, 1.0)}
OF_THREE_LEVELS |= {"kappa_x2_x3": dist.LogNormal(0.0, 0.3), "zeta": dist.LogNormal(1.0, 0.4)}
OF_DELTA = {"learning_rate": hgf.LogitNormal(-1.0, 0.5), "zeta": dist.LogNormal(0.3, 0.4)}


def drawn(population, standard):
    """From standard normals `(people, parameters)`. Each distribution is normal in unconstrained space."""
    pairs = zip(population.items(), standard.T, strict=True)
    return {name: np.asarray(biject_to(x.support)(x.loc + x.scale * z)) for (name, x), z in pairs}


def recovery():
    """The forecast, the plan's own simulation, and the plain correlation of 600 other people's fits."""
    rng = np.random.default_rng(1)
    means = np.repeat(rng.normal(0, 2, 8), 20) + rng.normal(0, 1, 160)
    payoffs = rng.random((200, 2)) < np.repeat([[0.8, 0.2], [0.2, 0.8]] * 4, 25, axis=0)
    continuous = {"omega_x1": dist.Normal(-2.0, 0.8), "omega_x2": dist.Normal(-4.0, 1.0)}
    continuous |= {"variance_u": dist.LogNormal(0.0, 0.5), "variance_y": dist.LogNormal(-1.0, 0.4)}
    bandit = {
        "omega_arm": dist.Normal(-2.0, 0.8),
        "beta": dist.LogNormal(1.3, 0.4),
        "stickiness": dist.Normal(0.3, 0.3),
    }
    arms = hgf.bandit_hgf(2, volatility="none", binary_update="mode")
    cases = {
        "binary HGF, mode": (binary_agent(3, "mode"), REVERSALS, OF_THREE_LEVELS),
        "continuous HGF": (hgf.Agent(hgf.continuous_hgf(), hgf.GaussianResponse()), means, continuous),
        "Rescorla-Wagner": (DELTA, REVERSALS[80:240], OF_DELTA),
        "bandit HGF": (hgf.Agent(arms, hgf.Softmax(stickiness=True)), payoffs, bandit),
    }
    for label, (agent, task, population) in cases.items():
        plan = hgf.plan_study(agent, task, population, **QUIET)
        known, truth = plan.settings["known"]["task"], drawn(population, rng.standard_normal((600, len(population))))
        cohort = hgf.simulate(agent, known | truth, task, seed=1, closed_loop=label == "bandit HGF")
        fit, plain = hgf.fit_posterior(agent, cohort, known | population, draws=250, **QUIET), {}
        for name, prior in population.items():
            back = biject_to(prior.support).inv
            plain[name] = np.corrcoef(back(truth[name]), back(fit.params[name]))[0, 1]
        table = pd.DataFrame({"forecast": plan.forecast.iloc[0], "simulated": plan.simulated.iloc[0], "plain": plain})
        print(
            label, table.round(3), f"largest gap {(table.forecast - table.plain).abs().max():.3f}", sep="\n", flush=True
        )


def whole_studies(agent, task, population, effect, size, icc=None, studies=200):
    """Each is simulated afresh, fitted under the default priors, and given to `fit_group`."""
    ((name, difference),), rng, found = effect.items(), np.random.default_rng(2), []
    plan = hgf.plan_study(agent, task, population, effect=effect, sizes=[size], icc=icc, **QUIET)
    shift = np.outer(np.repeat([-0.5, 0.5], size), [effect.get(x, 0.0) / y.scale for x, y in population.items()])
    design = {"attributes": {"side": np.repeat(["a", "b"], size)}, "people": np.tile(range(size), 2) if icc else None}
    for seed in range(studies):
        people = np.tile(rng.standard_normal((size, len(population))), (2, 1))
        standard = np.sqrt(icc or 0) * people + np.sqrt(1 - (icc or 0)) * rng.standard_normal(people.shape) + shift
        cohort = hgf.Cohort(hgf.simulate(agent, drawn(population, standard), task, seed=seed), **design)
        fit = hgf.fit_posterior(agent, cohort, dict.fromkeys(population, "free"), seed, draws=250, **QUIET)
        group = hgf.fit_group(fit, {name: "side"}, seed=seed, draws=500, **QUIET)
        low, high = np.quantile(group.draws[f"{name}_by_side_b"], [0.025, 0.975])
        found.append((low > 0 or high < 0, not low <= difference <= high, group.status == "unsettled"))
    share, missed, unsettled = np.mean(found, axis=0)
    row = plan.power_curve.iloc[-1]
    print(row.round(3).to_string())
    print(f"{studies} whole studies: {share:.3f} +- {np.sqrt(share * (1 - share) / studies):.3f}", end="; ")
    print(f"intervals that miss the truth {missed:.3f}; unsettled {unsettled:.3f}", flush=True)


def groups():
    whole_studies(binary_agent(2, "mode"), REVERSALS[80:200], OF_TWO_LEVELS, {"omega_x2": 0.7}, 20)


def sessions():
    whole_studies(DELTA, REVERSALS[80:200], OF_DELTA, {"learning_rate": 0.35}, 20, icc=0.7)


def no_effect():
    whole_studies(binary_agent(2, "mode"), REVERSALS[80:200], OF_TWO_LEVELS, {"omega_x2": 0.0}, 20)


def trade_offs():
    whole_studies(binary_agent(3, "mode"), REVERSALS[80:200], OF_THREE_LEVELS, {"omega_x2": 0.9}, 20, studies=100)


def cost():
    """The plan goes first, so it pays for compiling. The 2,000 people have the middle task, and default priors."""
    agent, tasks = binary_agent(2, "mode"), {"80": REVERSALS[80:160], "160": REVERSALS[80:240], "320": REVERSALS}
    start = time.perf_counter()
    plan = hgf.plan_study(agent, tasks, OF_TWO_LEVELS, effect={"omega_x2": 0.5}, sizes=[20, 40, 80, 160], **QUIET)
    planning = time.perf_counter() - start
    cohort = hgf.simulate(agent, drawn(OF_TWO_LEVELS, np.random.default_rng(3).normal(size=(2000, 2))), tasks["160"])
    start = time.perf_counter()
    hgf.fit_posterior(agent, cohort, **QUIET)
    fitting = time.perf_counter() - start
    print(f"plan {planning:.0f} s, fit_posterior {fitting:.0f} s, ratio {planning / fitting:.2f}")
    print("false positives", plan.false_positives.round(3), sep="\n")


if __name__ == "__main__":
    run_parts(__doc__, cost, groups, sessions, no_effect, trade_offs, recovery)
