"""What arms and categories cost, and where the classic update fails on them. Run as `python -m benchmarks.siblings`.

Times are CPU seconds, and each ratio is of medians over alternated rounds.
"""

import time

import jax
import numpy as np

import uhgf_jax as hgf

jax.config.update("jax_enable_x64", True)
TRIALS, POINTS = 320, 4096


def seconds(call):
    start = time.process_time()
    jax.block_until_ready(call())
    return time.process_time() - start


def compared(label, first, second, rounds, unit="s", scale=1.0):
    first(), second()
    one, other = scale * np.median([[seconds(first), seconds(second)] for _ in range(rounds)], axis=0)
    print(f"{label}: {one / other:.2f}x ({one:.3g} and {other:.3g} {unit})", flush=True)


def bandit_task(arms, trials=TRIALS):
    rng = np.random.default_rng(0)
    choices, outcomes = rng.integers(arms, size=trials), rng.random(trials) < 0.7
    return np.where(choices[:, None] == np.arange(arms), outcomes[:, None], np.nan), choices


def sequence(count, transitions):
    """The likely next category changes every 40 trials."""
    rng, codes = np.random.default_rng(0), [0]
    for likely in np.repeat([rng.permutation(count) for _ in range(TRIALS // 40)], 40, axis=0):
        codes.append(likely[codes[-1] * transitions] if rng.random() < 0.75 else rng.integers(count))
    return np.array(codes[1:], float)


def usual_params(agent):
    return {name: x for name, x in agent.default_params.items() if name.startswith(("omega", "beta", "zeta"))}


def first_gradient(build, trials):
    """From building the model to its first gradient, with nothing traced or compiled beforehand."""

    def call():
        jax.clear_caches()
        agent = hgf.Agent(build(), hgf.Softmax())
        return jax.jit(jax.value_and_grad(lambda p: hgf.log_likelihood(agent, p, trials)))(usual_params(agent))

    return call


def compilation():
    for volatility in ("per_arm", "shared"):
        many, two = (
            first_gradient(
                lambda n=arms, kind=volatility: hgf.bandit_hgf(n, volatility=kind), hgf.Trials(*bandit_task(arms, 100))
            )
            for arms in (25, 2)
        )
        compared(f"first gradient, 25 arms over 2, volatility={volatility!r}", many, two, 5)
    many, few = (
        first_gradient(lambda n=count: hgf.categorical_hgf(n), hgf.Trials(*[sequence(count, False)] * 2))
        for count in (16, 3)
    )
    compared("first gradient, 16 categories over 3", many, few, 3)


def batches():
    (inputs, choices), rng = bandit_task(2), np.random.default_rng(1)
    timed = hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime())
    agents = hgf.Agent(hgf.bandit_hgf(2), timed), hgf.Agent(hgf.binary_hgf(3), hgf.UnitSquareSigmoid())
    tasks = hgf.Trials(inputs, np.c_[choices, rng.lognormal(size=TRIALS)]), hgf.Trials(np.nansum(inputs, 1), choices)
    sets = [{name: x + rng.uniform(-0.5, 0.5, POINTS) for name, x in usual_params(one).items()} for one in agents]
    for run in (hgf.batch_log_likelihood, hgf.batch_value_and_grad):
        calls = [lambda case=case, run=run: run(*case) for case in zip(agents, sets, tasks, strict=True)]
        label = f"a trial of {run.__name__}, two arms with times over the binary agent"
        compared(label, *calls, 15, "ns", 1e9 / (POINTS * TRIALS))


def breakdowns():
    rng = np.random.default_rng(0)
    params = {"omega_logit": rng.uniform(-8, 0, 1024), "omega_vol": rng.uniform(-8, 0, 1024)}
    updates = [
        ("classic", "standard"),
        ("uhgf", "standard"),
        ("refined", "standard"),
        ("uhgf", "mode"),
        ("refined", "mode"),
    ]
    for build in (hgf.categorical_hgf, hgf.transition_hgf):
        inputs = sequence(4, build is hgf.transition_hgf)
        for update, binary_update in updates:
            beliefs = hgf.batch_filter(build(4, update=update, binary_update=binary_update), params, inputs)
            reach = np.max([np.abs(beliefs[name].mean) for name in beliefs if name.startswith("logit")], axis=(0, 2))
            broken, runaway = np.mean(~beliefs.valid[:, -1]), np.mean(reach > 50)
            print(f"{build.__name__}(4), {update}, {binary_update}: {broken:.0%} break down, {runaway:.0%} run away")


if __name__ == "__main__":
    print(f"JAX {jax.__version__} on {jax.default_backend()}")
    compilation()
    batches()
    breakdowns()
