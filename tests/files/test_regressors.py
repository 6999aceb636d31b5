import json

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix
from scipy.io import loadmat
from scipy.stats import zscore

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from tests.test_docs import ROOT, blocks
from uhgf_jax._files.encoding import decode, encode
from uhgf_jax._spelling import spelled_for

NAMES = ["prediction_error_u", "predicted_mean_value"]
TABLE = pd.DataFrame(
    {
        "id": np.repeat(["0_7", "b"], 40),
        "u": reversals(80),
        "y": np.where(np.arange(80) == 23, np.nan, reversals(80, 1)),
        "start": np.arange(80) % 20 * 6000.0 + 500,
        "run": np.tile(np.repeat(["pre", "post"], 20), 2),
        "valid": "=yes",
    }
)


def made(table=TABLE, names=NAMES, **options):
    cohort = hgf.read_trials(table, inputs="u", responses="y", subject="id", keep=True)
    beliefs = hgf.batch_filter(hgf.RescorlaWagner(), {}, cohort)
    defaults = {"onset": "start", "duration": 1000, "run": "run", "unit": "ms", "zscore": True}
    return hgf.regressors(beliefs, names, trials=cohort, **defaults | options), beliefs.to_dataframe(cohort)


@pytest.mark.filterwarnings("ignore:.*(unexpected columns|modulation)")
def test_all_three_formats_give_the_regressor_of_the_right_rows(tmp_path):
    events, beliefs = made()
    events.write(tmp_path, ["bids", "nilearn", "spm"], task="my task")
    stem, rows = tmp_path / "sub-07/func/sub-07_task-mytask_run-2", [row for row in range(20, 40) if row != 23]
    onsets, values, frames = (
        TABLE["start"][rows].to_numpy() / 1000,
        zscore(beliefs[NAMES[0]][rows], ddof=1),
        np.arange(70) * 2.0,
    )
    expected = compute_regressor(np.array([onsets, np.ones(19), values]), "glover", frames)[0][:, 0]
    bids = pd.read_csv(f"{stem}_events.tsv", sep="\t")
    assert set(json.loads(stem.with_name(f"{stem.name}_events.json").read_text())) == set(bids.columns)
    from_bids = bids.query("trial_type == 'trial'").rename(columns={NAMES[0]: "modulation"}).assign(trial_type=NAMES[0])
    for table in (from_bids, events.to_nilearn("0_7", "post"), pd.read_csv(f"{stem}_nilearn.tsv", sep="\t")):
        design = make_first_level_design_matrix(frames, table, drift_model=None)
        assert_close(design[NAMES[0]].to_numpy(), expected)
    assert "missed" in design
    spm = loadmat(f"{stem}_conditions.mat", simplify_cells=True)
    assert list(spm["names"]) == ["trial", "missed"] and list(spm["pmod"][0]["name"]) == NAMES
    assert_close([spm["onsets"][0], spm["onsets"][1], spm["pmod"][0]["param"][0]], [onsets, 18.5, np.asarray(values)])
    assert_close(
        events.correlations().loc["0_7", "post", NAMES[0]][NAMES[1]], beliefs.loc[rows, NAMES].corr().iloc[0, 1]
    )
    with pytest.raises(FileExistsError, match="overwrite=True"):
        events.write(tmp_path, task="mytask")


def test_a_trajectory_table_carries_the_source_rows():
    table = made()[1]
    assert table["start"].equals(TABLE["start"]) and table["valid"].all() and set(table["source_valid"]) == {"=yes"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"run": None}, "before the last trial's.*run="),
        ({"unit": "s"}, "milliseconds"),
        ({"onset": "strat"}, "Did you mean 'start'"),
        ({"onset": "run"}, "holds text"),
        ({"duration": -1}, "0 or more"),
        ({"names": ["prediction_error"]}, "Did you mean 'prediction_error_u'"),
        ({"table": TABLE.assign(start=TABLE["start"].mask(TABLE.index == 45))}, "Subject 'b'.*trial 6"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        made(**options)


def test_collinear_regressors_and_clashing_ids_are_called_out(tmp_path):
    with pytest.warns(hgf.FitWarning, match="correlate by up to 1.00"):
        made(names=["prediction_error_u", "prediction_error_value"])
    with pytest.raises(ValueError, match="clash"):
        made(TABLE.replace({"id": {"b": "07"}}))[0].write(tmp_path)


def first_trials(folder):
    """Each file of events, with the number of its first trial."""
    paths = folder.rglob("*_events.tsv")
    return {x.relative_to(folder).as_posix()[:-11]: pd.read_csv(x, sep="\t")["trial"][0] for x in paths}


def from_source(source, reading, **options):
    cohort = hgf.read_trials(source, inputs="u", **reading)
    cohort = decode(json.loads(json.dumps(encode(cohort))))  # As through a saved record.
    beliefs = hgf.batch_filter(hgf.RescorlaWagner(), {}, cohort)
    return hgf.regressors(beliefs, NAMES[0], onset="start", unit="ms", trials=cohort, **options)


def test_text_runs_are_numbered_in_each_subjects_own_order(tmp_path):
    made(TABLE.assign(run=np.repeat(["x", "y", "y", "x"], 20)))[0].write(tmp_path)
    assert first_trials(tmp_path) == {
        f"sub-{one}/func/sub-{one}_task-task_run-{run}": first
        for one in ("07", "b")
        for run, first in ((1, 1), (2, 21))
    }


def test_spm_gets_centred_modulators_and_nobody_gets_gaps(tmp_path):
    table = TABLE.head(20).assign(y=np.arange(20) % 3 // 2, u=np.arange(20) % 2)
    trials = hgf.read_trials(table, choice="y", reward="u", derive="per_arm", keep="start")
    beliefs = hgf.run_filter(hgf.RescorlaWagner(2), {}, trials)
    chosen, values = table["y"] == 0, table["u"][table["y"] == 0]
    with pytest.warns(hgf.FitWarning, match=f"mean_u0 has no value on {(~chosen).sum()} trial"):
        events = hgf.regressors(beliefs, "mean_u0", onset="start", unit="ms", trials=trials)
    own = events.to_nilearn().query("trial_type == 'mean_u0'")
    assert_close(own[["onset", "modulation"]].to_numpy().T, np.array([table["start"][chosen] / 1000, values]))
    (path,) = events.write(tmp_path, "spm")
    written = loadmat(path, simplify_cells=True)["pmod"]["param"]
    assert values.mean() > 0
    assert_close(written, np.where(chosen, table["u"] - values.mean(), 0))


def test_sessions_get_folders_under_their_person(tmp_path):
    events = from_source(TABLE, {"subject": "id", "session": "run", "keep": "start"})
    events.write(tmp_path)
    assert set(first_trials(tmp_path)) == {
        f"sub-{x}/ses-{y}/func/sub-{x}_ses-{y}_task-task_run-1" for x in ("07", "b") for y in ("pre", "post")
    }
    assert events.to_nilearn("b", session="post").equals(events.to_nilearn("b_post"))
    assert_close(events.to_nilearn("b_post")["modulation"][20:].to_numpy(), events.table[NAMES[0]][60:].to_numpy())
    assert events.correlations().index[-1] == ("b_post", "1", NAMES[0])
    with pytest.raises(ValueError, match="several of session"):
        events.to_nilearn("b")


@pytest.mark.parametrize(
    ("reading", "options", "firsts"),
    [
        ({"subject": "sub", "session": "ses"}, {}, [1, 21, 1]),
        ({"subject": "sub"}, {}, [1, 21, 41]),
        ({"subject": "sub", "keep": "run"}, {"run": "run"}, [1, 21, 41]),
        ({"subject": ["sub", "ses"]}, {}, [1, 21, 1]),
        ({}, {}, [1, 1, 1]),
    ],
)
def test_a_bids_source_keeps_its_labels(tmp_path, reading, options, firsts):
    scans = [f"sub-01/ses-{x}/func/sub-01_ses-{x}_task-go_acq-b_run-{y}" for x, y in ((1, "02"), (1, "04"), (2, "02"))]
    for scan in scans:
        (path := tmp_path / f"in/{scan}_events.tsv").parent.mkdir(parents=True, exist_ok=True)
        TABLE[["u", "start"]].head(20).to_csv(path, sep="\t", index=False)
    events = from_source(tmp_path / "in/**/*.tsv", reading | {"covariates": "start"}, **options)
    events.write(tmp_path / "out")
    assert first_trials(tmp_path / "out") == dict(zip(scans, firsts, strict=True))
    assert all("_task-other_" in path.name for path in events.write(tmp_path / "out", task="other"))


def test_runs_that_split_a_bids_scan_are_refused(tmp_path):
    TABLE.head(40).to_csv(path := tmp_path / "sub-1_task-go_run-1_events.tsv", sep="\t", index=False)
    with pytest.raises(ValueError, match="both be written as sub-1_task-go_run-1"):
        from_source([path], {"keep": True}, run="run").write(tmp_path / "out")
    with spelled_for("flags"), pytest.raises(ValueError, match="with --keep-all to"):
        from_source([path], {})


def test_the_chosen_options_value_and_error_are_in_terms_of_reward():
    table = TABLE[:40].assign(paid=reversals(40, 2), imposed=np.arange(40) % 5 == 0, start=np.arange(40) * 6.0)
    arms, contingency, expected = np.full(2, 0.5), 0.5, {"per_arm": [], "contingency": []}
    for choice, paid in table[["y", "paid"]].dropna().astype(int).to_numpy():
        for derive, value in (("per_arm", arms[choice]), ("contingency", contingency if choice else 1 - contingency)):
            expected[derive].append([value, paid - value])
        arms[choice] += 0.3 * (paid - arms[choice])
        contingency += 0.3 * ((choice == paid) - contingency)
    for derive, learner in (("per_arm", hgf.RescorlaWagner(2)), ("contingency", hgf.RescorlaWagner())):
        trials = hgf.read_trials(table, choice="y", reward="paid", derive=derive, forced="imposed", keep=True)
        names = ["predicted_mean_reward", "prediction_error_reward"]
        found = hgf.regressors(hgf.run_filter(learner, {}, trials), names, onset="start", trials=trials).table
        assert_close(found[names].dropna().to_numpy(), np.array(expected[derive]))
        assert found["forced"].tolist() == table["imposed"].tolist()


@pytest.mark.filterwarnings("ignore:.*(unexpected columns|modulation)")
def test_several_events_a_trial_go_into_one_file(tmp_path):
    names, onsets = {"cue": NAMES[1], "feedback": NAMES[0]}, {"cue": "start", "feedback": "end"}
    events, beliefs = made(TABLE.assign(end=TABLE["start"] + 2500), names, onset=onsets, zscore=False)
    events.write(tmp_path, ["bids", "spm"])
    stem, rows = tmp_path / "sub-07/func/sub-07_task-task_run-2", [row for row in range(20, 40) if row != 23]
    bids, nilearn = pd.read_csv(f"{stem}_events.tsv", sep="\t"), events.to_nilearn("0_7", "post")
    spm = loadmat(f"{stem}_conditions.mat", simplify_cells=True)
    assert bids["onset"].is_monotonic_increasing and len(bids) == 40
    assert list(spm["names"]) == ["cue", "cue_missed", "feedback", "feedback_missed"]
    for at, (event, name) in enumerate(names.items()):
        times, values = TABLE["start"][rows].to_numpy() / 1000 + 2.5 * at, beliefs[name][rows].to_numpy()
        assert_close(bids.loc[bids["trial_type"] == event, ["onset", name]].to_numpy().T, np.array([times, values]))
        assert_close(nilearn.loc[nilearn["trial_type"] == f"{event}_{name}", "modulation"].to_numpy(), values)
        assert_close([spm["onsets"][2 * at], spm["pmod"][2 * at]["param"]], [times, values - values.mean()])
    with pytest.raises(ValueError, match="event 'cues'"):
        made(names={"cues": NAMES[0]}, onset={"cue": "start"})


def test_the_manuals_recipe_gives_each_kept_epoch_its_own_trial():
    mne = pytest.importorskip("mne")
    (recipe,) = [x for x in blocks(ROOT / "docs/imaging.md", "python") if "epochs.metadata" in x]
    exec(recipe, names := {})
    trials = hgf.Trials(reversals(8))
    # The signal at each event is its trial's number.
    raw = mne.io.RawArray(np.arange(100)[None] // 10 * 1.0, mne.create_info(1, 10.0, "eeg"), verbose=False)
    events = np.array([[10 * trial, 0, 1] for trial in range(1, 9)])
    epochs = mne.Epochs(raw, events, tmin=0, tmax=0.2, baseline=None, preload=True, verbose=False).drop([0, 4])
    kept = names["with_beliefs"](epochs, hgf.run_filter(hgf.RescorlaWagner(), {}, trials), trials)["mean_u > 0"]
    assert kept.get_data()[:, 0, 0].tolist() == [x for x in (2, 3, 4, 6, 7, 8) if trials.inputs[x - 1]]
