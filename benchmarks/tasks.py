"""Choices with their times: what `Diffusion` and `Race` cost and recover, and a published study from its files."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import uhgf_jax as hgf
from benchmarks.common import QUIET, data, reversal_task, run_parts
from benchmarks.siblings import compared

RANGES = {"omega_x2": (-5, -1.5), "drift": (1, 4), "boundary": (1, 2.2), "non_decision": (0.2, 0.5)}
OWN_RANGES = {hgf.Diffusion: {"start": (0.35, 0.65)}, hgf.Race: {"urgency": (1, 3)}}


def cost():
    rng = np.random.default_rng(0)
    for learner in (hgf.binary_hgf(3), hgf.RescorlaWagner()):
        joint = hgf.Agent(learner, hgf.JointResponse(hgf.BinarySoftmax(), hgf.LogReactionTime()))
        for kind in OWN_RANGES:
            agent = hgf.Agent(learner, kind())
            trials = hgf.simulate(agent, {"non_decision": 0.4}, reversal_task(rng))
            for batch in (hgf.batch_log_likelihood, hgf.batch_value_and_grad):
                calls = [
                    partial(batch, x, {name: y * rng.uniform(0.9, 1.1, 4096) for name, y in _usual(x, trials)}, trials)
                    for x in (agent, joint)
                ]
                compared(f"{type(learner).__name__}, {kind.__name__}, {batch.__name__}", *calls, 9, "ms", 1000)


def _usual(agent, trials):
    priors = hgf.default_priors(agent, trials)
    return [(name, x) for name, x in agent.default_params.items() if hasattr(priors.get(name), "log_prob")]


def recovery():
    for kind, own in OWN_RANGES.items():
        rng = np.random.default_rng(0)
        agent = hgf.Agent(hgf.binary_hgf(2, binary_update="mode"), kind())
        truth = {name: rng.uniform(*ends, 100) for name, ends in (RANGES | own).items()}
        found = hgf.recover_parameters(agent, truth, reversal_task(rng), **QUIET)
        print(kind.__name__, f"{found.fit.converged.sum()} converged", found.summary().round(3), sep="\n")


def placebo():
    source = data("turi2017_pst/placebo_tdcs_learn.csv")
    for study in sorted(Path(__file__).with_name("placebo").glob("*.toml")):
        with tempfile.TemporaryDirectory() as folder:
            shutil.copy(source, folder)
            results = hgf.run_study(shutil.copy(study, folder), Path(folder, "results"), **QUIET)
            print(study.name, results.comparison.summary(), results, results.parameter_recovery.summary(), sep="\n")


if __name__ == "__main__":
    run_parts(__doc__, cost, recovery, placebo)
