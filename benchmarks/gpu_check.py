"""Compiles for an A100, without one, every program that batches and fits would run on it. Run as `make gpu-check`.

The library is told that it is on an accelerator, and real fits then run on the CPU while their programs and calls are
recorded. It fails if a program does not compile or fit the card, if calls grow with the subjects, or if a chunk of
likelihoods cannot fill the card. None of this is a timing.
"""

import re
import warnings
from collections import Counter
from functools import partial
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental import topologies

import uhgf_jax as hgf
from benchmarks.common import QUIET, binary_agent, reversal_task
from uhgf_jax._inference.importance.density import PIECE
from uhgf_jax._runtime import batches, teams, threads
from uhgf_jax._runtime.programs import Program

MEMORY, FULL_CARD, SIZES = 40 * 2**30, 100_000, (22, 220)
# The slowest subject sets the number of steps, and the slowest of 220 is slower than that of 22. One by one is 10.
MOST_GROWTH = 3.0
A100 = f"""
gpu_device_info {{
  cuda_compute_capability {{ major: 8 minor: 0 }}
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  l2_cache_size: 41943040 memory_bandwidth: 1555000000000 device_memory_size: {MEMORY}
}}
platform_name: "CUDA"
device_description_str: "A100"
"""
_bound = Program.bound


class Recorder:
    """Stands in for `Program.bound`. `programs` has each one's name and abstract arguments, for the latest work."""

    def __init__(self):
        self.programs, self.calls = {}, Counter()

    def bound(self, program, *arguments):
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple(map(jax.typeof, leaves))
        name = program._function.__name__.strip("_")
        self.programs[program, structure, types] = name
        is_stack = program._name.endswith("stacked")
        run = _bound(program, *(jax.tree.map(lambda x: x[:1], arguments) if is_stack else arguments))

        def call(*leaves):
            self.calls[name] += 1
            return row_by_row(run, leaves) if is_stack else run(*leaves)

        return call


def row_by_row(run, leaves):
    """Spares the CPU the copies of the last row that fill a stack up."""
    results = []
    for row in range(len(leaves[0])):
        is_copy = row and all(x[row].tobytes() == x[row - 1].tobytes() for x in leaves)
        results.append(results[-1] if is_copy else jax.device_get(run(*(x[row : row + 1] for x in leaves))))
    return jax.tree.map(lambda *rows: np.concatenate(rows), *results)


def works(count, float64):
    rng, agent = np.random.default_rng(0), binary_agent(3, "mode")
    truth = {"omega_x2": rng.normal(-2, 0.7, count), "zeta": rng.lognormal(0.5, 0.3, count)}
    cohort, options = hgf.simulate(agent, truth, reversal_task(rng)[60:124]), QUIET | {"float64": float64}
    many, done = {name: np.resize(x, 700 * count) for name, x in truth.items()}, {}
    return {
        "batch_log_likelihood": partial(hgf.batch_log_likelihood, agent, many, cohort[0]),
        "batch_value_and_grad": partial(hgf.batch_value_and_grad, agent, many, cohort[0]),
        "batch_filter": partial(hgf.batch_filter, agent, truth, cohort),
        "fit_map": partial(hgf.fit_map, agent, cohort, **options),
        "fit_posterior": lambda: done.update(posterior=hgf.fit_posterior(agent, cohort, **options)),
        "fit_group": lambda: hgf.fit_group(done["posterior"], **QUIET),
    }


def recorded(count, float64):
    found = {}
    for name, work in works(count, float64).items():
        found[name] = recorder = Recorder()
        with patch.object(Program, "bound", lambda *given, recorder=recorder: recorder.bound(*given)):
            work()
    return found


def kernels_in_loops(text):
    """The launches in one turn of each loop that holds no other. A likelihood's loop is over trials."""
    bodies = dict(re.findall(r"^%?([\w.\-]+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))
    inner = [bodies[name] for name in re.findall(r"body=%?([\w.\-]+)", text) if " while(" not in bodies[name]]
    return [len(re.findall(r" (?:fusion|copy|custom-call)\(", body)) for body in inner]


def compiled_for(card, program, structure, types):
    def flat(*leaves):
        return program._function(*jax.tree.unflatten(structure, leaves))

    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=card, weak_type=x.weak_type) for x in types]
    compiled = jax.jit(flat).lower(*shapes).compile()
    memory = compiled.memory_analysis()
    size = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    return kernels_in_loops(compiled.as_text()), size


def faults(card):
    if min(batches.lane_count(10**9), teams._WIDTHS[0] * PIECE) < FULL_CARD:
        yield "a chunk of likelihoods cannot fill the card"
    for float64 in (True, False):
        jax.config.update("jax_enable_x64", float64)
        # The calls are the same in either precision, so one of them is spared the larger cohort.
        runs, seen = [recorded(count, float64) for count in SIZES[: 1 + float64]], {}
        print(f"\nfloat{64 if float64 else 32}, for {' and '.join(map(str, SIZES[: len(runs)]))} subjects")
        for work in runs[0]:
            calls = [run[work].calls.total() for run in runs]
            print(f"{work}: {' and '.join(map(str, calls))} calls", flush=True)
            if not 0 < calls[-1] <= MOST_GROWTH * calls[0]:
                yield f"{work} makes {calls} calls"
            for key, name in {key: name for run in runs for key, name in run[work].programs.items()}.items():
                kernels, size = seen[key] = seen.get(key) or compiled_for(card, *key)
                print(f"  {name:18}{size / 1e6:8.1f} MB; kernels in a turn of each loop: {kernels or 'no loop'}")
                if size > MEMORY / 4:
                    yield f"{name} needs {size / 1e9:.0f} GB"


def main():
    jax.devices()
    (device,) = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1").devices
    print(f"JAX {jax.__version__}, compiling for an A100")
    warnings.simplefilter("ignore", hgf.FitWarning)
    with patch.object(threads, "is_on_cpu", lambda: False):
        if found := list(faults(jax.sharding.SingleDeviceSharding(device))):
            raise SystemExit("; ".join(found))


if __name__ == "__main__":
    main()
