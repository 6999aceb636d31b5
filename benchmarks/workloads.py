"""The data, parameters and timing loop that both sides of the comparison share. NumPy only."""

import json
import sys
import time

import numpy as np

TRIALS, GRID, SUBJECTS, STARTS = 320, 181, 500, 8
NUTS = {"chains": 4, "warmup": 500, "draws": 1000, "target_accept": 0.9}
MODELS = ("continuous", "binary")
# Each model's two omegas: one point, the grid's bounds, and normal priors. Binary fits add a normal prior on log zeta.
POINT = {"continuous": (2.0, -1.0), "binary": (-3.0, -6.0)}
BOUNDS = {"continuous": ((-4, 6), (-10, -1)), "binary": ((-8, -3), (-10, -4))}
PRIORS = {"continuous": ((2.0, 2.0), (-3.0, 2.0)), "binary": ((-4.0, 1.0), (-6.0, 2.0), (1.0, 1.0))}
# The initial mean and variance of the lower and the upper state.
INITIAL = {"continuous": ((0.0, 200.0), (1.0, 1.0)), "binary": ((0.0, 0.1), (1.0, 1.0))}
NOISE = 1000.0


def subject(model, seed=0):
    """Inputs, and for the binary model the responses of a noisy delta-rule learner."""
    rng = np.random.default_rng(seed)
    if model == "continuous":
        return np.repeat(rng.normal(0, 40, 8), TRIALS // 8) + rng.normal(0, 30, TRIALS), None
    inputs = (rng.random(TRIALS) < np.repeat([0.8, 0.2] * 4, TRIALS // 8)).astype(float)
    rate, value, responses = rng.uniform(0.05, 0.2), 0.5, np.empty(TRIALS)
    for trial, outcome in enumerate(inputs):
        responses[trial] = rng.random() < value**2 / (value**2 + (1 - value) ** 2)
        value += rate * (outcome - value)
    return inputs, responses


def grid(model):
    """(32761, 2) pairs of omegas."""
    return np.stack(np.meshgrid(*(np.linspace(*bounds, GRID) for bounds in BOUNDS[model])), axis=-1).reshape(-1, 2)


def starts(model):
    """(8, free) unconstrained starting points: the prior's centre and seven draws from it."""
    centre, scale = np.transpose(PRIORS[model])
    return (
        centre
        + scale * np.r_[np.zeros((1, len(centre))), np.random.default_rng(0).normal(size=(STARTS - 1, len(centre)))]
    )


def median_seconds(call, at_least=0.15):
    times, deadline = [], time.perf_counter() + at_least
    while not times or time.perf_counter() < deadline:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def serve(warm_forms, cold_runs, wait):
    """One side's process. With arguments it does one cold run; without, it times warm calls as they are asked for.

    `warm_forms(work, model)` gives name to (call, function from its result to numbers to compare).
    """
    if len(sys.argv) > 1:
        print(json.dumps(cold_runs[sys.argv[1]](sys.argv[2])))
        return
    prepared = {}
    for line in sys.stdin:
        if line not in prepared:
            forms = warm_forms(*line.split()).items()
            prepared = {line: {name: (call, np.ravel(read(call())).tolist()) for name, (call, read) in forms}}
        timed = {
            name: {"seconds": median_seconds(lambda call=call: wait(call())), "numbers": numbers}
            for name, (call, numbers) in prepared[line].items()
        }
        print(json.dumps(timed), flush=True)
