"""Which rows are trials: raw exports, filters, trials of several rows, and rows that are not used."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.files.test_reading_files import in_empty_folder, write  # noqa: F401
from uhgf_jax._files.reading import read_trials

NAN = np.nan
ROLES = {"inputs": "u", "responses": "y"}


def said(result):
    return " ".join(result.notes)


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        ("u,y,trials.thisN,id\n,,,a\n1,1,0,a\n,,1,a\n0,1,2,a\n,,,a\n", 2),
        ("u,y,blocks.thisN,trials.thisN\n1,1,0,0\n,,0,1\n,,0,\n0,1,1,0\n", 1),
        ("u,y,screen\n,,a\n1,1,b\n,,a\n,,b\n,,a\n0,1,b\n", 3),
        ("u,y,task,trial_index\n,space,,0\n1,1,go,1\nnull,null,go,2\n0,1,go,3\n", 1),
        ("u,y,what\n,5,Instructions 1\n1,1,go\n,,<p>+</p>\n,,too slow\n0,1,go\n", 2),
        ("u,y,trial\n,,1\n1,1,1\n,,2\n,,3\n0,1,3\n", 2),
        ("u,y,trial\n,,1\n1,1,1\n,,2\n,,2\n,,3\n0,1,3\n", 3),
        ("u,y,trial,screen\n,,1,fix\n1,1,2,go\n,,3,fix\n,,4,go\n,,5,fix\n0,1,6,go\n", 3),
        ("u,y,practice.thisN,main.thisN,id\n,,,,a\n1,1,0,,a\n,,,,a\n,,,0,a\n0,1,,1,a\n", 2),
        ("u,y,trial_type,trial_index,time_elapsed\n,q,html,0,1\n1,1,image,1,2\n,,image,2,3\n0,1,image,3,4\n", 1),
        # Tidy tables, in which every row is a trial.
        ("u,y\n1,1\nNA,NA\n0,1\n", 0),
        ("u,y,rt,feedback\n1,1,0.5,win\n,,,oops\n0,1,0.4,loss\n", 0),
        ("u,y,trial_type\n1,1,go\nn/a,n/a,no_response\n0,1,go\n", 0),
        ("u,y,trial,phase\n1,1,1,a\n,,2,b\n0,1,3,c\n", 0),
        ("u,y,trial\n1,1,1\nNA,NA,NA\n0,1,3\n", 0),
    ],
)
def test_screens_are_told_from_a_missed_trial(content, left_out):
    trials = read_trials(write(content), **ROLES)
    assert_array_equal(trials.inputs, [1, NAN, 0])
    assert_array_equal(trials.responses, [1, NAN, 1])
    assert sum(int(note.split()[0]) for note in trials.notes if "not trials and were left out" in note) == left_out
    assert "1 row(s) with neither input nor response are kept as missed trials" in said(trials)


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.lists(st.tuples(st.sampled_from([0, 1, None]), st.integers(0, 2)), max_size=10), st.booleans())
def test_screens_between_trials_change_nothing(tmp_path_factory, trials, as_json):
    trials, rows = [(0, 1), (1, 0), *trials], []
    for outcome, screens in trials:
        rows += [{"task": "fixation", "y": None}] * screens + [{"task": "guess", "u": outcome, "y": outcome}]
    path = tmp_path_factory.getbasetemp() / "screens.txt"
    path.write_text(json.dumps(rows) if as_json else pd.DataFrame(rows).to_csv(index=False))
    assert_array_equal(read_trials(path, **ROLES).inputs, np.array([outcome for outcome, _ in trials], float))


SPREAD = (
    "n,screen,c,r,at\n,hello,9,,0\n1,pick,1,,1\n1,result,,1,2\n2,pick,,,4\n2,result,,,5\n3,pick,0,,9\n3,result,,1,11\n"
)


@pytest.mark.parametrize("trial", ["n", {"screen": "pick"}])
def test_a_trial_of_several_rows(trial):
    roles = {"choice": "c", "reward": "r", "derive": "contingency"}
    with pytest.raises(ValueError, match=r"no row has both.*trial="):
        read_trials(write(SPREAD), **roles)
    trials = read_trials("data.csv", **roles, trial=trial, time="at", keep="screen")
    assert_array_equal(trials.inputs, [1, NAN, 0])
    assert_array_equal(trials.dt, [4, 3, 5])
    assert list(trials.source["screen"]) == ["pick"] * 3
    assert "1 row(s) belong to no trial" in said(trials) and "3 row(s) were merged" in said(trials)


@pytest.mark.parametrize(
    "content",
    [
        "u,y\n,1\n1,\n,0\n0,\n",
        "u,y,Trial Number\n1,,1\n1,1,1\n0,,2\n0,1,2\n",
        "u,y,Zone Type\n1,,a\n1,1,b\n0,,a\n0,1,b\n",
    ],
)
def test_signs_of_several_rows_a_trial_are_noted(content):
    trials = read_trials(write(content), **ROLES)
    assert len(trials) == 4 and "trial=" in said(trials)


def test_two_values_in_one_trial_are_refused():
    with pytest.raises(ValueError, match=r"row 3, column 'y': '0' differs from '1' in row 2"):
        read_trials(write("n,u,y\n1,1,1\n1,1,0\n"), **ROLES, trial="n")


@pytest.mark.parametrize(
    ("values", "expected"),
    [("!=", [0, 1, 4]), ("!=a", [1, 2, 3, 4]), (["!=a", "!="], [1, 4]), (["a", "b", "!=b"], [0]), ("", [2])],
)
def test_where_not(values, expected):
    frame = pd.DataFrame({"u": range(5), "k": ["a", "b", None, "null", "none"]})
    assert_array_equal(read_trials(frame, inputs="u", where={"k": values}, recode=False).inputs, expected)


def test_where_matches_a_cell_that_reads_not_equal():
    frame = pd.DataFrame({"u": [0.5, 1.5], "sign": ["!=", "=="]})
    assert_array_equal(read_trials(frame, inputs="u", where={"sign": "!="}).inputs, [0.5])


@pytest.mark.parametrize(
    ("content", "where"),
    [
        ("k,u,note\na,1,\na,0,\nEND OF FILE\n", None),
        ("k,u,note\na,1,\nEND OF FILE,,\na,0,\n", None),
        ("k,u,note\na,1,\na,0,\n\nextraInfo\nparticipant,7\n", None),
        ("k,u,note\na,1,\nb,1,2,3,4\nb\nk,u,note\na,0,\nTotal,1,\n", {"k": "a"}),
        ('k,u,note\na,1,"<p class="x">"\na,0,"\n', None),
        ("k,u,note,note\na,1,\x01,inf\na,0," + "x" * 200_000 + ",\n", None),
    ],
    ids=range(6),
)
def test_what_is_not_used_blocks_nothing(content, where):
    assert_array_equal(read_trials(write(content), inputs="u", where=where, keep=True).inputs, [1, 0])


def test_a_last_row_that_was_cut_short_is_no_footer():
    with pytest.raises(ValueError, match="row 3: 1 cell"):
        read_trials(write("k,u\na,1\na\n"), inputs="u")


def test_lists_of_key_presses():
    content = 'u,y,rt,at\n1,[\'left\'],[0.5],"[1, 2]"\n0,"[\'right\', \'left\']","[0.6, 0.9]","[1, 3]"\n1,[],[],[]\n'
    trials = read_trials(write(content), inputs="u", responses=["y", "rt"], codes={"y": {"left": 0, "right": 1}})
    assert_array_equal(trials.responses, [[0, 0.5], [1, 0.6], [NAN, NAN]])
    assert "1 cell(s) list several key presses" in said(trials) and "never holds" not in said(trials)
    with pytest.raises(ValueError, match="list of several values"):
        read_trials("data.csv", inputs="at")


def test_a_subject_without_inputs_is_explained():
    cohort = read_trials(write("id,u\na,1\nb,NA\n"), inputs="u", subject="id")
    assert "subject(s) b. No row of theirs has a value in column 'u'" in said(cohort)
