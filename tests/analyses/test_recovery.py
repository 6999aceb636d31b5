import warnings

import numpy as np
import pandas as pd
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, walk

AGENT = hgf.Agent(hgf.RescorlaWagner(rewards="continuous"), hgf.GaussianResponse())
TRUTH = {"learning_rate": np.linspace(0.1, 0.6, 12), "variance_y": 1.0}
TASKS = hgf.Cohort([100 * row + walk(100, seed=row) for row in range(12)])


@pytest.mark.filterwarnings("error::uhgf_jax.FitWarning")
@pytest.mark.parametrize(
    ("task", "priors"),
    [(TASKS[1], None), (TASKS[1], {"value0": 90.0}), (TASKS, None), (TASKS, {"value0": 100.0 * np.arange(12)})],
    ids=["one task", "fixed by the priors", "a task each", "a fixed value each"],
)
def test_recovery_fits_the_model_that_it_simulated(task, priors):
    row = hgf.recover_parameters(AGENT, TRUTH, task, priors, progress=False).summary().loc["learning_rate"]
    assert abs(row["bias"]) < 0.04 and row["coverage"] > 0.7


def test_drawn_inputs_are_fitted_from_the_start_that_made_them():
    fit = hgf.recover_parameters(hgf.continuous_hgf(1), {"omega_x1": np.linspace(0, 3, 12)}, 100, progress=False).fit
    assert_close([fit.params["mean0_x1"], fit.params["variance0_x1"]], [np.zeros(12), np.ones(12)])


def test_hidden_states_stand_still_on_trials_that_the_filter_skips():
    states = hgf.simulate(hgf.continuous_hgf(1, on_missing="skip"), {}, [0, np.nan, np.nan, 0]).covariates["x1"]
    assert states[0] == states[1] == states[2] != states[3]


@pytest.mark.parametrize(
    "values",
    [
        ["a", "b", None, "a"],
        ["a", "b", np.nan, "a"],
        pd.Series(["a", "b", None, "a"], dtype="category"),
        pd.Series(["a", "b", None, "a"], dtype="string"),
        [20, 30, None, 50],
        pd.Series([20, 30, None, 50], dtype="Int64"),
        pd.Series([True, False, None, True], dtype="boolean"),
        np.ma.array([20, 30, 40, 50], mask=[0, 0, 1, 0]),
    ],
)
def test_a_missing_attribute_is_never_a_level(values):
    cohort = hgf.Cohort([hgf.Trials(walk(), walk())] * 4, attributes={"trait": values})
    with warnings.catch_warnings(action="error"), pytest.raises(hgf.FitWarning, match=r"subjects 3, for lack.*'trait'"):
        hgf.sample_hierarchical(AGENT, cohort, effects={"learning_rate": "trait"})
    rest = cohort.select(["1", "2", "4"]).attributes["trait"]
    assert rest.dtype.kind == ("U" if isinstance(next(iter(values)), str) else "f")


def test_recovery_by_posterior_covers_the_truth():
    recovery = hgf.recover_parameters(AGENT, TRUTH, TASKS, method="posterior")
    row = recovery.summary().loc["learning_rate"]
    assert isinstance(recovery.fit, hgf.Posterior) and row["r"] > 0.9 and row["coverage"] > 0.8


def test_model_recovery_tells_different_models_apart_and_not_equal_ones():
    other = hgf.Agent(hgf.RescorlaWagner(rewards="continuous", asymmetric=True), AGENT.response)
    params = {"even": TRUTH, "uneven": {"learning_rate_gain": 0.7, "learning_rate_loss": 0.1, "variance_y": 1.0}}
    recovery = hgf.recover_models({"even": AGENT, "uneven": other}, TASKS, params)
    assert np.all(np.diag(recovery.confusion) > 0.8) and list(recovery.summary()["agents"]) == [12, 12]
    assert_close(hgf.plots.confusion(recovery).axes[0].images[0].get_array().data, recovery.confusion.to_numpy())
    twins = hgf.ModelRecovery(recovery.evidence.assign(uneven=recovery.evidence["even"]))
    assert_close([twins.confusion.to_numpy(), twins.inversion.to_numpy()], [np.full((2, 2), 0.5)] * 2)
