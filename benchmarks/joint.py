"""The joint mode of a categorical input beside each category's own: runaways, and ratios of CPU time."""

from functools import partial

import numpy as np

import uhgf_jax as hgf
from benchmarks.common import run_parts
from benchmarks.siblings import compared, sequence


def box(count):
    rng = np.random.default_rng(0)
    return {"omega_logit": rng.uniform(-8, 0, count), "omega_vol": rng.uniform(-8, 0, count)}


def runaways():
    for build in (hgf.categorical_hgf, hgf.transition_hgf):
        inputs = sequence(4, build is hgf.transition_hgf)
        for update in ("uhgf", "refined"):
            for binary_update in ("mode", "joint"):
                beliefs = hgf.batch_filter(build(4, update=update, binary_update=binary_update), box(1024), inputs)
                reach = np.max([np.abs(beliefs[x].mean) for x in beliefs if x.startswith("logit")], axis=(0, 2))
                print(
                    f"{build.__name__}(4), {update}, {binary_update}: {np.sum(~(reach <= 50))} of 1024 run away, "
                    f"largest {reach.max():.3g}, median log-likelihood {np.median(-beliefs.surprise.sum(axis=1)):.0f}",
                    flush=True,
                )


def cost():
    for categories, points in ((4, 512), (25, 32)):
        inputs = sequence(categories, False)
        for run in (hgf.batch_log_likelihood, hgf.batch_value_and_grad):
            networks = [hgf.categorical_hgf(categories, binary_update=name) for name in ("joint", "mode")]
            calls = [partial(run, network, box(points), inputs) for network in networks]
            compared(f"{categories} categories, {run.__name__}, joint over mode", *calls, 7)


if __name__ == "__main__":
    run_parts(__doc__, runaways, cost)
