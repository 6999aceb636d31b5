import os
import pickle
import subprocess
import sys
from dataclasses import dataclass
from types import ModuleType, SimpleNamespace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import log_expit, logit

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk

LEARNER, TRIALS = hgf.RescorlaWagner(), hgf.Trials(reversals(12), reversals(12, 1))
GLOBAL = 1.0
settings = ModuleType("lab_settings")
settings.k = 1.0


def helper():
    return GLOBAL


class Sharp(hgf.Response):
    default_params = {"bias": 0.0}
    shared = 1.0

    def __init__(self):
        self.k, self.array, self.nested = 1.0, np.ones(1), SimpleNamespace(values=[1.0])

    def distribution(self, params, trial):
        k = self.k * self.shared * self.array[0] * self.nested.values[0] * helper() * settings.k
        return dist.Bernoulli(logits=k * trial.inputs[0].predicted_logit + params["bias"])


class Slotted(Sharp):
    __slots__ = ("k",)


@dataclass
class Unhashable(Sharp):
    def __post_init__(self):
        Sharp.__init__(self)


def expected(k):
    p = hgf.run_filter(LEARNER, {}, TRIALS)["u"].predicted_mean
    return log_expit((2 * TRIALS.responses - 1) * k * logit(p)).sum()


CHANGES = {
    "attribute": lambda response, patch: patch.setattr(response, "k", 3.0),
    "class attribute": lambda _, patch: patch.setattr(Sharp, "shared", 3.0),
    "array in place": lambda response, _: response.array.fill(3.0),
    "nested list": lambda response, _: response.nested.values.insert(0, 3.0),
    "a helper's global": lambda _, patch: patch.setitem(globals(), "GLOBAL", 3.0),
    "another module": lambda _, patch: patch.setattr(settings, "k", 3.0),
}


@pytest.mark.parametrize(
    ("kind", "change"), [*((Sharp, name) for name in CHANGES), (Slotted, "attribute"), (Unhashable, "attribute")]
)
def test_a_changed_response_is_never_served_its_old_program(kind, change, monkeypatch):
    agent = hgf.Agent(LEARNER, kind())

    def scores():
        return [
            hgf.log_likelihood(agent, {}, TRIALS),
            hgf.batch_log_likelihood(agent, {"bias": np.zeros(1)}, TRIALS)[0],
        ]

    assert_close(scores(), [expected(1.0)] * 2)
    CHANGES[change](agent.response, monkeypatch)
    assert_close(scores(), [expected(3.0)] * 2)


def test_changing_one_instance_spoils_no_later_gradient_of_another():
    first, fresh = Sharp(), Sharp()
    first.k = fresh.k = 2.0
    hgf.log_likelihood(hgf.Agent(LEARNER, first), {"bias": 0.0}, TRIALS)
    first.k = 5.0
    assert_close(
        jax.value_and_grad(hgf.log_likelihood, 1)(hgf.Agent(LEARNER, fresh), {"bias": 0.0}, TRIALS)[0], expected(2)
    )


def test_equal_instances_share_a_program_even_if_tracing_changes_them():
    traces = []

    class Counting(Sharp):
        def distribution(self, params, trial):
            traces.append(1)
            return super().distribution(params, trial)

    counts = [hgf.log_likelihood(hgf.Agent(LEARNER, Counting()), {}, TRIALS) and len(traces) for _ in range(3)]
    assert counts == [1, 1, 1]


def test_functions_are_used_as_they_behave_now():
    def feedback(scheduled, response):
        return scheduled * gain

    network = hgf.Network([hgf.ContinuousInput("u"), hgf.State("x")], [hgf.ValueCoupling("u", "x", lambda x: gain * x)])
    linear = hgf.Network(network.nodes, [hgf.ValueCoupling("u", "x")])
    for gain in (1.0, 0.0):
        seen = hgf.simulate(hgf.Agent(LEARNER, hgf.UnitSquareSigmoid()), {}, np.ones(5), closed_loop=feedback)
        assert seen.inputs.sum() == 5 * gain
        assert_close(hgf.log_likelihood(network, {}, walk(5)), hgf.log_likelihood(linear, {"alpha_u_x": gain}, walk(5)))


def test_a_network_from_another_process_hashes_as_an_equal_one_here():
    code = "import pickle, sys, uhgf_jax as hgf; sys.stdout.buffer.write(pickle.dumps(hgf.binary_hgf()))"
    other = pickle.loads(
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": "7"})
    )
    assert len({other, hgf.binary_hgf()}) == 1
    assert other != hgf.binary_hgf(defaults={"omega_x2": 0.0})
