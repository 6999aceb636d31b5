import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import uhgf_jax as hgf
from tests.analyses.test_hierarchies import NOISE, Constant
from tests.helpers import assert_close

SEEN, CENTRES = np.array([0.0, 1.0, 4.0]), np.array([-5.0, 2.0, 3.0])
COHORT = hgf.Cohort([hgf.Trials([seen]) for seen in SEEN], ["a", "b", "c"])
EXACT = (SEEN / NOISE + CENTRES) / (1 / NOISE + 1)


@pytest.mark.parametrize(("fit", "tolerance"), [("fit_map", 1e-5), ("fit_posterior", 0.04), ("sample_posterior", 0.06)])
def test_each_subject_has_their_own_prior(fit, tolerance, tmp_path):
    result = getattr(hgf, fit)(Constant(), COHORT, {"level": dist.Normal(CENTRES, 1.0)})
    assert_close(result.params["level"], EXACT, tolerance)
    hgf.save(result, tmp_path / "fit.json")
    assert [own["level"].loc for own in hgf.load(tmp_path / "fit.json").priors] == list(CENTRES)


def test_an_unpooled_parameter_keeps_each_subjects_prior_in_both_group_samplers():
    seen = np.c_[SEEN + 1, SEEN]
    cohort = hgf.Cohort([hgf.Trials(row, covariates={"half": ["a", "b"]}) for row in seen])
    model = hgf.vary(Constant(), "level", "half", cohort.levels["half"])
    priors = {"level_a": dist.Normal(0, 4), "level_b": dist.Normal(CENTRES, 1.0)}
    quick = hgf.fit_group(hgf.fit_posterior(model, cohort, priors), pooled="level_a")
    slow = hgf.sample_hierarchical(model, cohort, priors, pooled="level_a", method="gibbs", chains=2)
    for group in (quick, slow):
        assert_close(group.subject_draws["level_b"].mean(axis=(1, 2)), EXACT, 0.05)


def test_a_study_file_takes_the_centres_from_a_column(tmp_path):
    pd.DataFrame({"id": np.repeat(["a", "b"], 6), "u": [0, 1, 1] * 4, "first": np.repeat([-5, -1], 6)}).to_csv(
        tmp_path / "d.csv", index=False
    )
    model = '[learners.hgf]\nmodel = "binary"\nlevels = 2\nfree = { omega_x2 = "Normal(first, 0.01)" }\n'
    steps = 'recovery = false\n[fit]\nmethod = "map"\n[data]\nfiles = "d.csv"\nsubject = "id"\ninput = "u"\n'
    (tmp_path / "study.toml").write_text(steps + model)
    with pytest.warns(hgf.FitWarning, match="scores no response"):
        results = hgf.run_study(tmp_path / "study.toml", tmp_path / "out", progress=False)
    assert_close(results.fits["hgf"].params["omega_x2"], np.array([-5, -1]), 0.01)
    assert "Normal(-5 to -1, 0.01), by subject" in results.report.read_text()


@pytest.mark.parametrize(("centres", "message"), [(CENTRES[:2], "3 subjects"), (np.array([0, np.nan, 1]), "missing")])
def test_centres_that_do_not_fit_the_cohort_are_refused(centres, message):
    with pytest.raises(ValueError, match=message):
        hgf.fit_map(Constant(), COHORT, {"level": dist.Normal(centres, 1.0, validate_args=False)})
