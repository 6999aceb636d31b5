import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import expit, logit

import uhgf_jax as hgf
from tests.helpers import assert_close, central_differences, reversals, walk
from tests.own_models import Forgetting

AGENT = hgf.Agent(hgf.binary_hgf(2), hgf.UnitSquareSigmoid())
PHASE, DOSE = np.repeat(["stable", "volatile", "stable"], 8), np.linspace(0, 2, 24)
TRIALS = hgf.Trials(reversals(24), reversals(24, 1), covariates={"phase": PHASE, "dose": DOSE})
LEVELS = {"stable": 0, "volatile": 1}
VARIED = hgf.vary(hgf.vary(AGENT, "omega_x2", by="phase", levels=LEVELS), "zeta", by="dose")
PARAMS = {"omega_x2_stable": -4.0, "omega_x2_volatile": -1.0, "zeta": 2.0, "zeta_by_dose": -0.5}


def stepped(learner, name, values, field):
    """The unvaried learner, given each trial's value by hand."""
    beliefs, found = hgf.init_beliefs(learner), []
    for value, observed in zip(values, TRIALS.inputs, strict=True):
        beliefs = hgf.filter_step(learner, {name: value}, beliefs, observed)
        found.append(getattr(beliefs["u"], field))
    return np.array(found)


def test_levels_and_a_slope_equal_the_plain_model_stepped_by_hand():
    logits = stepped(AGENT.learner, "omega_x2", np.where(PHASE == "stable", -4.0, -1.0), "predicted_logit")
    expected = np.log(expit((2 * TRIALS.responses - 1) * 2 * np.exp(-0.5 * DOSE) * logits))
    assert_close(hgf.pointwise_log_likelihood(VARIED, PARAMS, TRIALS), expected)
    short = jax.tree.map(lambda column: column[:10], TRIALS).replace(levels=TRIALS.levels)
    scores, slopes = hgf.batch_value_and_grad(VARIED, PARAMS, hgf.Cohort([TRIALS, short]))
    assert_close(scores, np.array([expected.sum(), expected[:10].sum()]))
    by_differences = central_differences(lambda p: hgf.log_likelihood(VARIED, p, short), PARAMS)
    assert_close({name: values[1] for name, values in slopes.items()}, by_differences, 1e-6)


@pytest.mark.parametrize(
    ("learner", "name", "values"),
    [(Forgetting(), "rate", expit(logit(0.3) + 0.7 * DOSE)), (AGENT.learner, "omega_x2", -3 + 0.7 * DOSE)],
)
def test_a_slope_is_on_the_unconstrained_scale(learner, name, values):
    beliefs = hgf.run_filter(hgf.vary(learner, name, "dose"), {f"{name}_by_dose": 0.7}, TRIALS)
    assert_close(beliefs["u"].predicted_mean, stepped(learner, name, values, "predicted_mean"))


def test_initial_values_follow_the_first_trial_after_each_reset():
    learner = hgf.vary(hgf.RescorlaWagner(), "value0", "phase", LEVELS)
    params, trials = {"value0_stable": 0.2, "value0_volatile": 0.9}, TRIALS.replace(reset=np.arange(24) == 12)
    values = hgf.run_filter(learner, params, trials)["value"]
    assert_close(values.predicted_mean[np.array([0, 8, 12])], np.array([0.2, values.mean[7], 0.9]))
    first = hgf.init_beliefs(learner, params, covariates={"phase": 0})
    assert_close(
        hgf.filter_step(learner, params, first, trials.inputs[0], covariates={"phase": 0})["value"].mean, values.mean[0]
    )


def test_hidden_states_are_drawn_with_each_trials_value():
    network = hgf.vary(hgf.continuous_hgf(1), "omega_x1", "wild")
    task = hgf.Trials(np.zeros(2000), covariates={"wild": np.arange(2000) % 2})
    steps = np.diff(hgf.simulate(network, {"omega_x1": 0.0, "omega_x1_by_wild": 2.0}, task).covariates["x1"])
    assert np.log([steps[1::2].var(), steps[::2].var()]) == pytest.approx([0, 2], abs=0.15)


def test_priors_follow_the_base_parameter():
    priors = hgf.default_priors(VARIED, TRIALS)
    assert list(priors) == list(PARAMS) and "omega_x2" not in VARIED.default_params
    assert (priors["omega_x2_volatile"].loc, priors["omega_x2_volatile"].scale) == (-3, 4)
    assert priors["zeta_by_dose"].scale == pytest.approx(0.5 / DOSE.std())
    fit = hgf.fit_map(VARIED, TRIALS, {"omega_x2": dist.Normal(-2, 1), "omega_x2_stable": -5.0})
    assert (fit.priors["omega_x2_stable"], fit.priors["omega_x2_volatile"].loc) == (-5, -2)
    reverting = hgf.vary(hgf.continuous_hgf(1), "phi_x1", "dose")
    assert hgf.default_priors(reverting, TRIALS.replace(inputs=50 + 0 * DOSE))["m_x1"] == 50


def test_a_session_effect_is_recovered_saved_and_pooled(tmp_path):
    agent = hgf.vary(hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid()), "zeta", "session")
    task = hgf.Trials(reversals(200), covariates={"session": np.repeat(["first", "second"], 100)})
    truth = {"zeta_by_session": np.linspace(0.2, 1.4, 8), "zeta": 1.0, "learning_rate": 0.3}
    recovery = hgf.recover_parameters(agent, truth, task, progress=False)
    assert recovery.summary()["r"].item() > 0.7
    hgf.save(recovery.fit, tmp_path / "fit.json")
    loaded = hgf.load(tmp_path / "fit.json")
    assert loaded.model == agent and loaded["2"].trials.levels == {"session": {"first": 0, "second": 1}}
    known = {"zeta": 1.0, "learning_rate": 0.3}
    posterior = hgf.sample_hierarchical(agent, loaded.trials, known, chains=2, draws=400, progress=False)
    assert 0.3 < posterior.summary().loc["zeta_by_session_mean", "lower_95"] < 0.8


def test_subjects_who_met_different_labels_get_the_same_codes():
    cohort = hgf.Cohort([hgf.Trials([0, 1], covariates={"drug": labels}) for labels in (["on", "on"], ["off", None])])
    assert cohort.levels == cohort[0].levels == cohort.select([0]).levels == {"drug": {"off": 0, "on": 1}}
    np.testing.assert_array_equal(cohort.padded.covariates["drug"], [[1, 1], [0, np.nan]])


def test_read_trials_keeps_labels_but_still_refuses_a_slip_among_numbers():
    frame = pd.DataFrame({"id": [1, 1, 2], "u": [0, 1, 1], "drug": ["none", "low", "high"], "size": ["1", "2", "x"]})
    cohort = hgf.read_trials(frame, inputs="u", subject="id", covariates="drug")
    assert cohort["2"].levels == {"drug": {"high": 0, "low": 1, "none": 2}}
    np.testing.assert_array_equal(cohort.padded.covariates["drug"], [[2, 1], [0, np.nan]])
    with pytest.raises(ValueError, match="'x' is not a number"):
        hgf.read_trials(frame, inputs="u", covariates="size")
    with pytest.raises(ValueError, match="differ only in letter case"):
        hgf.read_trials(frame.assign(drug=["on", "On", "off"]), inputs="u", covariates="drug")


THREE = hgf.Trials([0, 1, 1], [1, 1, 1], covariates={"phase": ["a", "b", "c"], "dose": [0, np.nan, 2], "n": [0, 1, 2]})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: hgf.vary(AGENT, "omega", "n"), "Did you mean 'omega_x2'"),
        (lambda: hgf.vary(AGENT, "zeta", "m"), "Unknown covariate 'm'"),
        (lambda: hgf.vary(AGENT, "zeta", "n", LEVELS), "'n' is 2 at trial 3.*no level of zeta"),
        (lambda: hgf.vary(AGENT, "omega_x2", "n", LEVELS), "'n' is 2 at trial 3.*no level of omega_x2"),
        (lambda: hgf.vary(AGENT, "omega_x2", "dose"), "'dose' is nan at trial 2"),
        (lambda: hgf.vary(AGENT, "zeta", "phase"), "'phase' is text"),
        (lambda: hgf.Agent(AGENT.learner, hgf.LogReactionTime("phase")), "'phase' is text"),
        (lambda: hgf.vary(AGENT, "zeta", "phase", {"a": 1, "b": 0, "c": 2}), "the data code 'phase' as a=0"),
        (lambda: hgf.vary(AGENT, "zeta", "n", ["a", "b"]), "levels must map"),
        (lambda: hgf.vary(AGENT, "zeta", "n", {"a": 0, "b": 0}), "a value of its own"),
        (lambda: hgf.vary(VARIED, "zeta", "dose"), "already has the parameter zeta_by_dose"),
    ],
)
def test_mistakes_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        hgf.log_likelihood(model(), {}, THREE)


@pytest.mark.parametrize("name", ["omega_x2", "zeta"])
def test_a_traced_value_that_is_no_level_makes_the_run_impossible(name):
    model = hgf.vary(AGENT, name, "n", LEVELS)
    assert jax.jit(lambda trials: hgf.log_likelihood(model, {}, trials))(THREE) == -np.inf


def test_a_variation_that_can_show_nothing_is_questioned():
    trials = hgf.Trials(walk(), covariates={"n": np.zeros(40)})
    with pytest.warns(hgf.FitWarning) as caught:
        hgf.fit_map(hgf.vary(hgf.KalmanFilter(), "value0", "n", LEVELS), trials)
    said = " ".join(str(one.message) for one in caught)
    assert "make value0 free" in said and "No trial has the level 'volatile'" in said
