"""How the time and memory of `read_trials` grow with ten times the data. Run as `python -m benchmarks.reading`."""

import json
import logging
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import uhgf_jax as hgf

ROLES = {"inputs": "u", "responses": "y"}


def frame(subjects, trials=200):
    rng, size = np.random.default_rng(0), subjects * trials
    columns = {"id": np.repeat(np.arange(subjects), trials), "trial": np.tile(np.arange(trials), subjects)}
    return pd.DataFrame(
        columns | {"u": rng.integers(0, 2, size), "y": rng.integers(0, 2, size), "rt": rng.random(size)}
    )


def one_table(folder, subjects):
    frame(subjects).to_csv(folder / "all.csv", index=False)
    return folder / "all.csv", ROLES | {"subject": "id"}


def many_files(folder, subjects):
    for subject, rows in frame(subjects).groupby("id"):
        rows.to_csv(folder / f"sub-{subject}.csv", index=False)
    return folder / "sub-*.csv", ROLES


def many_files_and_a_join(folder, subjects):
    people = pd.DataFrame({"participant_id": [f"sub-{one}" for one in range(subjects)], "age": 30})
    return many_files(folder, subjects)[0], ROLES | {"join": people, "attributes": "age"}


def raw_json(folder, subjects):
    records = frame(subjects).to_dict("records")
    screens = [row for one in records for row in ({"id": one["id"], "task": "fixation"}, one | {"task": "guess"})]
    (folder / "all.json").write_text(json.dumps(screens))
    return folder / "all.json", ROLES | {"subject": "id"}


def a_column_a_trial(folder, subjects):
    frame(subjects).pivot(index="id", columns="trial", values="u").add_prefix("u").to_csv(folder / "wide.csv")
    return folder / "wide.csv", {"inputs": "u*", "subject": "id"}


def cost(make, subjects):
    """The least CPU seconds of two runs, and the peak bytes."""
    with tempfile.TemporaryDirectory() as folder:
        source, arguments = make(Path(folder), subjects)
        seconds = []
        for _ in range(2):
            start = time.process_time()
            assert len(hgf.read_trials(source, **arguments)) == subjects
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        hgf.read_trials(source, **arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return min(seconds), peak


def main():
    logging.getLogger("uhgf_jax").setLevel(logging.ERROR)
    print("1,000 subjects of 200 trials, against 100")
    for make in (one_table, many_files, many_files_and_a_join, raw_json, a_column_a_trial):
        (small_time, small_peak), (seconds, peak) = cost(make, 100), cost(make, 1000)
        print(
            f"{make.__name__.replace('_', ' '):24}time x {seconds / small_time:4.1f}  memory x {peak / small_peak:4.1f}"
            f"  ({seconds:.1f} s, {peak / 2**20:.0f} MiB)"
        )


if __name__ == "__main__":
    main()
