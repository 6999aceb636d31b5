"""Whole studies with default priors, on public data sets and on simulated people.

    python -m benchmarks.studies [--data FOLDER] [STUDY ...]

docs/validation.md says where the data come from. FOLDER defaults to $UHGF_DATA.
"""

import argparse
import logging
import os
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import uhgf_jax as hgf

QUIET = {"progress": False}


def binary_agent(levels=3, binary_update="standard"):
    return hgf.Agent(hgf.binary_hgf(levels, binary_update=binary_update), hgf.UnitSquareSigmoid())


def reversal_cohort(data):
    return hgf.read_trials(f"{data}/reiter2017_prl/*.dat", choice="A", reward="R", derive="contingency")


def report_fit(label, fit):
    statuses = pd.Series(fit.status).value_counts().to_dict()
    print(f"{label}: {statuses}, {np.isfinite(fit.log_evidence).sum()} finite evidences, {fit.runaway.sum()} runaways")
    print("  median", {name: round(float(np.nanmedian(fit.params[name])), 3) for name in fit.free})
    return fit


def sampling(data):
    cohort = reversal_cohort(data)
    for binary_update in ("mode", "standard"):
        posterior = hgf.sample_posterior(binary_agent(3, binary_update), cohort, **QUIET)
        r_hat = posterior.summary()["r_hat"].groupby("subject").max()
        print(
            f"{binary_update}: R-hat at most 1.05 for {(r_hat <= 1.05).sum()} of {len(cohort)} "
            f"(worst {r_hat.max():.3f}), {posterior.diverging.mean():.2%} of draws divergent"
        )


def reversal(data):
    cohort = reversal_cohort(data)
    agents = {
        "hgf2": binary_agent(2),
        "hgf3": binary_agent(3),
        "delta": hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid()),
    }
    print(hgf.compare_models({name: report_fit(name, hgf.fit_map(a, cohort, **QUIET)) for name, a in agents.items()}))


def hierarchical(data):
    posterior = hgf.sample_hierarchical(binary_agent(3, "mode"), reversal_cohort(data), **QUIET)
    worst = max(posterior[subject].summary()["r_hat"].max() for subject in posterior.subjects)
    print(
        posterior.summary().round(3),
        f"\n{posterior.status}; worst R-hat of a subject's parameter {worst:.3f}",
    )


def bandit(data):
    cohort = hgf.read_trials(
        f"{data}/poth2025_bandit/*.csv",
        where={"mode": "main"},
        choice="choice",
        reward="reward",
        derive="per_arm",
        responses="reaction_time",
    )
    response = hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime())
    for binary_update in ("standard", "mode"):
        agent = hgf.Agent(hgf.bandit_hgf(2, binary_update=binary_update), response)
        report_fit(binary_update, hgf.fit_map(agent, cohort, **QUIET))


def helicopter(data):
    cohort = hgf.read_trials(
        f"{data}/bruckner2020_helicopter/*.tsv",
        inputs="x_t",
        responses="b_t",
        reset="new_block",
        subject="subj_num",
    )
    report_fit("helicopter", hgf.fit_map(hgf.Agent(hgf.continuous_hgf(), hgf.GaussianResponse()), cohort, **QUIET))


def series(data):
    for file in ("usdchf/example_usdchf.txt", "paper_series/suff_stat.csv"):
        trials = hgf.read_trials(f"{data}/{file}", inputs=1)
        for priors in ({}, {"kappa_x1_x2": "free"}):
            posterior = hgf.sample_posterior(hgf.continuous_hgf(), trials, priors, **QUIET)
            print(file, hgf.fit_map(hgf.continuous_hgf(), trials, priors))
            r_hat = posterior.summary()["r_hat"].max()
            print(f"  NUTS {posterior.status}: R-hat {r_hat:.3f}, {posterior.divergences} divergences")


def reversal_task(rng):
    """320 trials: 80 stable, then reversals every 20 or 40."""
    chance = np.repeat([0.8, 0.2] * 4 + [0.8], [80, 20, 20, 20, 20, 40, 40, 40, 40])
    return (rng.random(320) < chance).astype(float)


def recovery(_):
    rng = np.random.default_rng(0)
    task = reversal_task(rng)
    truth = {
        "omega_x2": rng.uniform(-6, -2, 200),
        "omega_x3": rng.uniform(-7, -3, 200),
        "zeta": rng.uniform(1.5, 5, 200),
    }
    with_kappa = truth | {"kappa_x2_x3": rng.uniform(0.5, 1.5, 200)}
    for params in (truth, with_kappa):
        print(hgf.recover_parameters(binary_agent(), params, task, **QUIET).summary().round(2))


def selection(_):
    rng = np.random.default_rng(1)
    task, zeta = reversal_task(rng), rng.uniform(1.5, 5, 30)
    models = {
        "hgf2": (binary_agent(2), {"omega_x2": rng.uniform(-4, -1, 30)}),
        "delta": (
            hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid()),
            {"learning_rate": rng.uniform(0.1, 0.5, 30)},
        ),
    }
    for name, (agent, params) in models.items():
        cohort = hgf.simulate(agent, params | {"zeta": zeta}, task)
        comparison = hgf.compare_models({other: hgf.fit_map(a, cohort, **QUIET) for other, (a, _) in models.items()})
        print(f"simulated from {name}:\n{comparison}")


def group_difference(_):
    rng = np.random.default_rng(2)
    patient = np.arange(40) % 2
    params = {"omega_x2": rng.normal(-3.5 + 1.0 * patient, 0.5), "zeta": rng.lognormal(1.0, 0.25, 40)}
    agent = binary_agent(2, "mode")
    cohort = hgf.Cohort(hgf.simulate(agent, params, reversal_task(rng)), attributes={"patient": patient})
    posterior = hgf.sample_hierarchical(agent, cohort, effects={"omega_x2": "patient"}, **QUIET)
    print("simulated difference 1.0\n", posterior.summary().round(3))


ON_REAL_DATA = (series, reversal, sampling, hierarchical, bandit, helicopter)
STUDIES = {study.__name__: study for study in (*ON_REAL_DATA, recovery, selection, group_difference)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)} (default: all)")
    parser.add_argument("--data", default=os.environ.get("UHGF_DATA"))
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", hgf.FitWarning)  # the statuses are printed instead
    logging.getLogger("uhgf_jax").setLevel(logging.ERROR)
    pd.set_option("display.width", 160, "display.max_columns", 20)
    for name in arguments.studies or STUDIES:
        print(f"\n== {name}")
        if STUDIES[name] in ON_REAL_DATA and not (arguments.data and Path(arguments.data).is_dir()):
            print("skipped: give the data folder with --data")
            continue
        start = time.perf_counter()
        STUDIES[name](arguments.data)
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
