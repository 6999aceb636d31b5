"""Names with a {field}, a MATLAB table of subjects, and advice that fits the file."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import uhgf_jax as hgf
from tests.helpers import assert_close
from uhgf_jax import LogitNormal
from uhgf_jax._files.prior_text import prior_of
from uhgf_jax._files.reading.survey import survey
from uhgf_jax._report.wording import prior_text


@settings(max_examples=25)
@given(
    st.dictionaries(st.sampled_from(["P2", "P10", "P117", "ab"]), st.integers(2, 6), min_size=2),
    st.sampled_from(["row", "column", "struct", "structs", "csv"]),
    st.randoms(),
)
def test_a_variable_a_subject_reads_alike_however_it_is_saved(tmp_path_factory, lengths, layout, random):
    rng, mark = np.random.default_rng(0), "." if layout == "structs" else "_"
    series = {(who, role, half): rng.random(n) for who, n in lengths.items() for role in "uy" for half in "12"}
    variables = {
        f"{who}{mark}{role}_{half}": series[who, role, half]
        for who, role, half in random.sample(list(series), len(series))
    }
    path = tmp_path_factory.mktemp("fields") / ("a.csv" if layout == "csv" else "a.mat")
    if layout == "csv":
        pd.DataFrame({name: pd.Series(x) for name, x in variables.items()}).to_csv(path, index=False)
    elif layout == "structs":
        savemat(path, {who: {f"{b}_{c}": x for (a, b, c), x in series.items() if a == who} for who in lengths})
    else:
        savemat(
            path,
            {"all": variables} if layout == "struct" else variables,
            oned_as="row" if layout == "row" else "column",
        )
    inputs, responses = (f"{{id}}{mark}{role}_{{half}}" for role in "uy")
    cohort = hgf.read_trials(path, subject="id", session="half", inputs=inputs, responses=responses)
    assert len(cohort) == 2 * len(lengths)
    for who, half, trials in zip(cohort.people, cohort.sessions, cohort, strict=True):
        assert_close((trials.inputs, trials.responses), (series[who, "u", half], series[who, "y", half]))


def test_separate_vectors_are_never_trials_and_a_lacking_one_is_named(tmp_path):
    savemat(path := tmp_path / "a.mat", {name: np.arange(5.0) for name in ("P1_u", "P1_y", "P2_u")})
    with pytest.raises(ValueError, match=r"separate vectors.*'P\{id\}_u'"):
        hgf.read_trials(path, inputs="P*_u")
    with pytest.raises(ValueError, match="'P2_y' is not there"):
        hgf.read_trials(path, inputs="{id}_u", responses="{id}_y")


@pytest.mark.parametrize(
    "people",
    [
        {"data": {"id": [3.0, 1, 2], "gp": [30.0, 10, 20]}},
        {"subjID": [3.0, 1, 2], "gp": [30.0, 10, 20], "other": np.arange(9.0)},
        {"data": np.array([(3, 30), (1, 10), (2, 20)], [("id", "O"), ("gp", "O")])},
        {"data": np.array([["id", "gp"], [3, 30], [1, 10], [2, 20]], object)},
    ],
)
def test_a_table_of_subjects_joins_by_id_even_with_as_many_trials(tmp_path, people):
    savemat(tmp_path / "people.mat", people)
    for who in (1, 2, 3):
        savemat(tmp_path / f"s{who}.mat", {"est": {"u": [1.0, 0, 1]}})
    cohort = hgf.read_trials(
        str(tmp_path / "s{id}.mat"), subject="id", inputs="u", join=tmp_path / "people.mat", attributes="gp"
    )
    assert list(cohort.attributes["gp"]) == [10, 20, 30]


def test_a_survey_counts_each_trial_once_and_names_rows_that_are_variables(tmp_path):
    settings = np.array([np.ones(2), np.ones(3), np.ones(2)], object)
    savemat(tmp_path / "a.mat", {"data": {"choice": np.tile([1.0, 2], 10), "screen": settings}})
    assert [(x.name, x.length) for x in survey(tmp_path / "a.mat").columns] == [("data.choice", 20)]
    (tmp_path / "a.csv").write_text("Action" + ",0,1" * 9 + "\nReward" + ",1,-1" * 9 + "\n")
    assert [(x.name, x.length) for x in survey(tmp_path / "a.csv").columns] == [("Action", 18), ("Reward", 18)]


@pytest.mark.parametrize(
    ("text", "arguments", "advice"),
    [
        ("u\nleft\nno response\nright\n", {}, "{'left': 0, 'right': 1, 'no response': 'nan'}"),
        ("u\n1\ntimeout\n0\n", {}, "If it marks a missed trial"),
        ("u,t\n1,17:39:46:596684\n0,17:39:52:609808\n", {"time": "t"}, "as 17:39:46.59"),
        ("kind,u,a,b\n" + "Picture,1,2,3\nResponse,1\nPicture,0,2,3\n" * 3, {}, "where={'kind': ['Picture']}"),
    ],
)
def test_advice_fits_the_file(tmp_path, text, arguments, advice):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError) as error:
        hgf.read_trials(tmp_path / "a.csv", inputs="u", **arguments)
    assert advice in str(error.value)


def test_an_id_that_is_logged_once_holds_for_the_file_and_a_rare_code_is_questioned():
    table = pd.DataFrame({"id": [7, *[None] * 21], "key": [None, 0, *[1, 2] * 10], "won": [None, *[0, 1, 1] * 7]})
    cohort = hgf.read_trials(table, subject="id", choice="key", reward="won", derive="per_arm")
    assert cohort.subjects == ("7",) and any("codes={'key': {'0': 'nan'}}" in note for note in cohort.notes)


@pytest.mark.parametrize(
    "prior",
    [
        LogitNormal(-1.0, 1.5),
        LogitNormal(0.0, 2.0, 0.0, 0.5),
        dist.TruncatedNormal(1.0, 2.0, low=0.0),
        dist.TruncatedNormal(1.0, 2.0, low=0.0, high=3.0),
        dist.Beta(2.0, 5.0),
        dist.Gamma(2.0, 3.0),
        dist.StudentT(3.0, 1.0, 2.0),
        dist.Uniform(0.0, 2.0),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_printed_prior_can_be_typed_back(prior):
    kind, _, numbers = prior_text([prior]).removesuffix(")").partition("(")
    assert_close(prior_of(kind, list(map(float, numbers.split(",")))).log_prob(0.3), prior.log_prob(0.3))
