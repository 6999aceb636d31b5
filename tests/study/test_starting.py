"""`uhgf study --init`: what it writes must read back as the trials that the files were made from."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from tests.toolbox.test_loading import bandit_fit, binary_fit, continuous_fit, side, transition_fit
from uhgf_jax._cli.main import main
from uhgf_jax._inference.target import Problem
from uhgf_jax._report.wording import prior_text
from uhgf_jax._study.agenda import agenda_of
from uhgf_jax._study.published import read_published
from uhgf_jax._study.starting.start import draft_for, reading_of

pytestmark = pytest.mark.filterwarnings("ignore::uhgf_jax.FitWarning", "ignore::uhgf_jax.toolbox.QuirkWarning")

RNG = np.random.default_rng(0)
PAYS = reversals(240).astype(int)
CHOICE = np.where(RNG.random(240) < 0.85, np.roll(PAYS, 1), 1 - np.roll(PAYS, 1))
WON, MISSED = (CHOICE == PAYS).astype(int), np.arange(240) % 25 == 7
SEEN = np.repeat(RNG.uniform(0, 300, 12), 20) + RNG.normal(0, 15, 240)
SAID = pd.Series(SEEN).ewm(alpha=0.5).mean().shift(fill_value=150).to_numpy()


def drafted(folder, table, name="a.csv"):
    pd.DataFrame(table).to_csv(folder / name, index=False)
    draft = draft_for([str(folder / name)], folder)
    assert tomllib.loads(draft.text())["data"] == draft.data
    return draft


@settings(max_examples=30)
@given(
    st.sampled_from(["choice", "data.choice", "stim_chosen", "Deck Choice", "key_resp.keys", "subjResponse", "A"]),
    st.sampled_from(["reward", "data.outcome", "Net Reward", "feedback", "outcome", "R"]),
    st.sampled_from(
        [(1, 2, 0), (0, 1, -1), (1, 2, 99), ("left", "right", "no response"), (1, 2, "TIMEOUT"), (0, 1, "")]
    ),
    st.sampled_from([(0, 1, -1), (-1, 1, 0), (0, 10, 0), ("loss", "win", "too slow"), ("incorrect", "correct", "")]),
)
def test_choices_and_rewards_are_found_under_any_ordinary_name_and_code(tmp_path_factory, choice, reward, keys, pay):
    table = {"trial": range(240), "reward_prob": RNG.random(240), "correct_choice": PAYS, "rt": RNG.random(240)}
    table |= {choice: np.array(keys, object)[np.where(MISSED, 2, CHOICE)]}
    table |= {reward: np.array(pay, object)[np.where(MISSED, 2, WON)]}
    draft = drafted(folder := tmp_path_factory.mktemp("names"), table)
    reading = reading_of(draft, folder)
    assert_close((reading.inputs, reading.responses), tuple(np.where(MISSED, np.nan, x) for x in (PAYS, CHOICE)))
    assert draft.tables["learners.hgf3"] == {"model": "binary"} and any('["rt"]' in x for x in draft.offers)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"response": CHOICE, "outcome": PAYS}, {"input": "outcome", "response": "response"}),
        ({"v1": SEEN, "v2": SAID, "v3": RNG.random(240)}, {"input": "v1", "response": "v2"}),
        ({"side": RNG.integers(2, size=240), "pick": CHOICE, "reward": WON}, {"choice": "pick"}),
        ({"u": PAYS, "what": RNG.integers(2, size=240)}, {"response": "NAME THE COLUMN"}),
        ({"choice": [""] * 240, "reward": WON}, {"response": "NAME THE COLUMN"}),
        ({"outcome": PAYS, "prediction": RNG.integers(101, size=240)}, {"input": "outcome", "response": "prediction"}),
        ({"u": PAYS, "RT (ms)": 300 + RNG.random(240)}, {"response": "RT (ms)"}),
        ({"response": RNG.integers(4, size=240), "outcome": SEEN}, {"choice": "response", "derive": "per_arm"}),
        ({"deck": RNG.integers(4, size=240), "gain": 50 + 50 * WON, "loss": 25 * PAYS}, {"reward": ["gain", "-loss"]}),
        ({"stimulus": RNG.choice(list("abc"), 240), "answer": RNG.choice(list("abc"), 240)}, {"categories": True}),
        ({"u": PAYS, "y": CHOICE, "is_practice": np.arange(240) < 9}, {"where": ["is_practice!=1"]}),
    ],
)
def test_values_settle_what_names_leave_open(tmp_path, table, expected):
    draft = drafted(tmp_path, table)
    assert {key: draft.data.get(key) for key in expected} == expected


@pytest.mark.parametrize("layout", ["P{}_{}", "{1}_{0}", "structs", "wide"])
def test_a_variable_a_subject_and_a_column_a_trial_are_found(tmp_path, layout):
    series = {"choices": CHOICE.reshape(3, 80), "outcomes": WON.reshape(3, 80)}
    if layout == "wide":
        columns = {f"{name}{t + 1}": x[:, t] for name, x in series.items() for t in range(80)}
        draft = drafted(tmp_path, {"id": list("abc")} | columns)
    else:
        flat = {layout.format(7 + who, name): x[who] for name, x in series.items() for who in range(3)}
        nested = {f"P{who}": {name: x[who] for name, x in series.items()} for who in range(3)}
        savemat(tmp_path / "a.mat", nested if layout == "structs" else flat)
        draft = draft_for([str(tmp_path / "a.mat")], tmp_path)
    reading = reading_of(draft, tmp_path)
    assert len(reading.groups) == 3
    assert_close((reading.inputs, reading.responses), (PAYS, CHOICE))


def test_numbered_variables_in_each_persons_file_are_their_sessions(tmp_path):
    for who, rows in zip("ab", np.arange(240).reshape(2, 2, 60), strict=True):
        halves = {f"{name}_{at}": x[rows[at]] for name, x in (("choice", CHOICE), ("reward", WON)) for at in (0, 1)}
        savemat(tmp_path / f"{who}.mat", halves)
    reading = reading_of(draft_for([str(tmp_path)], tmp_path), tmp_path)
    assert list(reading.groups) == ["a_0", "a_1", "b_0", "b_1"] and np.array_equal(reading.inputs, PAYS)


def test_a_rare_label_of_unknown_meaning_is_questioned(tmp_path):
    draft = drafted(tmp_path, {"choice": np.where(MISSED, "zu spät", np.where(CHOICE, "a", "b")), "reward": WON})
    assert "# CHECK: 'choice' is 'zu spät' only 10 time(s)" in draft.text()


def test_a_bids_folder_gives_its_people_sessions_and_groups_and_shows_the_trials(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for sub, ses in ((sub, ses) for sub in ("01", "02", "03") for ses in ("pre", "post")):
        (folder := Path(f"bids/sub-{sub}/ses-{ses}/beh")).mkdir(parents=True)
        table = pd.DataFrame({"onset": range(240), "choice": np.where(MISSED, np.nan, CHOICE), "outcome": WON})
        table.to_csv(folder / f"sub-{sub}_ses-{ses}_task-a_events.tsv", sep="\t", index=False, na_rep="n/a")
    Path("bids/participants.tsv").write_text("participant_id\tgroup\nsub-03\t3\nsub-01\t1\nsub-02\t2\n")
    assert main(["study", "--init", "bids", "--out", "here/study.toml"]) == 0
    shown, study = capsys.readouterr().out, hgf.Study.from_file("here/study.toml")
    assert "60 of 1440 trials have no response (4.2%)" in shown and "The first trials of 01_post" in shown
    cohort = agenda_of(study, None).models["delta"].cohort
    assert list(cohort.attributes["group"]) == [1, 1, 2, 2, 3, 3] and cohort.sessions[:2] == ("post", "pre")
    assert study.effects == "group" and study.hierarchy["reference"] == {"group": "1"}


@pytest.mark.parametrize(
    ("folder", "series", "missed", "expected"),
    [
        ("reiter2017_prl", 22, 23, {"choice": "A", "reward": "R", "derive": "contingency"}),
        ("fitzgerald2017_reversal", 79, 0, {"choice": "condchosen", "where": ["chose_old!="], "derive": "contingency"}),
        ("mikus2025_jget", 198, 70, {"input": "outcome", "response": "response", "session": "session"}),
        ("bruckner2020_helicopter", 129, 0, {"input": "x_t", "response": "b_t", "reset": "new_block"}),
        ("poth2025_bandit", 44, 23, {"choice": "choice", "reward": "reward", "where": ["mode!=practice"]}),
    ],
)
def test_public_data_sets_are_guessed(data, tmp_path, folder, series, missed, expected):
    draft = draft_for([str(data.absolute() / folder)], tmp_path)
    reading = reading_of(draft, tmp_path)
    assert {key: draft.data[key] for key in expected} == expected
    assert (len(reading.groups), np.isnan(reading.responses).sum()) == (series, missed)


def from_saved(**variables):
    savemat("fits.mat", variables, oned_as="column")
    assert main(["study", "--init", "fits.mat", "--overwrite"]) == 0
    return hgf.toolbox.load("fits.mat")


@pytest.mark.parametrize("make", [binary_fit, bandit_fit, transition_fit, continuous_fit])
def test_saved_fits_give_their_data_models_priors_and_estimates(tmp_path, monkeypatch, make):
    monkeypatch.chdir(tmp_path)
    saved, study = from_saved(est=make()), hgf.Study.from_file("study.toml")
    one = agenda_of(study, None).models["saved"]
    trials, theirs = one.cohort[0], Problem.of(saved.model, saved.trials, saved.priors).priors[0]
    assert one.model == saved.model
    assert_close((trials.inputs, trials.dt), (saved.trials.inputs, saved.trials.dt))
    if saved.response:
        scored = ~np.isnan(saved.trials.responses)
        assert_close(trials.responses[scored], saved.trials.responses[scored])
    assert ("ign or irr lists" in Path("study.toml").read_text()) == (make is bandit_fit)
    assert_close(trials.covariates, saved.trials.covariates)
    ours = one.model.default_params | one.problem.priors[0]
    assert {name: prior_text([ours[name]]) for name in theirs} == {name: prior_text([x]) for name, x in theirs.items()}
    published = read_published(study.published, {"saved": one}).values
    assert published.iloc[0].to_dict() == {name: saved.params[name] for name in one.free}


@pytest.mark.parametrize("layout", ["variables", "cells"])
def test_an_unknown_response_model_keeps_its_priors_and_is_asked_for(tmp_path, monkeypatch, layout):
    monkeypatch.chdir(tmp_path)
    fit = binary_fit(response="the_labs_own") | {"optim": {"negLl": 1.0}}
    from_saved(**({"p1": fit, "p2": fit} if layout == "variables" else {"fits": np.array([fit, fit], object)}))
    text = Path("study.toml").read_text()
    table = tomllib.loads(text)["responses"]["saved"]
    assert "Supply the response model: it is saved as 'the_labs_own'" in text
    assert table["free"]["nu"] == f"LogNormal({np.log(fit['p_obs']['nu'][0]) + 0.5:.12g}, 2)"
    with pytest.raises((ValueError, OSError), match=r"YOUR_FILE\.py"):
        hgf.Study.from_file("study.toml")
    Path("study.toml").write_text(text.partition("[responses.saved]")[0] + '[published]\nfiles = "fits.mat"')
    study = hgf.Study.from_file("study.toml")
    assert read_published(study.published, agenda_of(study, None).models).values.notna().all(axis=1).sum() == 2


def test_an_unknown_learner_keeps_its_priors_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    p_prc, c_prc = side("the_labs_own", {"rate": ([2.0, 3.0], np.log, 4)})
    from_saved(est={"u": PAYS, "p_prc": p_prc, "c_prc": c_prc})
    priors = {f"rate_{at}": f"LogNormal({np.log(1.0 + at) + 0.5:.12g}, 2)" for at in (1, 2)}
    assert tomllib.loads(Path("study.toml").read_text())["learners"]["saved"]["free"] == priors
