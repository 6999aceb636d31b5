"""fit_posterior and the Gibbs sampler: against quadrature, over seeds, and on simulated people."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import special, stats

import uhgf_jax as hgf
from benchmarks.common import (
    QUIET,
    ROOT,
    bandit_agent,
    bandit_cohort,
    binary_agent,
    reversal_cohort,
    reversal_task,
    run_parts,
    statuses,
)

NAMES = ("omega_x2", "omega_x3", "log_zeta")


def _on_grid(agent, trials, axes):
    """Each cell's log mass, and its coordinates. The filter runs once for all values of zeta.

    Each cell is probed at a random point within it, since a regular grid can fall in step with the cliffs.
    """
    scored, rng, logs = ~np.isnan(trials.responses), np.random.default_rng(0), []
    omegas = [
        x + rng.uniform(-0.5, 0.5, x.shape) * np.diff(axis)[0]
        for x, axis in zip(np.meshgrid(*axes[:2], indexing="ij"), axes, strict=False)
    ]
    for row in zip(*omegas, strict=True):
        logits = hgf.batch_filter(agent, dict(zip(NAMES, row, strict=False)), trials)["u"].predicted_logit
        signed = np.asarray(logits, np.float32)[:, scored] * (2 * trials.responses[scored] - 1).astype(np.float32)
        scaled = signed[:, None] * np.exp(axes[2], dtype=np.float32)[:, None]
        logs.append((np.minimum(scaled, 0) - np.log1p(np.exp(-np.abs(scaled)))).sum(axis=2))
    points = np.broadcast_arrays(*(x[..., None] for x in omegas), axes[2])
    log_prior = sum(map(stats.norm.logpdf, points, (-3, -6, 1), (4, 4, 1)))
    return np.nan_to_num(logs, nan=-np.inf) + log_prior + sum(np.log(x[1] - x[0]) for x in axes), points


def by_quadrature(agent, trials):
    """The evidence and moments: a coarse grid finds the mass, and one of 320 x 320 x 24 sums it."""
    logs, points = _on_grid(
        agent, trials, [np.linspace(-22, 8, 100), np.linspace(-26, 6, 64), np.linspace(-3, 4.5, 32)]
    )
    weights = special.softmax(logs).ravel()
    ends = [np.quantile(x.ravel(), [1e-4, 1 - 1e-4], weights=weights, method="inverted_cdf") for x in points]
    logs, points = _on_grid(
        agent, trials, [np.linspace(a - 0.4, b + 0.4, n) for (a, b), n in zip(ends, (320, 320, 24), strict=True)]
    )
    weights, row = special.softmax(logs), {"log_evidence": special.logsumexp(logs)}
    for name, x in zip(NAMES, points, strict=True):
        row[f"{name}_mean"] = np.sum(weights * x)
        row[f"{name}_sd"] = np.sqrt(np.sum(weights * (x - row[f"{name}_mean"]) ** 2))
    return row


def errors_from(exact, posterior):
    """The largest error of an evidence, and of a mean in posterior SDs. `exact` has a row a subject."""
    draws = posterior.draws | {"log_zeta": np.log(posterior.draws["zeta"])}
    means = [(draws[name].mean(axis=(1, 2)) - exact[f"{name}_mean"]) / exact[f"{name}_sd"] for name in NAMES]
    return np.abs(posterior.log_evidence - exact["log_evidence"]).max(), np.abs(means).max()


def exact():
    cohort, reference = reversal_cohort(), pd.read_csv(ROOT / "tests/data/exact_posteriors.csv")
    for binary_update, rows in reference.groupby("binary_update"):
        agent, rows = binary_agent(3, binary_update, on_missing="skip"), rows.set_index(rows["subject"] - 1)
        others = {row: by_quadrature(agent, cohort[row]) for row in range(len(cohort)) if row not in rows.index}
        for label, table in (("reference", rows), ("other people", pd.DataFrame(others).T)):
            people = cohort.select(table.index)
            worst = np.max(
                [errors_from(table, hgf.fit_posterior(agent, people, seed=seed, **QUIET)) for seed in range(3)], 0
            )
            off = hgf.fit_map(agent, people, **QUIET).log_evidence - table["log_evidence"]
            print(
                f"{binary_update}, {label}, 3 seeds: evidence within {worst[0]:.3f}, means within {worst[1]:.3f} SD;",
                end=" ",
            )
            print(f"Laplace's evidence off by {off.min():.2f} to {off.max():.2f}")


def bandit():
    cohort = bandit_cohort()
    for binary_update in ("mode", "standard"):
        first, second = (
            hgf.fit_posterior(bandit_agent(binary_update), cohort, seed=seed, **QUIET) for seed in range(2)
        )
        for run in (first, second):
            print(binary_update, statuses(run), f"{np.sum(run.log_evidence_se < 0.2)} with an error under 0.2")
        gaps = np.abs(first.log_evidence - second.log_evidence)
        within = np.sum(gaps < 2 * np.hypot(first.log_evidence_se, second.log_evidence_se))
        print(f"{binary_update}: {within} of the differences lie within two standard errors", flush=True)


def calibration():
    """People are drawn from the priors that then fit them, so the truth's rank among the draws must be uniform."""
    fixed = {"mean0_x1": 0.0, "variance0_x1": 1.0}
    continuous = {"omega_x1": dist.Normal(-2, 1), "omega_x2": dist.Normal(-4, 1.5), "variance_u": dist.LogNormal(0, 1)}
    task = reversal_task(np.random.default_rng(0))[40:200]
    reports = hgf.Agent(hgf.continuous_hgf(), hgf.GaussianResponse())
    cases = {
        "binary": (binary_agent(), task, None),
        "continuous": (reports, hgf.example_series().inputs[80:240] / 30, continuous | fixed),
    }
    for label, (model, inputs, priors) in cases.items():
        cohort = hgf.prior_predictive(model, inputs, priors, draws=1000)
        posterior, fit = (method(model, cohort, priors, **QUIET) for method in (hgf.fit_posterior, hgf.fit_map))
        print(label, statuses(posterior))
        for name, truth in cohort.attributes.items():
            ranks = np.mean(posterior.draws[name] < truth[:, None, None], axis=(1, 2))
            ours, laplace = (
                np.mean((x.intervals[name][:, 0] <= truth) & (truth <= x.intervals[name][:, 1]))
                for x in (posterior, fit)
            )
            uniform = stats.kstest(ranks, "uniform").pvalue
            print(
                f"  {name}: uniform ranks p = {uniform:.2f}; coverage {ours:.1%}, Laplace's {laplace:.1%}", flush=True
            )


def hierarchy():
    cohort, agent = reversal_cohort(), binary_agent(3, "mode")
    gibbs, nuts = (hgf.sample_hierarchical(agent, cohort, method=name, **QUIET).summary() for name in ("gibbs", "nuts"))
    print(pd.concat({"gibbs": gibbs, "nuts": nuts}, axis=1).loc[:, (slice(None), ["mean", "sd", "ess"])].round(3))
    print(f"the means differ by at most {((gibbs['mean'] - nuts['mean']).abs() / nuts['sd']).max():.3f} SD")


if __name__ == "__main__":
    run_parts(__doc__, exact, bandit, calibration, hierarchy)
