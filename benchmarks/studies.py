"""Whole studies with default priors, on public data sets and on simulated people."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import uhgf_jax as hgf
from benchmarks.common import (
    QUIET,
    bandit_agent,
    bandit_cohort,
    binary_agent,
    data,
    reversal_cohort,
    reversal_task,
    run_parts,
    statuses,
)


def sampling():
    for binary_update in ("mode", "standard"):
        posterior = hgf.sample_posterior(binary_agent(3, binary_update), reversal_cohort(), **QUIET)
        r_hat = posterior.summary()["r_hat"].groupby("subject").max()
        print(
            f"{binary_update}: R-hat at most 1.05 for {(r_hat <= 1.05).sum()} of {len(r_hat)} "
            f"(worst {r_hat.max():.3f}), {posterior.diverging.mean():.2%} of draws divergent"
        )


def _updates(agent, cohort):
    fits = {}
    for binary_update in ("standard", "mode"):
        for update in ("uhgf", "refined"):
            name = f"{binary_update} {update}"
            fits[name] = hgf.fit_posterior(agent(binary_update=binary_update, update=update), cohort, **QUIET)
            print(name, statuses(fits[name]), flush=True)
    print(hgf.compare_models(fits))


def reversal_updates():
    _updates(binary_agent, reversal_cohort())


def bandit_updates():
    _updates(bandit_agent, bandit_cohort())


def bandit_by_map():
    for binary_update in ("standard", "mode"):
        fit = hgf.fit_map(bandit_agent(binary_update), bandit_cohort(), **QUIET)
        print(
            binary_update,
            statuses(fit),
            f"{np.isfinite(fit.log_evidence).sum()} evidences, {fit.runaway.sum()} runaways",
        )


def own_numpyro_model():
    """A hierarchy written in NumPyro, which closes over the whole cohort, under `jit`."""
    cohort, agent = reversal_cohort(), binary_agent(3, "mode", update="refined")

    def model():
        centre, width = numpyro.sample("centre", dist.Normal(-3, 2)), numpyro.sample("width", dist.HalfNormal(2))
        omega = numpyro.sample("omega", dist.Normal(centre, width).expand([len(cohort)]))
        zeta = numpyro.sample("zeta", dist.LogNormal(1, 0.5).expand([len(cohort)]))
        numpyro.factor("choices", hgf.batch_log_likelihood(agent, {"omega_x2": omega, "zeta": zeta}, cohort).sum())

    @jax.jit
    def sample(key):
        run = MCMC(NUTS(model), num_warmup=300, num_samples=500, progress_bar=False)
        run.run(key, extra_fields=["diverging"])
        return run.get_samples(), run.get_extra_fields()["diverging"]

    draws, diverging = sample(jax.random.key(0))
    print(f"centre {draws['centre'].mean():.2f}, width {draws['width'].mean():.2f}, {diverging.sum()} divergences")


def series():
    for file in ("usdchf/example_usdchf.txt", "paper_series/suff_stat.csv"):
        trials = hgf.read_trials(data(file), inputs=1)
        for priors in ({}, {"kappa_x1_x2": "free"}):
            posterior = hgf.sample_posterior(hgf.continuous_hgf(), trials, priors, **QUIET)
            print(file, hgf.fit_map(hgf.continuous_hgf(), trials, priors))
            r_hat = posterior.summary()["r_hat"].max()
            print(f"  NUTS {posterior.status}: R-hat {r_hat:.3f}, {posterior.divergences} divergences")


def recovery():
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


def selection():
    rng = np.random.default_rng(1)
    task, zeta = reversal_task(rng), rng.uniform(1.5, 5, 30)
    models = {"hgf2": binary_agent(2), "delta": hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid())}
    params = {
        "hgf2": {"omega_x2": rng.uniform(-4, -1, 30), "zeta": zeta},
        "delta": {"learning_rate": rng.uniform(0.1, 0.5, 30), "zeta": zeta},
    }
    print(hgf.recover_models(models, task, params, **QUIET))


def group_difference():
    rng = np.random.default_rng(2)
    patient = np.arange(40) % 2
    params = {"omega_x2": rng.normal(-3.5 + 1.0 * patient, 0.5), "zeta": rng.lognormal(1.0, 0.25, 40)}
    agent = binary_agent(2, "mode")
    cohort = hgf.Cohort(hgf.simulate(agent, params, reversal_task(rng)), attributes={"patient": patient})
    posterior = hgf.sample_hierarchical(agent, cohort, effects={"omega_x2": "patient"}, method="gibbs", **QUIET)
    print("simulated difference 1.0\n", posterior.summary().round(3))


if __name__ == "__main__":
    on_real_data = series, sampling, reversal_updates, bandit_updates, bandit_by_map, own_numpyro_model
    run_parts(__doc__, *on_real_data, recovery, selection, group_difference)
