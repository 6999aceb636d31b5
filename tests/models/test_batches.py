import os
import socket
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.stats import norm

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from uhgf_jax._runtime.versions import enable_x64

pytestmark = pytest.mark.usefixtures("strict_broadcasting")
NETWORK = hgf.continuous_hgf()
AGENT = hgf.Agent(hgf.binary_hgf(2), hgf.UnitSquareSigmoid())
COHORT = hgf.Cohort({f"00{n}": hgf.Trials(reversals(n, n), reversals(n, n + 1)) for n in (30, 1, 17)})


def test_parameter_batches_equal_vmap_whatever_their_size():
    inputs, omegas = walk(10), np.linspace(-5, 1, 9001)

    def score(omega, variance):
        return hgf.log_likelihood(AGENT.learner, {"omega_x2": omega, "variance0_x2": variance}, inputs > 0)

    values, slopes = jax.vmap(jax.value_and_grad(score, (0, 1)), (0, None))(omegas, 0.5)
    for size in (1, 131, 9001):
        params = {"omega_x2": omegas[:size], "variance0_x2": 0.5}
        assert_close(hgf.batch_log_likelihood(AGENT.learner, params, inputs > 0), values[:size])
        assert_close(hgf.batch_value_and_grad(AGENT.learner, params, inputs > 0), [x[:size] for x in (values, *slopes)])


def test_padding_changes_no_result():
    # With this autoconnection, beliefs that ran on through the padding would overflow.
    params = {"lambda_x2": np.array([1.0, 1e30, 0.9]), "zeta": 2.0}
    values, slopes = hgf.batch_value_and_grad(AGENT, params, COHORT)
    beliefs = hgf.batch_filter(AGENT, params, COHORT)
    table = beliefs.to_dataframe()
    assert beliefs.valid.all()
    assert list(table["subject"]) == ["0030"] * 30 + ["001"] + ["0017"] * 17
    for row, trials in enumerate(COHORT):
        own = params | {"lambda_x2": params["lambda_x2"][row]}
        expected = jax.value_and_grad(hgf.log_likelihood, 1)(AGENT, own, trials)
        assert_close(jax.tree.map(lambda x, row=row: x[row], (values, slopes)), expected)
        padding = np.full(30 - len(trials), np.nan)
        assert_close(beliefs["x2"].mean[row], np.r_[hgf.run_filter(AGENT, own, trials)["x2"].mean, padding])


def test_batches_work_under_jit_and_grad():
    def total(omega, cohort):
        return hgf.batch_log_likelihood(AGENT, {"omega_x2": omega}, cohort).sum()

    omega = np.array([-3.0, -2.0, -1.0])
    expected = hgf.batch_value_and_grad(AGENT, {"omega_x2": omega}, COHORT)[1]["omega_x2"]
    assert_close(jax.jit(jax.grad(total))(omega, COHORT), expected)
    many = np.linspace(-4, -1, 70)
    assert_close(jax.jit(total)(many, COHORT[0]), total(many, COHORT[0]))


def test_a_response_with_a_reduction_survives_a_large_vmap():
    class Averaging(hgf.Response):
        def distribution(self, params, trial):
            return dist.Normal(jnp.mean(trial.beliefs["x2"].mean * np.arange(9.0)), 1.0)

    agent, trials = hgf.Agent(AGENT.learner, Averaging()), hgf.Trials(reversals(5), walk(5))
    with enable_x64(False):
        values = jax.vmap(lambda omega: hgf.log_likelihood(agent, {"omega_x2": omega}, trials))(np.zeros(20_000))
        means = 4 * hgf.run_filter(agent, {"omega_x2": 0.0}, trials)["x2"].mean
    assert_close(values[-1], norm.logpdf(trials.responses, means).sum(), 1e-5)


def test_a_breakdown_spoils_no_neighbour():
    network, inputs = hgf.continuous_hgf(update="classic"), np.array([0, 0, 0, 0, 9, 0, 0, 0.0])
    params = {"omega_x1": -6.0, "omega_x2": 1.0, "kappa_x1_x2": np.array([0, 1, 1e-3]), "variance_u": 0.01}
    values, slopes = hgf.batch_value_and_grad(network, params, inputs)
    alone = [hgf.log_likelihood(network, params | {"kappa_x1_x2": kappa}, inputs) for kappa in params["kappa_x1_x2"]]
    np.testing.assert_array_equal(np.isfinite(values), [True, False, True])
    assert_close(values, np.array(alone))
    assert np.isfinite(list(slopes.values())).all()


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_filter_gradient_and_batch_lower_for_accelerators(platform):
    def everything(params, many, inputs):
        gradient = jax.grad(hgf.log_likelihood, 1)(NETWORK, params, inputs)
        return (
            hgf.run_filter(NETWORK, params, inputs)["x2"].mean,
            gradient,
            hgf.batch_log_likelihood(NETWORK, many, inputs),
        )

    with enable_x64(False):
        arguments = {"omega_x1": -1.0}, {"omega_x1": np.zeros(100, np.float32)}, walk().astype(np.float32)
        export = partial(jax.export.export, jax.jit(everything))
        text, cpu_text = (export(platforms=[name])(*arguments).mlir_module() for name in (platform, "cpu"))
    assert "xla_cpu" in cpu_text
    assert not [word for word in ("xla_cpu", "callback", "custom_call", "xf64", "<f64") if word in text]


ON_DEVICES = """
import sys, jax, numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
if len(sys.argv) > 1:
    jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1],
                               cluster_detection_method="deactivate", initialization_timeout=120)
import uhgf_jax as hgf
network, inputs, omegas = hgf.binary_hgf(2), np.arange(20) % 3 == 0, np.linspace(-4, 0, 12)
both = jax.vmap(jax.value_and_grad(lambda omega: hgf.log_likelihood(network, {"omega_x2": omega}, inputs)))
expected = np.array(both(omegas))
values, slopes = hgf.batch_value_and_grad(network, {"omega_x2": omegas[:11]}, inputs, devices=jax.devices())
np.testing.assert_allclose([values, slopes["omega_x2"]], expected[:, :11], rtol=1e-12)
assert len(values.sharding.device_set) == jax.device_count() == 2 * jax.process_count()
mesh = Mesh(np.array(jax.devices()), ("sets",))
sharded = jax.make_array_from_callback((12,), NamedSharding(mesh, P("sets")), lambda index: omegas[index])
np.testing.assert_allclose(hgf.batch_log_likelihood(network, {"omega_x2": sharded}, inputs), expected[0], rtol=1e-12)
if jax.process_count() == 1:
    np.testing.assert_allclose(jax.jit(both)(sharded), expected, rtol=1e-12)
    mapped = jax.shard_map(both, mesh=mesh, in_specs=P("sets"), out_specs=P("sets"))
    np.testing.assert_allclose(jax.jit(mapped)(sharded), expected)
    unread = hgf.Trials(inputs, covariates={"age": np.ones(len(inputs))})
    in_chunks = hgf.batch_log_likelihood(network, {"omega_x2": np.tile(omegas, 25)}, unread)
    np.testing.assert_allclose(in_chunks, np.tile(expected[0], 25), rtol=1e-12)
    def three_arms(omega):
        return hgf.log_likelihood(hgf.bandit_hgf(3), {"omega_arm": omega[0]}, np.c_[inputs, inputs, ~inputs])[None]
    mapped = jax.shard_map(three_arms, mesh=mesh, in_specs=P("sets"), out_specs=P("sets"))
    np.testing.assert_allclose(jax.jit(mapped)(sharded)[0], three_arms(omegas)[0], rtol=1e-12)
    fit = hgf.fit_map(network, hgf.Cohort([inputs, ~inputs]), progress=False)
    np.testing.assert_allclose(*fit.params["omega_x2"], atol=1e-3)
"""


def run_together(*argument_lists):
    # gRPC would otherwise send even loopback traffic to a proxy.
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    processes = [
        subprocess.Popen([sys.executable, "-c", ON_DEVICES, *extra], env=environment) for extra in argument_lists
    ]
    try:
        return [process.wait(timeout=240) for process in processes]
    finally:
        for process in processes:
            process.kill()


def test_virtual_devices_share_a_batch():
    assert run_together([]) == [0]


def test_two_processes_share_a_batch():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    assert run_together([address, "0"], [address, "1"]) == [0, 0]
