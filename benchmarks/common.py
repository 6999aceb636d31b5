"""What the benchmarks share: the public data sets, the last release, timing, and a command line."""

import argparse
import compileall
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import uhgf_jax as hgf
from benchmarks.workloads import median_seconds

ROOT, RELEASE = Path(__file__).parents[1], "d6847c2f8c0bbc76ca58a2e2a48e4c37d652a5bb"
QUIET = {"progress": False}
REVERSAL = {"choice": "A", "reward": "R", "derive": "contingency"}


class NoDataError(Exception):
    pass


def data(pattern):
    if not Path(folder := os.environ.get("UHGF_DATA") or "no such folder").is_dir():
        raise NoDataError
    return f"{Path(folder).absolute()}/{pattern}"


def reversal_cohort(**options):
    return hgf.read_trials(data("reiter2017_prl/*.dat"), **REVERSAL | options)


def bandit_cohort():
    columns = {"choice": "choice", "reward": "reward", "derive": "per_arm", "responses": "reaction_time"}
    return hgf.read_trials(data("poth2025_bandit/*.csv"), where={"mode": "main"}, **columns)


def visits_cohort():
    columns = {"subject": "ID", "session": "session", "inputs": "outcome", "responses": "response"}
    return hgf.read_trials(data("mikus2025_jget/*.csv"), **columns)


def helicopter_cohort():
    columns = {"inputs": "x_t", "responses": "b_t", "reset": "new_block", "subject": "subj_num", "covariates": "sigma"}
    return hgf.read_trials(data("bruckner2020_helicopter/*.tsv"), **columns)


def binary_agent(levels=3, binary_update="standard", **options):
    return hgf.Agent(hgf.binary_hgf(levels, binary_update=binary_update, **options), hgf.UnitSquareSigmoid())


def bandit_agent(binary_update, **options):
    response = hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime())
    return hgf.Agent(hgf.bandit_hgf(2, binary_update=binary_update, **options), response)


def reversal_task(rng):
    """320 trials: 80 stable, then reversals every 20 or 40."""
    chance = np.repeat([0.8, 0.2] * 4 + [0.8], [80, 20, 20, 20, 20, 40, 40, 40, 40])
    return (rng.random(320) < chance).astype(float)


def statuses(result):
    return pd.Series(result.status).value_counts().to_dict()


def ratio(slow, fast, rounds=7):
    """Of median times, with the two alternated."""
    jax.block_until_ready((slow(), fast()))
    times = [
        [median_seconds(lambda call=call: jax.block_until_ready(call())) for call in (slow, fast)]
        for _ in range(rounds)
    ]
    return np.divide(*np.median(times, axis=0))


@cache
def _release_folder():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE, "uhgf_jax"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


@cache
def _installed(release):
    """The package's folder, with its byte code, as pip would leave it."""
    folder = _release_folder().name if release else str(ROOT)
    compileall.compile_dir(Path(folder, "uhgf_jax"), quiet=1)
    return folder


def process(*arguments, release=False, cache_home=None, check=True):
    """The seconds that a new Python takes, and what it prints. Without `cache_home` its cache is empty."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"PYTHONPATH": _installed(release), "XDG_CACHE_HOME": cache_home or empty}
        start = time.perf_counter()
        done = subprocess.run([sys.executable, *arguments], cwd=empty, env=environment, capture_output=True, text=True)
        if check and done.returncode:
            raise SystemExit(done.stderr)
        return time.perf_counter() - start, done.stdout


def run_parts(description, *parts):
    """Runs the parts that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(named)} (default: all)")
    parser.add_argument("--data", help="the public data sets' folder (default: $UHGF_DATA)")
    arguments = parser.parse_args()
    os.environ.update({"UHGF_DATA": arguments.data} if arguments.data else {})
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", hgf.FitWarning)  # the statuses are printed instead
    logging.getLogger("uhgf_jax").setLevel(logging.ERROR)
    pd.set_option("display.width", 160, "display.max_columns", 20)
    print(f"JAX {jax.__version__} on {jax.default_backend()}")
    for name in arguments.parts or named:
        print(f"\n== {name}", flush=True)
        start = time.perf_counter()
        try:
            named[name]()
        except NoDataError:
            print("skipped: give the data folder with --data; docs/validation.md says where the data come from")
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)
