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
from uhgf_jax._runtime.digests import Digest

LEARNER, TRIALS = hgf.RescorlaWagner(), hgf.Trials(reversals(12), reversals(12, 1))
GLOBAL = 1.0
settings = sys.modules["lab_settings"] = ModuleType("lab_settings")
settings.k = settings.imported = 1.0


def helper():
    return GLOBAL * helper.k


helper.k = 1.0


class Sharp(hgf.Response):
    default_params = {"bias": 0.0}
    shared = 1.0

    def __init__(self):
        self.k, self.array, self.nested = 1.0, np.ones(1), SimpleNamespace(values=[1.0])
        self.module = settings

    def distribution(self, params, trial):
        from lab_settings import imported

        k = self.k * self.shared * self.array[0] * self.nested.values[0] * helper() * self.module.k * imported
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
}
OUTSIDE_THE_MODEL = {
    "a function's attribute": lambda _, patch: patch.setattr(helper, "k", 3.0),
    "an import in a method": lambda _, patch: patch.setattr(settings, "imported", 3.0),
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


@pytest.mark.parametrize("change", OUTSIDE_THE_MODEL)
def test_a_changed_setting_reaches_all_but_a_repeated_single_call(change, monkeypatch):
    agent = hgf.Agent(LEARNER, Sharp())
    priors = {"learning_rate": 0.3, "bias": dist.Normal(0.0, 1e-9)}

    def scores():
        return [
            hgf.batch_log_likelihood(agent, {"bias": np.zeros(1)}, TRIALS)[0],
            hgf.pointwise_log_likelihood(agent, {}, TRIALS).sum(),
            jax.jit(lambda: hgf.log_likelihood(agent, {}, TRIALS))(),
            hgf.fit_map(agent, TRIALS, priors, starts=1).log_likelihood,
        ]

    def simulated():
        return hgf.simulate(agent, {}, reversals(200)).responses

    before = simulated()
    assert_close(scores(), [expected(1.0)] * 4)
    OUTSIDE_THE_MODEL[change](agent.response, monkeypatch)
    assert_close(scores(), [expected(3.0)] * 4)
    assert np.any(simulated() != before)


def test_a_setting_can_change_a_learners_shape(monkeypatch):
    class Wide(hgf.RescorlaWagner):
        def init(self, params):
            return {"value": 0.5, "spare": [0.0] * int(settings.k + 1)}

        def update(self, params, state, trial):
            return {**state, **super().update(params, state, trial)}

    assert hgf.run_filter(Wide(), {}, TRIALS).names[-1] == "spare1"
    monkeypatch.setattr(settings, "k", 2.0)
    assert hgf.run_filter(Wide(), {}, TRIALS).names[-1] == "spare2"


def test_a_digest_follows_constants_and_derivative_rules_and_holds_across_processes(monkeypatch):
    weights = np.ones(3)

    @jax.custom_jvp
    def same(x):
        return x

    same.defjvp(lambda primals, tangents: (primals[0], settings.k * tangents[0]))

    def digest():
        return Digest(lambda x: jax.jit(lambda x: (same(x) * weights).sum())(x), 1.0).text

    found = [digest(), digest()]
    weights = weights + [0, 0, 1e-15]  # noqa: RUF005
    found.append(digest())
    monkeypatch.setattr(settings, "k", 2.0)
    assert found[0] == found[1] and len({*found, digest()}) == 3
    code = """
import uhgf_jax as hgf
from tests.own_models import Forgetting
from uhgf_jax._runtime.digests import Digest
agent, trials = hgf.Agent(Forgetting(), hgf.UnitSquareSigmoid()), hgf.Trials([0, 1], [1, 1])
print(Digest(lambda trials: hgf.log_likelihood(agent, {}, trials), trials).text)
"""
    runs = ([sys.executable, "-c", code], os.environ | {"PYTHONHASHSEED": "1"}), ([sys.executable, "-c", code], None)
    assert len({subprocess.check_output(command, env=env) for command, env in runs}) == 1


@pytest.mark.parametrize(
    "make", [dist.BernoulliLogits, lambda x: dist.BinomialLogits(x, 1), lambda x: dist.BernoulliLogits(x).mask(True)]
)
def test_the_gradient_is_right_at_a_logit_of_zero(make):
    class Biased(hgf.Response):
        default_params = {"bias": 0.0}

        def distribution(self, params, trial):
            return make(params["bias"])

    slope = jax.grad(hgf.log_likelihood, 1)(hgf.Agent(LEARNER, Biased()), {"bias": 0.0}, TRIALS)["bias"]
    assert_close(slope, np.sum(TRIALS.responses - 0.5))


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
