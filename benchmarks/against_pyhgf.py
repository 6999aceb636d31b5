"""This library beside pyhgf: checks that both compute the same numbers, alternates them, and prints ratios.

    python -m benchmarks.against_pyhgf PYHGF_PYTHON OUR_PYTHON... [--only WORK...]

`make bench` builds the environments and runs this.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from contextlib import ExitStack

import numpy as np

from benchmarks.workloads import MODELS

WARM = {
    "gradient": ("value and gradient", 15),
    "trajectory": ("whole trajectory", 15),
    "batch": ("32,761 likelihoods", 3),
    "batch-gradient": ("32,761 gradients", 3),
}


def report(label, model, peer, ours, note=""):
    cells = "".join(f"{seconds * 1e3:12.3f}{peer / seconds:8.2f}x" for seconds in ours)
    print(f"{label:24}{model:11}{peer * 1e3:12.3f}{cells}  {note}", flush=True)


def warm(commands, work):
    label, rounds = WARM[work]
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        sides = [stack.enter_context(subprocess.Popen(command, **pipes)) for command in commands]
        for model in MODELS:
            times = [{} for _ in sides]
            for _ in range(rounds):
                results = []
                for side, own in zip(sides, times, strict=True):
                    print(work, model, file=side.stdin, flush=True)
                    for form, result in json.loads(side.stdout.readline()).items():
                        own.setdefault(form, []).append(result["seconds"])
                        results.append(result["numbers"])
                for numbers in results[1:]:
                    np.testing.assert_allclose(numbers, results[0], rtol=1e-6, atol=1e-6, equal_nan=False)
            peer, *ours = ({form: np.median(seconds) for form, seconds in own.items()} for own in times)
            forms = ", ".join(f"{form} {seconds * 1e3:.4g}" for form, seconds in peer.items())
            report(label, model, min(peer.values()), [own["ours"] for own in ours], f"pyhgf: {forms}")


def cold(command, work, model):
    start = time.perf_counter()
    finished = subprocess.run([*command, work, model], capture_output=True, text=True)
    if finished.returncode:
        raise SystemExit(finished.stderr)
    return {"seconds": time.perf_counter() - start} | json.loads(finished.stdout.splitlines()[-1])


def cold_rounds(commands, work, model, rounds):
    """Each side's last result, with the median of its times."""
    runs = [[cold(command, work, model) for command in commands] for _ in range(rounds)]
    return [side[-1] | {"seconds": np.median([run["seconds"] for run in side])} for side in zip(*runs, strict=True)]


def first_gradient(commands, model, rounds):
    peer, *ours = cold_rounds(commands, "first", model, max(rounds, 3))
    for own in ours:
        np.testing.assert_allclose(own["numbers"], peer["numbers"], rtol=1e-6)
    report("import to gradient", model, peer["seconds"], [own["seconds"] for own in ours])
    with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
        cold_rounds(commands[1:], "first-cached", model, 1)
        ours = cold_rounds(commands[1:], "first-cached", model, max(rounds, 3))
    report("  with a warm cache", model, peer["seconds"], [own["seconds"] for own in ours])


def fits(commands, model, rounds):
    peer, *ours = cold_rounds(commands, "map", model, rounds)
    gains = np.array([own["log_joints"] for own in ours]) - peer["log_joints"]
    np.testing.assert_allclose(np.median(gains, axis=1), 0, atol=1e-4)
    note = f"our optimum is worse by 0.001 for {(gains < -1e-3).sum(axis=1)}, better for {(gains > 1e-3).sum(axis=1)}"
    report("MAP of 500", model, peer["seconds"], [own["seconds"] for own in ours], note)


def sampling(commands, model, rounds):
    (peer,) = cold_rounds(commands[:1], "nuts", model, rounds)
    labels = {
        "nuts": "NUTS, per eff. sample",
        "posterior": "fit_posterior, the same",
        "posterior-long": "  40,000 draws",
    }
    for work, label in labels.items():
        ours = cold_rounds(commands[1:], work, model, rounds)
        for own in ours:
            np.testing.assert_allclose(own["means"], peer["means"], atol=0.25)
        note = ", ".join(f"ESS {side['ess']:.0f} in {side['seconds']:.1f} s" for side in (peer, *ours))
        report(label, model, peer["seconds"] / peer["ess"], [own["seconds"] / own["ess"] for own in ours], note)


COLD = {"map": fits, "nuts": sampling, "first": first_gradient}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("peer")
    parser.add_argument("ours", nargs="+")
    parser.add_argument("--only", nargs="+", choices=[*WARM, *COLD], default=[*WARM, *COLD])
    parser.add_argument("--rounds", type=int, default=3, help="of the runs that include compilation")
    arguments = parser.parse_args()
    commands = [[arguments.peer, "-m", "benchmarks.side_pyhgf"]]
    commands += [[python, "-m", "benchmarks.side_ours"] for python in arguments.ours]
    for python in arguments.ours:  # as pip has done for pyhgf
        subprocess.run([python, "-m", "compileall", "-q", "uhgf_jax"], check=True)
    peer, *ours = (cold(command, "first", MODELS[0])["version"] for command in commands)
    print(f"Median milliseconds of pyhgf ({peer}) in its fastest form, then ours and the ratio: {'; '.join(ours)}")
    for work in arguments.only:
        if work in WARM:
            warm(commands, work)
        else:
            for model in MODELS:
                COLD[work](commands, model, arguments.rounds)


if __name__ == "__main__":
    main()
