"""Wide tables, joins, paths, clocks, cues, categories and kept columns."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import uhgf_jax as hgf
from tests.files.test_reading_files import in_empty_folder, write  # noqa: F401
from tests.files.test_reading_meaning import read
from tests.files.test_reading_rows import ROLES, said
from uhgf_jax._files.reading import read_trials

NAN = np.nan


def test_a_column_a_trial():
    write("id,age,u10,u2,u1,y1,y2,y10,u_mean\na,30,1,0,1,l,r,l,9\nb,40,,1,0,r,,,9\n")
    options = {"responses": "y*", "codes": {"y*": {"l": 0, "r": 1}}, "attributes": "age", "keep": True}
    cohort = read_trials("data.csv", inputs="u*", subject="id", **options)
    assert_array_equal(cohort.padded.inputs, [[1, 0, 1], [0, 1, NAN]])
    assert_array_equal(cohort["b"].responses, [1, NAN])
    assert list(cohort.attributes["age"]) == [30, 40]
    assert list(cohort["a"].source) == ["id", "age", "u_mean", "u*", "y*"]
    assert read_trials("data.csv", inputs="u*").subjects == ("1", "2")
    assert "inputs='t*'" in said(read_trials("data.csv", inputs=["u1", "u2"], subject="id"))
    with pytest.raises(ValueError, match=r"'y\*' has no column for trial\(s\) 2"):
        read_trials(write("u1,u2,y1\n1,0,1\n"), inputs="u*", responses="y*")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1,0,1,1\n", {"inputs": "*"}),
        ("trial,1,2,3,4\nu,1,0,1,1\ny,0,0,1,1\n", ROLES),
        ("u;1;0;1;1\n", {"inputs": "u"}),
    ],
)
def test_a_series_along_a_row(content, options):
    assert_array_equal(read_trials(write(content), **options).inputs, [1, 0, 1, 1])


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(st.lists(st.lists(st.floats(-9, 9), min_size=2, max_size=12), min_size=1, max_size=4), st.randoms())
def test_wide_and_joined_tables_read_as_the_long_one(series, random):
    wide = (
        pd.DataFrame([dict(enumerate(one)) for one in series]).add_prefix("u_").assign(id=list("abcd"[: len(series)]))
    )
    long = wide.melt("id", var_name="n", value_name="u").dropna()
    shuffled = long.sample(frac=1, random_state=random.randrange(100))
    for cohort in (
        read_trials(wide[random.sample(list(wide), wide.shape[1])], inputs="u_*", subject="id", recode=False),
        read_trials(long[["id", "n"]], join=shuffled, inputs="u", subject="id", recode=False),
    ):
        assert [list(one.inputs) for one in cohort] == series


def test_one_of_many_numbered_columns_is_questioned():
    assert "give inputs='t*'" in said(read_trials(write("t1,t2,t3,t4,t5\n0,1,1,1,0\n1,1,0,1,1\n"), inputs="t1"))
    assert read_trials(write("arm1,arm2\n0,1\n1,1\n"), inputs="arm1").notes == ()


def test_inputs_and_responses_in_separate_files():
    write("1\n0\n0\n", "u.txt"), write("0\n1\n1\n", "y.txt")
    trials = read_trials("y.txt", join="u.txt", responses=1, inputs=2)
    assert_array_equal([trials.inputs, trials.responses], [[1, 0, 0], [0, 1, 1]])

    write("id,phase,y\na,practice,1\na,main,0\na,main,1\nb,main,1\nb,main,1\n"), write("u\n0.5\n1.5\n", "u.csv")
    cohort = read_trials("data.csv", join="u.csv", subject="id", where={"phase": "main"}, **ROLES)
    assert_array_equal(cohort.padded.inputs, [[0.5, 1.5]] * 2)
    with pytest.raises(ValueError, match=r"3 row\(s\) for 'a' but u.csv has 2"):
        read_trials("data.csv", join="u.csv", subject="id", **ROLES)

    write("y\n1\n0\n", "y_1.csv"), write("y\n0\n", "y_2.csv")
    write("u\n0.5\n1.5\n", "u_01.csv"), write("u;x\n2,5;1\n", "u_02.csv")
    cohort = read_trials("y_{id}.csv", join="u_{id}.csv", subject="id", **ROLES)
    assert_array_equal(cohort.padded.inputs, [[0.5, 1.5], [2.5, NAN]])
    with pytest.raises(ValueError, match=r"no row for '3'.*matched by 'n'"):
        read({"n": [1, 3], "y": [0, 1]}, join=pd.DataFrame({"n": [1, 2], "u": [0, 1]}), **ROLES)


def test_bids():
    for sub, ses, run in [("01", 1, 1), ("01", 1, 2), ("01", 2, 1), ("02", 1, 1), ("03", 1, 1)]:
        Path(folder := f"sub-{sub}/ses-{ses}").mkdir(parents=True, exist_ok=True)
        write(f"onset\tu\n2\t0\n{4 + run}\t1\n", f"{folder}/sub-{sub}_ses-{ses}_run-{run}_events.tsv")
    write("participant_id\tgroup\tage\nsub-02\tpatient\tn/a\nsub-01\tcontrol\t30\n", "participants.tsv")
    roles = {"inputs": "u", "join": "participants.tsv", "attributes": ["group", "age"]}
    cohort = read_trials("**/*_events.tsv", subject=["sub", "ses"], block="run", time="onset", **roles)
    assert cohort.subjects == ("01_1", "01_2", "02_1", "03_1")
    assert list(cohort.attributes["group"]) == ["control", "control", "patient", ""]
    assert_array_equal(cohort.attributes["age"], [30, 30, NAN, NAN])
    assert_array_equal([cohort[0].reset, cohort[0].dt], [[0, 0, 1, 0], [3.5, 3, 3.5, 4]])
    assert "participants.tsv has no row for '3'" in said(cohort)
    patients = read_trials("sub-{who}/*/sub-{who}_*.tsv", subject="who", where={"group": "patient"}, **roles)
    assert patients.subjects == ("02",)


def test_attributes_by_an_id_of_another_name():
    people = pd.DataFrame({"Subject ID": [2, 1], "age": [40, 30]})
    cohort = read({"who": ["01", "02"], "u": [0, 1]}, inputs="u", subject="who", join=people, attributes="age")
    assert list(cohort.attributes["age"]) == [30, 40]
    with pytest.raises(ValueError, match="no row for any of 'a'"):
        read({"who": ["a"], "u": [0]}, inputs="u", subject="who", join=people, attributes="age")


def test_ids_of_several_columns_cannot_collide():
    with pytest.raises(ValueError, match="both get the id 'a_b_c'"):
        read({"x": ["a_b", "a"], "z": ["c", "b_c"], "u": [0, 1]}, inputs="u", subject=["x", "z"])


@pytest.mark.parametrize(
    "clock",
    [[10, 12, 18], ["9:59:58", "10:00:00", "10:00:06.0"], pd.to_datetime([86398, 86400, 86406], unit="s")],
)
def test_clock_times(clock):
    assert_array_equal(read({"u": [0, 1, 0], "t": clock}, inputs="u", time="t").dt, [4, 2, 6])


def test_a_clock_that_is_not_one_and_a_dt_that_is():
    for clock, message in (([1, 3, 2], "row 3.*not later"), ([1, NAN, 2], "row 2.*not a time")):
        with pytest.raises(ValueError, match=message):
            read({"u": [0, 1, 0], "t": clock}, inputs="u", time="t")
    table = {"u": [0, 1] * 20, "onset": list(range(1, 11)) * 4, "gap": np.random.default_rng(0).uniform(1, 2, 40)}
    assert "time=" in said(read(table, inputs="u", dt="onset"))
    assert read(table, inputs="u", dt="gap").notes == ()


def test_a_reward_of_several_columns():
    table = {"c": [0, 1, 0], "gain": [100, 50, 50], "loss": [250, None, 25]}
    trials = read(table, choice="c", reward=["gain", "-loss"], derive="per_arm")
    assert_array_equal(trials.inputs, [[-150, NAN], [NAN, 50], [25, NAN]])
    assert "give it as '-loss'" in said(read(table, choice="c", reward=["gain", "loss"], derive="per_arm"))
    coupled = {"c": [0, 1], "gain": [5, 0], "loss": [0, -5]}
    assert_array_equal(read(coupled, choice="c", reward=["gain", "loss"], derive="contingency").inputs, [0, 0])


@pytest.mark.parametrize(
    ("cues", "levels"), [(["2.png", "1.png", "2.png"], {"cue": {"1.png": 0, "2.png": 1}}), ([7, 3, 7], {})]
)
def test_cues(cues, levels):
    trials = read({"image": cues, "u": [2, 1, None], "y": [1, 0, None]}, cue="image", **ROLES)
    assert_array_equal(trials.inputs, [[NAN, 1], [0, NAN], [NAN, NAN]])
    assert_array_equal(trials.covariates["cue"], [1, 0, 1])
    assert trials.levels == levels
    with pytest.raises(ValueError, match=r"row 2.*not a cue"):
        read({"image": [cues[0], None], "u": [1, 0]}, cue="image", inputs="u")


def test_a_cue_given_as_the_choice_is_questioned():
    table = {"image": [1, 2, 3], "u": [0, 1, 1], "y": [1, 0, 1]}
    assert "cue=" in said(read(table, choice="image", reward="u", derive="per_arm", responses="y"))


@pytest.mark.parametrize(("a", "b", "c"), [(1, 2, 3), ("high", "low", "mid")])
def test_categories_share_their_codes_with_a_response(a, b, c):
    table = {"u": [c, a, b, None], "y": [c, c, b, None], "rt": [0.5, 0.6, 0.7, NAN]}
    trials = read(table, inputs="u", responses=["y", "rt"], recode="categories")
    assert_array_equal(trials.inputs, [2, 0, 1, NAN])
    assert_array_equal(trials.responses.T, [[2, 2, 1, NAN], table["rt"]])
    assert f"{a} -> 0, {b} -> 1, {c} -> 2" in said(trials)


def test_kept_columns_follow_the_trials():
    write("id,u,onset,word,p\nb,1,1.5,x,m\na,0,NA,,m\nb,0,2,y,skip\nb,1,3,7,m\n", "1.csv")
    write("id,u,onset,p\nc,1,4,m\n", "2.csv")
    roles = {"inputs": "u", "subject": "id", "where": {"p": "m"}}
    cohort = read_trials("*.csv", keep=True, **roles)
    assert_array_equal(cohort["b"].source["onset"], [1.5, 3])
    assert [list(one.source["word"]) for one in cohort.select(["c", "a", "b"])] == [[""], [""], ["x", "7"]]
    assert cohort["a"].replace(dt=2).source.keys() == {"id", "u", "onset", "word", "p"}
    assert jax.tree.structure(cohort) == jax.tree.structure(plain := read_trials("*.csv", **roles))
    assert plain[0].source is None and plain.notes == cohort.notes
    some = read_trials("*.csv", keep=["onset", "absent"], **roles)
    assert list(some[0].source) == ["onset"] and "Not kept" in said(some)


def test_source_of_trials_built_by_hand():
    trials = hgf.Trials([0, 1], source={"at": [1, None], "word": ["a", None]})
    assert_array_equal(trials.source["at"], [1, NAN])
    assert list(trials.source["word"]) == ["a", ""]
    assert trials.replace(inputs=[1]).source is None
    with pytest.raises(ValueError, match="one value a trial"):
        hgf.Trials([0, 1], source={"at": [1]})
