"""`fit_group` beside the exact sampler, its coverage, its growth with the cohort, and model recovery by it."""

import resource
import sys
import time

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.special import expit

import uhgf_jax as hgf
from benchmarks.common import (
    QUIET,
    ROOT,
    binary_agent,
    data,
    helicopter_cohort,
    process,
    reversal_cohort,
    reversal_task,
    run_parts,
    visits_cohort,
)

DELTA = hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid())


def timed(function, *arguments, **options):
    """The result and its CPU seconds, compiling included."""
    start = time.process_time()
    return function(*arguments, **options, **QUIET), time.process_time() - start


def ages():
    columns = {"choice": "condchosen", "reward": "outcome", "derive": "contingency", "where": {"chose_old": "!="}}
    people = {"subject": "sub", "join": data("fitzgerald2017_reversal/participants.tsv"), "attributes": "group"}
    return hgf.read_trials(data("fitzgerald2017_reversal/sub-*/beh/*_events.tsv"), **columns, **people)


def _beside_exact(model, cohort, priors=None, effects=None, **longer):
    posterior, first = timed(hgf.fit_posterior, model, cohort, priors)
    group, seconds = timed(hgf.fit_group, posterior, effects)
    print(f"fit_posterior {first:.1f} CPU s; fit_group {seconds:.1f} CPU s, {group.status}", flush=True)
    if group.status == "unsettled":
        return
    exact, slow = timed(hgf.sample_hierarchical, model, cohort, priors, effects=effects, method="gibbs", **longer)
    print(f"Gibbs {slow:.0f} CPU s, {exact.status}: {slow / seconds:.1f} times fit_group")
    ours, theirs = group.summary(), exact.summary()
    apart = (ours[["mean", "sd"]] - theirs[["mean", "sd"]]).div(theirs["sd"], axis=0)
    shown = ["mean", "sd", "ess", "r_hat"]
    print(pd.concat({"fit_group": ours[shown], "Gibbs": theirs[shown], "apart, in SDs": apart}, axis=1).round(3))


def one_group():
    _beside_exact(binary_agent(), reversal_cohort())


def two_groups():
    _beside_exact(binary_agent(), ages(), effects="group")


def _estimation_priors(agent, cohort):
    """The first series' defaults for all, since each sampler would otherwise adapt them in its own way."""
    return hgf.fit_map(agent, cohort[0], starts=1, **QUIET).priors


def sessions():
    agent, cohort = hgf.Agent(hgf.KalmanFilter(), hgf.GaussianResponse()), visits_cohort()
    _beside_exact(agent, cohort, _estimation_priors(agent, cohort), draws=3000)


def sessions_of_six():
    agent, cohort = hgf.Agent(hgf.jget_hgf(), hgf.GaussianResponse()), visits_cohort()
    _beside_exact(agent, cohort, _estimation_priors(agent, cohort))


# Unconstrained: each population's mean and whole SD, and the effects of group, of session and of both.
POPULATIONS = {
    "learning_rate": (-0.7, 0.7, 0.5, 0.0, -0.3),  # well within its prior
    "beta": (1.5, 0.4, 0.0, 0.2, 0.0),  # two prior SDs from its centre
    "bias": (0.3, 0.4, 0.0, 0.0, 0.2),  # ten times narrower than its prior
}
PRIORS = {"learning_rate": dist.Beta(1, 1), "beta": dist.LogNormal(-0.5, 1), "bias": dist.Normal(0, 4)}


def _covered(seed, agent, people=20):
    rng, (person, visit) = np.random.default_rng([3, seed]), np.indices((people, 2)).reshape(2, -1)
    columns, truth, params = np.c_[person % 2, visit, person % 2 * visit], {}, {}
    for name, (mean, sd, *effects) in POPULATIONS.items():
        icc = rng.uniform(0.05, 0.95)
        deviations = np.sqrt(icc) * rng.normal(size=people)[person] + np.sqrt(1 - icc) * rng.normal(size=len(person))
        params[name] = mean + (columns - columns.mean(axis=0)) @ effects + sd * deviations
        terms = [f"{name}_by_{term}" for term in ("group", "visit", "group:visit")]
        truth |= {(name, "ICC", f"{name}_icc"): icc}
        truth |= {(name, "effects" if x else "null effects", term): x for term, x in zip(terms, effects, strict=True)}
    params |= {"learning_rate": expit(params["learning_rate"]), "beta": np.exp(params["beta"])}
    series = hgf.simulate(agent, params, reversal_task(rng)[60:300], seed=seed)
    cohort = hgf.Cohort(series, attributes={"group": person % 2, "visit": visit}, people=person)
    posterior = hgf.fit_posterior(agent, cohort, PRIORS, seed=seed, draws=250, **QUIET)
    group = hgf.fit_group(posterior, "group * visit", seed=seed, draws=500, **QUIET)
    table = group.summary()
    return {key: table["lower_95"][key[2]] < x < table["upper_95"][key[2]] for key, x in truth.items()}, group.status


def coverage():
    """200 studies of 20 people, in two groups by two sessions."""
    agent, found = hgf.Agent(hgf.RescorlaWagner(), hgf.BinarySoftmax(bias=True)), []
    for seed in range(200):
        found.append(_covered(seed, agent))
        if len(found) % 50 == 0:
            covered, statuses = zip(*found, strict=True)
            print(len(found), "studies:", pd.Series(statuses).value_counts().to_dict())
            print(pd.DataFrame(map(pd.Series, covered)).mean().groupby(level=[0, 1]).mean().unstack(), flush=True)


def _time_a_cohort(count):
    rng = np.random.default_rng(0)
    truth = {"omega_x2": rng.normal(-2, 0.7, count), "zeta": rng.lognormal(1, 0.3, count)}
    series = hgf.simulate(binary_agent(2), truth, reversal_task(rng)[40:200])
    posterior = hgf.fit_posterior(
        binary_agent(2), hgf.Cohort(series, attributes={"old": np.arange(count) % 2}), **QUIET
    )
    start = time.perf_counter()
    status = hgf.fit_group(posterior, "old", **QUIET).status
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(time.perf_counter() - start, peak, status)


def growth():
    code, seconds = "import sys; sys.path[:0] = [{!r}]; from benchmarks import groups; groups._time_a_cohort({})", []
    for count in (100, 1000):
        took, peak, status = process("-c", code.format(str(ROOT), count))[1].split()
        seconds.append(float(took))
        print(f"{count} people: {seconds[-1]:.1f} s, {float(peak):.2f} GB, {status}", flush=True)
    print(f"ten times the people: {seconds[1] / seconds[0]:.1f} times as long")


def _five_parameters(learner, *by_noise):
    agent = hgf.Agent(learner, hgf.GaussianResponse())
    for name in by_noise:
        agent = hgf.vary(agent, name, "sigma", {"low": 10, "high": 25})
    posterior, first = timed(hgf.fit_posterior, agent, helicopter_cohort())
    group, second = timed(hgf.fit_group, posterior)
    print(f"{len(posterior.subjects)} people, {posterior.free}: fit_posterior {first:.0f} CPU s")
    print(f"fit_group {second:.0f} CPU s, {group.status}: {second / first:.2f} times as long")


def five_of_a_change_point():
    _five_parameters(hgf.ChangePoint(), "variance_u", "variance_y")


def five_of_an_hgf():
    _five_parameters(hgf.continuous_hgf(), "variance_u")


def model_recovery():
    """Ten cohorts of 20 from each model: who is best for each person, and for the cohort."""
    models, rows = {"hgf": binary_agent(2), "delta": DELTA}, []
    for seed in range(10):
        rng = np.random.default_rng([4, seed])
        own = {"hgf": {"omega_x2": rng.normal(-2, 0.7, 20)}, "delta": {"learning_rate": expit(rng.normal(-1, 0.5, 20))}}
        for maker, model in models.items():
            truth = own[maker] | {"zeta": rng.lognormal(0.7, 0.3, 20)}
            cohort = hgf.simulate(model, truth, reversal_task(rng)[60:220], seed=seed)
            alone = {name: hgf.fit_posterior(one, cohort, draws=250, **QUIET) for name, one in models.items()}
            grouped = {name: hgf.fit_group(fit, draws=500, **QUIET) for name, fit in alone.items()}
            for priors, fits in {"default priors": alone, "group fits": grouped}.items():
                evidence = hgf.compare_models(fits).evidence
                rows.append(
                    [maker, priors, np.mean(evidence.idxmax(axis=1) == maker), evidence.sum().idxmax() == maker]
                )
    print(
        pd.DataFrame(rows, columns=["simulated", "by", "people right", "cohorts right"])
        .groupby(["simulated", "by"])
        .mean()
    )


if __name__ == "__main__":
    on_real_data = one_group, two_groups, sessions, sessions_of_six, five_of_a_change_point, five_of_an_hgf
    run_parts(__doc__, *on_real_data, coverage, growth, model_recovery)
