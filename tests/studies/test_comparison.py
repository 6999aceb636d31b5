from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from groupBMC.groupBMC import GroupBMC
from scipy.special import expit
from scipy.stats import beta

import uhgf_jax as hgf


@pytest.mark.parametrize(("models", "advantage"), [(2, 0.0), (3, 1.0), (4, 3.0)])
def test_against_group_bmc(models, advantage):
    evidence = np.random.default_rng(models).normal(-80, 2, (20, models)) + advantage * np.eye(models)[0]
    ours = hgf.compare_models(pd.DataFrame(evidence), prior_count=1 / models)
    peer = GroupBMC(evidence.T, max_iter=5000, tolerance=1e-13)
    theirs = peer.get_result()
    np.testing.assert_allclose(ours.frequency, theirs.frequency_mean, atol=1e-4)
    np.testing.assert_allclose(ours.exceedance, theirs.exceedance_probability, atol=1e-4)
    np.testing.assert_allclose(ours.protected_exceedance, theirs.protected_exceedance_probability, atol=1e-4)


def test_decisive_evidence_gives_the_beta_binomial_answer():
    first = np.where(np.arange(12) < 9, 500.0, -500.0)
    result = hgf.compare_models({"a": first, "b": -first})
    assert result.exceedance[0] == pytest.approx(beta.sf(0.5, 10, 4))
    assert result.omnibus_risk == pytest.approx(expit(12 * np.log(0.5) + np.log(13 * 220)))
    assert list(result.summary()["best_for"]) == [9, 3]


def test_a_subject_without_evidence_is_left_out_by_name():
    table = pd.DataFrame({"a": [0, 1, np.nan], "b": [1, 3, 0]}, index=["x", "y", "z"])
    with pytest.warns(hgf.FitWarning, match="Left out subjects z"):
        result = hgf.compare_models(table)
    assert result.excluded == ("z",)
    assert result.summary().equals(hgf.compare_models(table[:2]).summary())


def test_labelled_evidences_are_matched_by_subject():
    table = hgf.compare_models({"m": pd.Series({"a": -1, "b": -2}), "n": pd.Series({"b": -4, "a": -3})}).evidence
    assert table.loc["a"].tolist() == [-1, -3]


def test_what_cannot_be_compared_is_refused():
    fit, posterior = (
        hgf.load(Path(__file__).parents[1] / f"data/format_1/{name}.json") for name in ("fit", "posterior")
    )
    density = replace(fit, model=hgf.Agent(fit.model.learner, hgf.GaussianResponse()))
    with pytest.raises(ValueError, match="cannot be compared with a density"):
        hgf.compare_models({"choices": fit, "reports": density})
    with pytest.raises(TypeError, match="Posterior has no evidence"):
        hgf.compare_models({"fit": fit, "draws": posterior})
