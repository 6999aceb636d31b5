"""`uhgf study`: six models on real data beside the last release, on a cluster, and its growth with the cohort."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import uhgf_jax as hgf
from benchmarks.common import binary_agent, data, process, reversal_task, run_parts

COLUMNS = 'choice = "A"\nreward = "R"\nderive = "contingency"\n'
LEARNERS = {
    "hgf2": 'model = "binary"\nlevels = 2',
    "delta": 'model = "rescorla-wagner"',
    "hgf3": 'model = "binary"',
    "pearce-hall": 'model = "pearce-hall"',
    "volatile-kalman": 'model = "volatile-kalman-filter"',
    "win-stay": 'model = "win-stay-lose-shift"\nset = { zeta = 1 }',
}
MEASURED = """
import resource, sys, time
from uhgf_jax._cli.main import main
assert main(sys.argv[1:]) == 0
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
print(time.process_time(), peak)
"""


def run(folder, files, learners, release=False):
    """Seconds, CPU seconds, peak gigabytes and the report's megabytes, with an empty cache."""
    tables = "".join(f"[learners.{name}]\n{LEARNERS[name]}\n" for name in learners)
    Path(folder, "study.toml").write_text(f"[data]\n{files}\n{COLUMNS}{tables}")
    seconds, printed = process(
        "-c", MEASURED, "study", f"{folder}/study.toml", "--out", f"{folder}/out", release=release
    )
    return np.array([seconds, *map(float, printed.split()[-2:]), Path(folder, "out/report.html").stat().st_size / 1e6])


def six_models():
    files = f"files = '{data('reiter2017_prl/*.dat')}'"
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        before = run(other, files, LEARNERS, release=True)[0]
        first, second = (run(folder, files, LEARNERS)[0] for _ in range(2))
    print(f"{first:.0f} s, {before / first:.2f} times as fast as the last release; again, {second:.0f} s")


def two_workers():
    """Each worker has a core, and compiles for itself. The time includes the report."""
    from distributed import Client, LocalCluster

    tables, seconds = "".join(f"[learners.{name}]\n{keys}\n" for name, keys in LEARNERS.items()), []
    steps = "[recovery]\nmodel-agents = 44\n"
    for count in (1, 2):
        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with (
            tempfile.TemporaryDirectory() as folder,
            LocalCluster(n_workers=count, **local) as cluster,
            Client(cluster) as client,
        ):
            for worker, core in zip(client.nthreads(), sorted(os.sched_getaffinity(0)), strict=False):
                client.run(_keep_to, core, workers=[worker])
            (path := Path(folder, "study.toml")).write_text(
                f"[data]\nfiles = '{data('reiter2017_prl/*.dat')}'\n{COLUMNS}{tables}{steps}"
            )
            flags = "--out", f"{folder}/out", "--no-cache", "--scheduler", cluster.scheduler_address
            seconds.append(process("-m", "uhgf_jax", "study", str(path), *flags)[0])
        print(f"{count} worker(s): {seconds[-1]:.0f} s", flush=True)
    print(f"two workers are {seconds[0] / seconds[1]:.2f} times as fast as one")


def _keep_to(core):
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {core})


def growth():
    rng, found = np.random.default_rng(0), []
    task = reversal_task(rng)[40:200]
    for count in (100, 1000):
        truth = {"omega_x2": rng.normal(-2, 0.7, count), "zeta": rng.lognormal(1, 0.3, count)}
        choices = hgf.simulate(binary_agent(2), truth, task).padded.responses
        table = pd.DataFrame({"id": np.repeat(range(count), 160), "A": choices.ravel(), "R": (choices == task).ravel()})
        with tempfile.TemporaryDirectory() as folder:
            table.astype(int).to_csv(f"{folder}/data.csv", index=False)
            found.append(run(folder, 'files = "data.csv"\nsubject = "id"', ["hgf2", "delta"]))
        print(
            "{} subjects: {:.0f} s, {:.0f} CPU s, {:.2f} GB, a report of {:.1f} MB".format(count, *found[-1]),
            flush=True,
        )
    print(
        "ten times the subjects: {:.1f}x the time, {:.1f}x the CPU time, {:.1f}x the memory".format(
            *found[1] / found[0]
        )
    )


if __name__ == "__main__":
    run_parts(__doc__, six_models, two_workers, growth)
