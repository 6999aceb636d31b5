"""Sessions, the signs of sessions that were not named, and labels that may be one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from tests.files.test_reading_files import in_empty_folder  # noqa: F401
from tests.files.test_reading_rows import said
from uhgf_jax._files.reading import read_trials

ROLES = {"subject": "id", "session": "visit", "inputs": "u"}
TABLE = pd.DataFrame({"id": list("aaaabb"), "visit": [1, 1, 2, 2, 2, 2], "u": np.arange(6) + 0.5})


def put(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def inputs(cohort):
    return {one: cohort[one].inputs.tolist() for one in cohort.subjects}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.dictionaries(st.tuples(st.sampled_from("abc"), st.integers(1, 3)), st.integers(2, 4), min_size=1), st.randoms()
)
def test_interleaved_rows_give_what_each_session_gives_alone(design, random):
    tables = {}
    for at, ((person, visit), count) in enumerate(design.items()):
        n = np.repeat(np.arange(count), 2)  # Two rows a trial.
        u = np.where(np.arange(2 * count) % 2, at + n / 8 + 0.1, np.nan)
        columns = {"id": person, "visit": visit, "n": n, "u": u, "t": n**2 * (at + 1), "b": n // 2 + at, "dose": at}
        tables[f"{person}_{visit}"] = pd.DataFrame(columns)
    turns = [name for name, table in tables.items() for _ in range(len(table))]
    random.shuffle(turns)
    rows = {name: iter(table.to_dict("records")) for name, table in tables.items()}
    options = {"trial": "n", "time": "t", "block": "b"}
    cohort = read_trials(pd.DataFrame([next(rows[x]) for x in turns]), attributes="dose", **ROLES, **options)
    assert cohort.subjects == tuple(dict.fromkeys(turns)) and "starts again" not in said(cohort)
    for at, name in enumerate(cohort.subjects):
        alone = read_trials(tables[name], inputs="u", **options)
        for field in ("inputs", "dt", "reset"):
            assert_array_equal(getattr(cohort[name], field), getattr(alone, field))
        assert [cohort.people[at], cohort.sessions[at]] == name.split("_")
        assert cohort.attributes["dose"][at] == tables[name]["dose"][0]


def test_a_session_column_is_text_whatever_else_it_is():
    cohort = read_trials(TABLE.astype({"visit": float}).astype(str), attributes=2, covariates="visit", **ROLES)
    assert cohort.attributes["visit"].tolist() == cohort.attributes["2"].tolist() == ["1", "2", "2"]
    assert_array_equal(cohort["b_2"].covariates["visit"], [2, 2])
    cohort = read_trials(TABLE.assign(drug="on"), **ROLES | {"session": [2, "drug"]})
    assert cohort.sessions == ("1_on", "2_on", "2_on") and set(cohort.attributes) == {"visit", "drug"}


def test_an_attribute_is_shared_among_sessions_unless_it_varies_between_them():
    table = TABLE.assign(age=[30, None, None, None, None, 41])
    cohort = read_trials(table, attributes="age", **ROLES)
    assert cohort.attributes["age"].tolist() == [30, 30, 41] and "'age' is empty for a_2" in said(cohort)
    table = pd.concat([TABLE, TABLE.tail(1).assign(visit=1)]).assign(dose=[1, 1, 2, 2, 5, 5, None])
    assert_array_equal(read_trials(table, attributes="dose", **ROLES).attributes["dose"], [1, 2, 5, np.nan])
    assert "missing for everyone" in said(read_trials(TABLE.assign(x=""), attributes="x", **ROLES))


@pytest.mark.parametrize(
    ("joined", "expected"),
    [
        ({"participant_id": ["sub-b", "sub-a"], "x": [7, 5]}, [5, 5, 7]),
        ({"id": list("baa"), "visit": [2, 2, 1], "x": [7, 6, 5]}, [5, 6, 7]),
        ({"participant": list("baa"), "session_id": ["ses-2", "ses-2", "ses-1"], "x": [7, 6, 5]}, [5, 6, 7]),
        ({"id": list("aab"), "visit": [1, 2, 1], "x": [5, 6, 7]}, [5, 6, np.nan]),
        ({"id": list("ab"), "visit": [1, 1], "x": [5, 7]}, [5, 5, np.nan]),
        ({"visit": [2, 1], "x": [6, 5]}, [5, 6, 6]),
    ],
)
def test_joined_attributes(joined, expected):
    assert_array_equal(read_trials(TABLE, join=pd.DataFrame(joined), attributes="x", **ROLES).attributes["x"], expected)


def test_joined_trials_and_sessions():
    bare = TABLE.drop(columns="u")
    assert inputs(read_trials(bare, join=TABLE[["id", "u"]], **ROLES)) == inputs(read_trials(TABLE, **ROLES))
    assert list(inputs(read_trials(bare, join=TABLE[["u"]].head(2), **ROLES)).values()) == [[0.5, 1.5]] * 3
    order = pd.DataFrame({"id": list("aab"), "visit": [1, 2, 2], "drug": ["on", "off", "on"]})
    assert read_trials(TABLE, join=order, **ROLES | {"session": "drug"}).subjects == ("a_on", "a_off", "b_on")


def test_sessions_in_paths():
    for sub, ses, run in [("01", "pre", 1), ("01", "pre", 2), ("01", "post", 1), ("02", "pre", 1)]:
        put(f"sub-{sub}/ses-{ses}/sub-{sub}_ses-{ses}_run-{run}_events.tsv", f"u\tv\n{run}.5\t0\n0.25\t0\n")
    put("participants.tsv", "participant_id\tgroup\nsub-02\told\nsub-01\tyoung\n")
    files, bids = "sub-*/ses-*/*.tsv", {"subject": "sub", "inputs": "u"}
    cohort = read_trials(files, session="ses", join="participants.tsv", attributes="group", **bids)
    assert inputs(cohort) == {"01_post": [1.5, 0.25], "01_pre": [1.5, 0.25, 2.5, 0.25], "02_pre": [1.5, 0.25]}
    assert cohort.attributes["group"].tolist() == ["young", "young", "old"] and "BIDS" not in said(cohort)
    assert inputs(read_trials("sub-{id}/ses-{visit}/*.tsv", **ROLES)) == inputs(cohort)
    assert "one series for 01, " in said(read_trials(files, **bids))
    assert "BIDS" not in said(read_trials(files, block="ses", **bids))


def test_without_subject_a_file_is_a_person():
    for person, rows in TABLE.groupby("id"):
        rows.to_csv(f"{person}.csv", index=False)
    assert inputs(read_trials("*.csv", session="visit", inputs="u")) == inputs(read_trials(TABLE, **ROLES))
    alone = read_trials("a.csv", session="visit", inputs="u")
    assert alone.people == ("a", "a") and alone[0].source is None


def test_wide_and_matlab_layouts():
    rows = [("a", 1, [0.5, 1.5]), ("a", 2, [2.5, 3.5]), ("b", 2, [4.5, 5.5])]
    wide = pd.DataFrame([(*row[:2], *row[2]) for row in rows], columns=["id", "visit", "u1", "u2"])
    savemat("a.mat", {"s": np.array(rows, [("id", "O"), ("visit", "O"), ("u", "O")])})
    expected = inputs(read_trials(TABLE, **ROLES))
    assert inputs(read_trials(wide, **ROLES | {"inputs": "u*"})) == inputs(read_trials("a.mat", **ROLES)) == expected
    assert read_trials("a.mat", session="element", inputs="u").subjects == ("a_1", "a_2", "a_3")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"visit": [1, None, 2, 2, 2, 2]}, "column 'visit'.*not a session's label"),
        ({"visit": ["pre", "pre", "post", "post", "Post", "Post"]}, "case or spaces: 'Post', 'post'"),
        ({"visit": ["1", "1", "2", "2", "02", "02"]}, "both '2' and '02'"),
        ({"id": ["a"] * 4 + ["a_x"] * 2, "visit": ["x_y"] * 4 + ["y"] * 2}, "both get the id 'a_x_y'"),
        ({"x": [1, 2, 1, 1, 1, 1]}, "constant within a session"),
    ],
)
def test_faulty_sessions_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        read_trials(TABLE.assign(**{"x": 1} | changes), attributes="x", **ROLES)


def test_a_counter_that_starts_again_is_noted_unless_something_says_why():
    table = pd.DataFrame({"id": "a", "visit": np.repeat([1, 2], 10), "Trial": np.arange(20) % 10, "u": 0.5})
    note = said(read_trials(table, subject="id", inputs="u"))
    assert all(part in note for part in ("again 1 time", "row 11, column 'Trial'", "session=", "block="))
    table["new"] = table["Trial"] == 0
    for reason in ({"session": "visit"}, {"block": "visit"}, {"reset": "new"}, {"subject": "visit"}):
        assert read_trials(table, inputs="u", **reason).notes == ()
    assert read_trials(table.assign(Trial=np.random.default_rng(0).permutation(20)), inputs="u").notes == ()


@pytest.mark.parametrize("labels", [("Old", "old"), ("old  age", "old age")])
def test_alike_labels_are_noted_or_refused(labels):
    table, roles = TABLE.assign(x=np.repeat(labels, [4, 2])), {"subject": "id", "inputs": "u"}
    for role in ("attributes", "block"):
        assert f"case or spaces: {labels[0]!r}, {labels[1]!r}" in said(read_trials(table, **roles, **{role: "x"}))
    for role in ({"covariates": "x"}, {"cue": "x"}, {"inputs": "x", "recode": "categories"}):
        with pytest.raises(ValueError, match="case or spaces"):
            read_trials(table, **roles | role)
