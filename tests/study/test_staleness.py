import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import uhgf_jax as hgf
from tests.helpers import reversals

pytestmark = pytest.mark.filterwarnings("ignore::uhgf_jax.FitWarning")

MODEL = """
import numpyro.distributions as dist
import uhgf_jax as hgf

class Own(hgf.Learner):
    default_params, unit_interval = {{"rate": 0.3}}, ("rate",)

    def init(self, params):
        return {{"value": {start}}}

    def predict(self, params, state, trial):
        return dist.Bernoulli(probs=state["value"])

    def update(self, params, state, trial):
        from stale_helper import GAIN

        step = GAIN * params["rate"] * trial.covariates["weight"]
        return {{"value": state["value"] + step * (trial.inputs - state["value"])}}
"""
STUDY = """
effects = "group"
data = {{ files = "data.csv", subject = "id", input = "u", response = "y" }}
learners.own = {{ model = "own.py:Own", covariate = "weight", free = {{ zeta = "LogNormal({centre}, 1)" }} }}
fit = {{ method = "map", starts = 2, max-steps = {steps} }}
hierarchy = {{ draws = 20, warmup = 10 }}
recovery = {{ parameter-agents = 3 }}
checks = {{ draws = 20 }}
"""
# What each edit switches between. The two values are as long as each other, so a file's size does not tell.
EDITS = {
    "cell": (0, 1),
    "covariate": (0.9, 0.3),
    "attribute": ("a", "b"),
    "steps": (500, 100),
    "centre": (1, 0),
    "start": (0.5, 0.2),
    "gain": (1.0, 0.5),
    "subjects": (4, 3),
}


def write(folder, edited):
    now, rng = {name: values[name in edited] for name, values in EDITS.items()}, np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(range(4), 30), "u": np.tile(reversals(30), 4), "weight": 1.0})
    table["y"] = np.where(rng.random(120) < 0.8, table["u"].shift(fill_value=1), 1 - table["u"])
    table.loc[5, "y"], table.loc[35, "weight"] = now["cell"], now["covariate"]
    table["group"] = np.repeat(["a", "b", now["attribute"], "b"], 30)
    table[: 30 * now["subjects"]].to_csv(folder / "data.csv", index=False)
    texts = {"own.py": MODEL, "stale_helper.py": "GAIN = {gain}\n", "study.toml": STUDY}
    for name, text in texts.items():
        (folder / name).write_text(text.format(**now))
        os.utime(folder / name, (1e9, 1e9))


def run(folder, out):
    results = hgf.run_study(folder / "study.toml", folder / out, progress=False)
    assert not results.failures
    return results


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*") if ".stages" not in path.parts}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write(folder := tmp_path_factory.mktemp("stale"), set())
    run(folder, "first")
    return folder


@pytest.fixture(scope="module")
def from_scratch(folder):
    made = {frozenset(): files(folder / "first")}

    def of(edited):
        if frozenset(edited) not in made:
            shutil.rmtree(folder / "fresh", ignore_errors=True)
            run(folder, "fresh")
            made[frozenset(edited)] = files(folder / "fresh")
        return made[frozenset(edited)]

    return of


@settings(max_examples=2)
@given(st.lists(st.sampled_from(list(EDITS)), min_size=1, max_size=2))
@example(list(EDITS))
def test_after_any_edits_a_rerun_gives_the_files_of_a_fresh_folder(folder, from_scratch, edits):
    shutil.rmtree(folder / "out", ignore_errors=True)
    shutil.copytree(folder / "first", folder / "out")
    edited, before = set(), files(folder / "out")
    for edit in edits:
        write(folder, edited := edited ^ {edit})
        fits = [stage for stage in run(folder, "out").ran if stage.startswith("Fit")]
        assert before != (before := files(folder / "out")) == from_scratch(edited)
        if edit in ("cell", "covariate", "attribute"):
            assert fits in ([], ["Fit of own, 1 subject(s)"] * (edit != "attribute"))


@pytest.mark.parametrize("moved", [0, 1, 5])
def test_a_run_that_dies_never_leaves_new_tables_beside_the_old_report(folder, moved, monkeypatch):
    shutil.rmtree(folder / "out", ignore_errors=True)
    out, done, replace = shutil.copytree(folder / "first", folder / "out"), [], os.replace

    def dying(source, target):
        if ".stages" not in Path(target).parts and len(done.append(target) or done) > moved:
            raise KeyboardInterrupt
        replace(source, target)

    write(folder, {"cell"})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", dying)
        run(folder, "out")
    assert not (out / "report.html").exists()
    assert run(folder, "out").ran == () and (out / "report.html").exists()
