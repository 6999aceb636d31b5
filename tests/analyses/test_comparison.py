import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from groupBMC.groupBMC import GroupBMC
from scipy.special import betaln, expit, gammaln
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


def test_families_against_group_bmc():
    evidence = np.random.default_rng(0).normal(-80, 4, (30, 5))
    families = {"x": ["a", "b", "c"], "y": ["d", "e"]}
    ours = hgf.compare_models(
        pd.DataFrame(evidence, columns=list("abcde")), families=families, prior_count=0.5
    ).families
    theirs = GroupBMC(evidence.T, partitions=[[1, 2, 3], [4, 5]], max_iter=5000, tolerance=1e-13).get_result()
    np.testing.assert_allclose(ours.frequency, theirs.frequency_mean, atol=1e-4)
    np.testing.assert_allclose(ours.exceedance, theirs.exceedance_probability, atol=1e-4)
    with pytest.raises(ValueError, match="exactly one family, but not e"):
        hgf.compare_models(pd.DataFrame(evidence, columns=list("abcde")), families={"x": list("abc"), "y": "d"})


def decisive(*winners):
    first = np.where(np.concatenate(winners), 500.0, -500.0)
    return {"a": first, "b": -first}


def test_groups_with_decisive_evidence_give_the_beta_binomial_answer():
    contrast = hgf.compare_groups(decisive(np.arange(10) < 8, np.arange(10) < 3), ["ill"] * 10 + ["well"] * 10)
    assert contrast.probability_same == pytest.approx(expit(betaln(12, 10) - betaln(9, 3) - betaln(4, 8)))
    assert contrast.comparisons["well"].frequency[0] == pytest.approx(4 / 12)


def test_conditions_differ_if_subjects_change_model_although_the_frequencies_stay():
    first = np.arange(20) < 10
    kept, swapped = (hgf.compare_conditions({"on": decisive(first), "off": decisive(x)}) for x in (first, ~first))
    risk = expit(20 * np.log(0.25) - (2 * (gammaln(10.5) - gammaln(0.5)) - gammaln(22)))
    assert kept.probability_same == pytest.approx((1 - risk) * beta.sf(0.5, 21, 1) + risk / 2)
    assert swapped.probability_same == pytest.approx(1 - kept.probability_same)


@pytest.fixture
def posteriors():
    saved = hgf.load(Path(__file__).parents[1] / "data/format_2/posterior.json")
    errors = np.full(len(saved.subjects), 0.02)
    return lambda gain: {
        "a": replace(saved, log_evidence_se=errors),
        "b": replace(
            saved,
            log_evidence=saved.log_evidence + gain,
            draws={"zeta": saved.draws["zeta"] + 10},
            free=("zeta",),
            log_evidence_se=errors,
        ),
    }


def test_a_win_within_monte_carlo_error_is_called_so(posteriors):
    with pytest.warns(hgf.FitWarning, match="could change the winner"):
        assert 0.5 < hgf.compare_models(posteriors(0.005)).stability < 0.8
    with warnings.catch_warnings(action="error"):
        assert hgf.compare_models(posteriors(1.0)).stability == 1


def test_averaged_parameters_are_the_mixture_that_the_attributions_give(posteriors):
    fits = posteriors(0.3)
    shares, averaged = hgf.compare_models(fits).attributions["b"], hgf.average_models(fits)
    assert set(averaged.index.get_level_values("parameter")) == {"zeta"}
    np.testing.assert_allclose(averaged["mean"], fits["a"].draws["zeta"].mean(axis=(1, 2)) + 10 * shares)


def test_averaging_a_map_fit_with_itself_gives_its_own_interval():
    fit = hgf.load(Path(__file__).parents[1] / "data/format_1/fit.json")["b"]
    row = hgf.average_models({"a": fit, "b": fit}).loc[("1", "zeta"), ["lower_95", "upper_95"]]
    np.testing.assert_allclose(row, fit.intervals["zeta"], rtol=0.01)
