import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import uhgf_jax as hgf
from uhgf_jax._learners.hgf import step

CONTINUOUS, BINARY = hgf.continuous_hgf(), hgf.binary_hgf()
AGENT = hgf.Agent(BINARY, hgf.UnitSquareSigmoid())
U = [0.0, 1.0, 1.0]
COHORT = hgf.Cohort({"a": hgf.Trials(U, U), "b": hgf.Trials(U, U)}, attributes={"site": [1, 1]})


def unchecked(kind, *arguments):
    return kind(*arguments, validate_args=False)


MISTAKES = [
    (lambda: hgf.run_filter(CONTINUOUS, {"omega_1": 1}, U), "Did you mean 'omega_x1'"),
    (lambda: hgf.run_filter(CONTINUOUS, {"variance_u": 0}, U), "variance_u must be positive"),
    (lambda: hgf.run_filter(CONTINUOUS, {"omega_x1": np.nan}, U), "omega_x1 must be a finite number"),
    (lambda: hgf.run_filter(CONTINUOUS, {"omega_x1": "2"}, U), "must be a real number"),
    (lambda: hgf.run_filter(CONTINUOUS, {"omega_x1": [1, 2]}, U), "use the batch_ functions"),
    (lambda: hgf.run_filter(CONTINUOUS, U, {}), "must be an array of numbers"),
    (lambda: hgf.run_filter(hgf.continuous_hgf, {}, U), "Presets are functions to call"),
    (lambda: hgf.run_filter(CONTINUOUS, {}, [1, np.inf]), "inf at trial 2"),
    (lambda: hgf.run_filter(CONTINUOUS, {}, []), "empty"),
    (lambda: hgf.run_filter(CONTINUOUS, {}, np.ones((3, 2))), "1 input node"),
    (lambda: hgf.run_filter(CONTINUOUS, {}, COHORT), "batch_filter"),
    (lambda: hgf.run_filter(BINARY, {}, [0, 1, 2]), "2 at trial 3.*0, 1 or NaN"),
    (lambda: jax.jit(lambda x: hgf.run_filter(BINARY, {}, x))(np.ones((3, 2))), "1 input node"),
    (lambda: hgf.filter_step(BINARY, {}, hgf.init_beliefs(CONTINUOUS), 1.0), "for this network"),
    (lambda: hgf.Trials(U, [1, 0]), "responses has 2 trials but inputs has 3"),
    (lambda: hgf.Trials(U, dt=[1, 0, 1]), "dt is 0 at trial 2"),
    (lambda: hgf.Trials(U, reset=[1, 2, 2]), "reset is 2"),
    (lambda: hgf.Trials(["a", "b"]), "array of numbers"),
    (lambda: hgf.Cohort([U, hgf.Trials(U, U)]), "same columns"),
    (lambda: hgf.Cohort([U, U], ["a", "a"]), "repeat: a"),
    (lambda: hgf.log_likelihood(AGENT, {}, U), "trials have none"),
    (lambda: hgf.log_likelihood(AGENT, {}, hgf.Trials(U, [1, 2, 1])), "A choice is 2 at trial 2"),
    (
        lambda: hgf.log_likelihood(AGENT, {}, hgf.Trials(U, U, covariates={"c": [1, np.nan, 1]})),
        "'c' is nan at trial 2",
    ),
    (lambda: hgf.log_likelihood(AGENT, {"zeta": -1}, hgf.Trials(U, U)), "zeta must be positive"),
    (lambda: hgf.log_likelihood(hgf.Agent(BINARY, hgf.LogReactionTime()), {}, hgf.Trials(U, U)), "reaction time is 0"),
    (lambda: hgf.log_likelihood(hgf.RescorlaWagner(), {"learning_rate": 1.5}, U), "between 0 and 1"),
    (lambda: hgf.Agent(CONTINUOUS, hgf.UnitSquareSigmoid()), "needs a binary input"),
    (lambda: hgf.Agent(BINARY, hgf.Softmax()), "chooses among arms"),
    (lambda: hgf.Agent(hgf.bandit_hgf(2), hgf.BinarySoftmax()), "Name it with input="),
    (lambda: hgf.Agent(BINARY, hgf.BinarySoftmax(volatility="x4")), "Unknown volatility state"),
    (lambda: hgf.Agent(BINARY, hgf.BinarySoftmax), "with its brackets"),
    (lambda: hgf.binary_hgf(1), "at least 2"),
    (lambda: hgf.batch_log_likelihood(CONTINUOUS, {}, U), "There is no batch"),
    (lambda: hgf.batch_log_likelihood(BINARY, {"omega_x2": [1, 2, 3]}, COHORT), "omega_x2 3, the cohort 2"),
    (lambda: hgf.batch_log_likelihood(CONTINUOUS, {"variance_u": [1, -2]}, U), "-2 at index 1"),
    (lambda: hgf.batch_filter(BINARY, {}, hgf.Cohort({"a": U, "b": [3, 1]})), "Subject 'b'.*3 at trial 1"),
    (lambda: hgf.fit_map(CONTINUOUS, U, {"kapa_x1_x2": "free"}), "Did you mean 'kappa_x1_x2'"),
    (lambda: hgf.fit_map(CONTINUOUS, U, {"variance_u": dist.Normal(1, 1)}), "must be positive.*LogNormal"),
    (lambda: hgf.fit_map(CONTINUOUS, U, {"omega_x1": unchecked(dist.Normal, 0, -1)}), "impossible"),
    (lambda: hgf.fit_map(CONTINUOUS, U, {"omega_x1": unchecked(dist.Uniform, 2, 1)}), "impossible"),
    (lambda: hgf.fit_map(CONTINUOUS, U, {"omega_x1": unchecked(dist.Laplace, 0, -1)}), "impossible"),
    (lambda: hgf.fit_map(CONTINUOUS, U, {"omega_x1": dist.Poisson(2)}), "not a proper continuous"),
    (lambda: hgf.fit_map(CONTINUOUS, U, {"omega_x1": dist.Normal(np.zeros(2))}), "scalar arguments"),
    (lambda: hgf.fit_map(CONTINUOUS, U, {"omega_x1": (0, 1)}), "NumPyro distribution"),
    (lambda: hgf.fit_map(BINARY, U, {"omega_x2": 0, "omega_x3": 0}), "Every parameter is fixed"),
    (lambda: hgf.fit_map(CONTINUOUS, [np.nan] * 3), "nothing to fit"),
    (lambda: hgf.fit_map(BINARY, U, starts={"omega_x2": 0}), "exactly the free parameters"),
    (lambda: hgf.sample_posterior(BINARY, U, chains=0), "chains must be"),
    (lambda: hgf.sample_hierarchical(AGENT, COHORT, effects={"zeta": "sight"}), "Did you mean 'site'"),
    (lambda: hgf.sample_hierarchical(AGENT, COHORT, effects={"zeta": "site"}), "same for everyone"),
    (
        lambda: hgf.simulate(hgf.Agent(hgf.bandit_hgf(2), hgf.Softmax()), {}, [[1, np.nan]], closed_loop=True),
        "every arm",
    ),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_named_before_the_filter_is_traced(mistake, message, monkeypatch):
    monkeypatch.setattr(step, "NetworkStep", lambda *_: pytest.fail("the filter was traced"))
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


@pytest.mark.parametrize(
    "values",
    [[1, None, 0], pd.Series([1, pd.NA, 0], dtype="Int64"), np.ma.array([1, 5, 0], mask=[0, 1, 0])],
    ids=["None", "pandas NA", "masked"],
)
def test_every_kind_of_missing_value_becomes_nan(values):
    np.testing.assert_array_equal(hgf.Trials(values).inputs, [1, np.nan, 0])
