"""What `fit_posterior` takes: beside the last release, beside the likelihood alone, and outside compiled programs."""

import json
import os
import pickle
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np

import uhgf_jax as hgf
from benchmarks.common import QUIET, bandit_cohort, process, reversal_cohort, run_parts, visits_cohort
from uhgf_jax._runtime.programs import Program

# As text, since the last release builds them too.
MODELS = {
    "reversal": "hgf.Agent(hgf.binary_hgf(), hgf.UnitSquareSigmoid())",
    "jget": "hgf.Agent(hgf.jget_hgf(), hgf.GaussianResponse())",
    "bandit": "hgf.Agent(hgf.bandit_hgf(2), hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime()))",
}
TIMED = """
import json, pickle, time, uhgf_jax as hgf
with open({path!r}, "rb") as file:
    cohort = hgf.Cohort({{name: hgf.Trials(*arrays) for name, arrays in pickle.load(file).items()}})
fit, model, times = hgf.fit_posterior, {model}, []
for rows in {runs}:
    start = time.perf_counter(), time.process_time()
    posterior = fit(model, cohort.select(rows), progress=False)
    times.append([time.perf_counter() - start[0], time.process_time() - start[1]])
print(json.dumps(times))
"""


def cohort_for(name):
    """Of the two larger data sets, every fourth or fifth series."""
    read, step = {"reversal": (reversal_cohort, 1), "jget": (visits_cohort, 5), "bandit": (bandit_cohort, 4)}[name]
    cohort = read()
    return cohort.select(range(0, len(cohort), step))


def timed(name, cohort, runs, release):
    """Wall and CPU seconds of each run, in one new process with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        arrays = {subject: (cohort[subject].inputs, cohort[subject].responses) for subject in cohort.subjects}
        (path := Path(folder, "data")).write_bytes(pickle.dumps(arrays))
        code = TIMED.format(path=str(path), model=MODELS[name], runs=runs)
        return np.array(json.loads(process("-c", code, release=release)[1]))


def compiled():
    for name in MODELS:
        cohort = cohort_for(name)
        # The first run compiles.
        runs = [range(1), *[range(len(cohort))] * (3 if name == "reversal" else 1)]
        before, now = (np.median(timed(name, cohort, runs, release)[1:], axis=0) for release in (True, False))
        print(f"{name}, {len(cohort)} series: {now[0]:.2f} s, {before[0] / now[0]:.2f} times as fast as", end=" ")
        print(f"the last release; CPU over wall time {now[1] / now[0]:.2f}", flush=True)


def cold():
    cohort = cohort_for("reversal")
    for count in (1, len(cohort)):
        times = [[timed("reversal", cohort, [range(count)], side)[0, 0] for side in (True, False)] for _ in range(3)]
        before, now = np.median(times, axis=0)
        print(f"{count} of the reversal task: {now:.2f} s, {now / before:.2f} of the last release's time", flush=True)


def shares():
    """Of the CPU time, on one core so that no two calls overlap."""
    bound, spent, cores = Program.bound, {}, os.sched_getaffinity(0)

    def timing(program, *arguments):
        run, name = bound(program, *arguments), program._function.__name__.strip("_")

        def call(*leaves):
            start = time.process_time()
            result = jax.block_until_ready(run(*leaves))
            spent[name] = spent.get(name, 0.0) + time.process_time() - start
            return result

        return call

    os.sched_setaffinity(0, {min(cores)})
    for name, text in MODELS.items():
        model, cohort = eval(text), cohort_for(name)
        hgf.fit_posterior(model, cohort.select([0]), **QUIET)
        spent.clear()
        with patch.object(Program, "bound", timing):
            start = time.process_time()
            posterior = hgf.fit_posterior(model, cohort, **QUIET)
            seconds = time.process_time() - start
        parts = spent | {"outside compiled programs": seconds - sum(spent.values())}
        print(f"{name}: {np.mean(posterior.diagnostics['evaluations']):,.0f} likelihoods a series;", end=" ")
        print(", ".join(f"{part} {own / seconds:.0%}" for part, own in parts.items()), flush=True)
    os.sched_setaffinity(0, cores)


if __name__ == "__main__":
    run_parts(__doc__, compiled, cold, shares)
