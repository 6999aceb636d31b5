import numpy as np
import pandas as pd
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, walk

COHORT = hgf.Cohort({"a": walk(5), "b": walk(5, seed=1)}, attributes={"age": [20, 30]})


def test_series_are_matched_to_subjects_by_label():
    groups = pd.Series({"c": "other", "b": "patient", "a": "control"})
    assert list(hgf.Cohort(COHORT, "ab", {"group": groups}).attributes["group"]) == ["control", "patient"]
    assert list(hgf.Cohort(COHORT, "ab", {"group": pd.Series(["x", "y"])}).attributes["group"]) == ["x", "y"]
    with pytest.raises(ValueError, match="Label it by subject id"):
        hgf.Cohort(COHORT, attributes={"group": groups})


@pytest.mark.parametrize("function", [hgf.batch_log_likelihood, hgf.batch_filter, hgf.simulate])
def test_labelled_parameters_reach_their_own_subjects(function):
    labelled, ordered = (
        function(hgf.continuous_hgf(1), {"omega_x1": omega}, COHORT)
        for omega in (pd.Series({"b": 2.0, "a": -5.0}), np.array([-5.0, 2.0]))
    )
    assert_close(labelled, ordered)


@pytest.mark.parametrize("mask", [[False, True], COHORT.attributes["age"] > 25, pd.Series({"b": True, "a": False})])
def test_select_takes_a_mask(mask):
    assert COHORT.select(mask).subjects == ("b",)


def test_mistakes_about_subjects_name_the_mend():
    with pytest.raises(ValueError, match="1 values for 2 subjects"):
        COHORT.select([True])
    with pytest.raises(TypeError, match="Cohort"):
        hgf.fit_map(hgf.continuous_hgf(), list(COHORT))
    with pytest.warns(hgf.FitWarning, match=r"never changes \(subjects b\)"):
        hgf.fit_map(hgf.continuous_hgf(1), hgf.Cohort({"a": walk(5), "b": np.ones(4)}), progress=False)
