"""Roles of columns, codes, filters and derived inputs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from uhgf_jax._files.reading import read_trials

NAN = np.nan
CONTINGENCY = {"choice": "c", "reward": "r", "derive": "contingency"}
PER_ARM = CONTINGENCY | {"derive": "per_arm"}


def read(columns, **options):
    return read_trials(pd.DataFrame(columns), **options)


def test_two_values_map_once_for_the_cohort_and_are_reported(caplog):
    table = {"id": list("aabb"), "u": [-1, 1, -1, -1], "y": [1, 2, 2, 2]}
    cohort = read(table, inputs="u", responses="y", subject="id")
    assert_array_equal(cohort.padded.inputs, [[0, 1], [0, 0]])
    assert_array_equal(cohort.padded.responses, [[0, 1], [1, 1]])
    assert cohort.notes == ("Recoded column 'u': -1 -> 0, 1 -> 1.", "Recoded column 'y': 1 -> 0, 2 -> 1.")
    assert tuple(caplog.messages) == cohort.notes
    assert {record.name for record in caplog.records} == {"uhgf_jax"}
    assert_array_equal(read(table, inputs="u", recode=False).inputs, table["u"])


@pytest.mark.parametrize(
    ("values", "code", "expected"),
    [
        (["left", "Right ", None], {"left": 0, "right": 1}, [0, 1, NAN]),
        (["a", "A"], {"a": 0, "A": 1}, [0, 1]),
        ([1, 2, -99], {"-99": "nan"}, [0, 1, NAN]),
        ([1.0, 2.0], {"1": "1", "2": "0"}, [1, 0]),
        (["lose", "win"], {"lose": -1, "win": 1}, [-1, 1]),
        (["go", None], {"go": 1, "": 0}, [1, 0]),
    ],
)
def test_codes(values, code, expected):
    assert_array_equal(read({"u": values}, inputs=1, codes={"U": code}).inputs, expected)


def test_contingency_ignores_the_reward_of_a_missed_trial():
    table = {"c": [1, 1, 2, 2, NAN, 2], "r": [1, -1, 1, -1, 0, NAN], "rt": [0.1, 0.2, 0.3, 0.4, NAN, 0.6]}
    trials = read(table, **CONTINGENCY, responses=["rt", 1])
    assert_array_equal(trials.inputs, [0, 1, 1, 0, NAN, NAN])
    assert_array_equal(trials.responses, np.column_stack([[0, 0, 1, 1, NAN, 1], table["rt"]]))
    assert "1 trial(s) without a choice" in trials.notes[-2] and "1 trial(s) have a choice and no" in trials.notes[-1]


def test_per_arm():
    table = {"id": list("aaab"), "c": [1, 5, NAN, 3], "r": [10, 20, 0, 35]}
    cohort = read(table, **PER_ARM, subject="id")
    assert_array_equal(cohort["a"].inputs, [[10, NAN, NAN], [NAN, NAN, 20], [NAN, NAN, NAN]])
    assert_array_equal(cohort["b"].inputs, [[NAN, 35, NAN]])
    assert_array_equal(cohort["a"].responses, [0, 2, NAN])
    assert "1 -> 0, 3 -> 1, 5 -> 2" in cohort.notes[0]


def test_an_arm_with_a_code_counts_though_nobody_chose_it():
    trials = read({"c": ["a", "c"], "r": [1, 0]}, **PER_ARM, codes={"c": {"a": 0, "b": 1, "c": 2}})
    assert_array_equal(trials.inputs, [[1, NAN, NAN], [NAN, NAN, 0]])


def test_choices_are_mapped_without_recode_but_rewards_are_not():
    trials = read({"c": [1, 2], "r": [5, 10]}, **PER_ARM, recode=False)
    assert_array_equal(trials.inputs, [[5, NAN], [NAN, 10]])
    assert_array_equal(read({"c": [1, 2], "u": [0, 1]}, inputs="u", choice="c").responses, [0, 1])


def test_other_roles_with_interleaved_subjects():
    table = {
        "id": list("ababab"),
        "u": [0.5, 1, 2, 3, 4, 5],
        "Gap": [1, 2, 3, 4, 5, 6],
        "part": list("xyxzyz"),
        "new": [1, 0, 0, 0, 0, 1],
        "size": [1, 2, 1, 2, 1, 2],
        "age": ["31", None, None, "45", None, None],
        "drug": ["none", "2"] * 3,
    }
    roles = {
        "dt": "gap",
        "block": "part",
        "reset": "new",
        "covariates": "Size",
        "attributes": ["age", "drug"],
    }
    cohort = read(table, inputs="u", subject="id", **roles)
    assert_array_equal(cohort.padded.inputs, [[0.5, 2, 4], [1, 3, 5]])
    assert_array_equal(cohort.padded.dt, [[1, 3, 5], [2, 4, 6]])
    assert_array_equal(cohort.padded.reset, [[1, 0, 1], [0, 1, 1]])
    assert_array_equal(cohort.padded.covariates["Size"], [[1, 1, 1], [2, 2, 2]])
    assert cohort.attributes["age"].tolist() == [31, 45]
    assert cohort.attributes["drug"].tolist() == ["none", "2"]


def test_where_applies_before_cells_are_read():
    table = {"id": list("aaabc"), "run": [0.0, 1, 2, 0, 1], "u": ["demo", "0.5", "1.5", "9", "2.5"]}
    cohort = read(table, inputs="u", subject="id", where={"run": ["1", 2, 3]})
    assert cohort.subjects == ("a", "c")
    assert_array_equal(cohort.padded.inputs, [[0.5, 1.5], [2.5, NAN]])
    assert cohort.notes == (
        "where: column 'run' is never '3'.",
        "Left out 2 of 5 rows, by where.",
        "where removed every trial of subject(s) b.",
    )
    trials = read({"mode": ["main", "Main"], "u": [0, 1]}, inputs="u", where={"mode": "main"})
    assert "left out 'Main'" in trials.notes[0]


TABLE = {
    "id": ["a", "a", "a", "a", "b"],
    "c": [1, 2, 1, 2, 0],
    "r": [0, 1, 1, 0, 1],
    "two": [2] * 5,
    "key": list("lrlrl"),
    "gaps": ["x", None, "x", "x", "x"],
    "empty": [NAN] * 5,
}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"choice": "c", "reward": "r"}, "derive='contingency'.*derive='per_arm'"),
        (CONTINGENCY | {"derive": "perarm"}, "Did you mean 'per_arm'"),
        (CONTINGENCY | {"inputs": "r"}, "not both"),
        ({"derive": "per_arm", "choice": "c"}, "needs both"),
        (CONTINGENCY, "row 5, column 'c': '0' is the rarest of 3"),
        (CONTINGENCY | {"choice": "r", "reward": "two"}, "row 1, column 'two': '2' is not 0 or 1"),
        (CONTINGENCY | {"choice": "two"}, "only choice"),
        ({"inputs": "key"}, "row 1, column 'key'.*codes="),
        ({"inputs": "key", "codes": {"key": {"l": 0}}}, "row 2, column 'key': 'r'"),
        ({"inputs": "key", "codes": {"key": {"l": "left"}}}, "Give a number"),
        ({"inputs": "r", "codes": {"c": {1: 0}}}, "not read as numbers"),
        ({"inputs": "empty"}, "has no values"),
        ({"inputs": "r", "dt": "c"}, "row 5, column 'c': '0' is not positive"),
        ({"inputs": "r", "dt": 0.5}, "dt takes a column"),
        ({"inputs": "r", "reset": "c"}, "row 2.*block="),
        ({"inputs": "r", "block": "gaps"}, "row 2.*block label"),
        ({"inputs": "r", "subject": "gaps"}, "row 2.*subject id"),
        ({"inputs": "r", "subject": "id", "attributes": "key"}, "row 2.*covariates="),
        ({"inputs": "r", "attributes": "two"}, "Cohort"),
        ({"inputs": "r", "where": {"key": "x"}}, "keeps no row.*'l', 'r'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(TABLE, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [([0, 10], [1, 0], [[0, 1], [10, 0]]), ([5, 3], [5, 7], [[5, 5], [3, 7]]), ([1, -1], [-1, -1], [[1, 0], [0, 0]])],
)
def test_input_columns_share_one_mapping(a, b, expected):
    assert_array_equal(read_trials(pd.DataFrame({"a": a, "b": b}), inputs=["a", "b"]).inputs, expected)


def test_a_code_that_never_occurs_is_reported_as_such():
    trials = read_trials(pd.DataFrame({"u": [5, 3, -99]}), inputs="u", codes={"u": {99: NAN}})
    assert trials.notes == ("codes has 99, which column 'u' never holds.",)
