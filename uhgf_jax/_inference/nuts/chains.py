"""Runs NumPyro's NUTS: one compiled program for every chain and subject, a chain a core."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from uhgf_jax._messages import require_count
from uhgf_jax._progress import Progress
from uhgf_jax._runtime.threads import thread_map
from uhgf_jax._spelling import argument

# Iterations between returns to Python, which moves the progress bar and notices Ctrl-C.
_STRETCH = 50


@dataclass(frozen=True)
class Schedule:
    chains: int
    warmup: int
    draws: int
    target_accept: float
    seed: int

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("warmup", 10), ("draws", 8), ("seed", 0)):
            require_count(name, getattr(self, name), least)
        if not 0.0 < self.target_accept < 1.0:
            raise ValueError(f"{argument('target_accept')} must lie between 0 and 1, not {self.target_accept!r}.")


class Start(NamedTuple):
    """A chain's beginning. `density` is a pytree with an `energy(position)` method."""

    density: Any
    position: np.ndarray
    energy: Any
    inverse_mass: np.ndarray  # a matrix, or a vector for a diagonal one
    key: Any


def _kernels(warmup: int, target_accept: float, start: Start) -> tuple[Any, Callable[..., Any]]:
    initialise, advance = hmc(potential_fn_gen=lambda density: density.energy, algo="NUTS")
    # A zero stands in for the first gradient, which would take a compilation of its own. It is
    # replaced at the chain's first move, early in warm-up.
    state = initialise(
        ParamInfo(start.position, start.energy, jnp.zeros_like(start.position)),
        warmup,
        step_size=0.3,
        inverse_mass_matrix=start.inverse_mass,
        dense_mass=start.inverse_mass.ndim == 2,
        target_accept_prob=target_accept,
        trajectory_length=None,
        model_args=(start.density,),
        rng_key=jax.random.wrap_key_data(start.key),
    )
    return state, advance


@partial(jax.jit, static_argnums=(0, 1))
def _first_state(warmup: int, target_accept: float, start: Start) -> Any:
    return _kernels(warmup, target_accept, start)[0]


@partial(jax.jit, static_argnums=(0, 1))
def _stretch(warmup: int, target_accept: float, start: Start, state: Any) -> tuple[Any, tuple[Array, Array]]:
    advance = _kernels(warmup, target_accept, start)[1]

    def iterate(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        state = advance(state, model_args=(start.density,))
        return state, (state.z, state.diverging)

    return lax.scan(iterate, state, length=_STRETCH)


def chain_key(seed: int, subject: int, chain: int) -> np.ndarray:
    size = jax.eval_shape(lambda: jax.random.key_data(jax.random.key(0))).size
    return np.random.SeedSequence([seed, subject, chain]).generate_state(size)


def run_chains(starts: Sequence[Start], schedule: Schedule, progress: bool) -> tuple[np.ndarray, np.ndarray]:
    """Positions `(starts, draws, size)` and whether each draw diverged, `(starts, draws)`."""
    tuning = schedule.warmup, float(schedule.target_accept)
    kept = slice(schedule.warmup, schedule.warmup + schedule.draws)
    stopped = Event()

    def run(start: Start) -> tuple[np.ndarray, ...]:
        start = jax.device_put(start)
        state, parts = _first_state(*tuning, start), []
        for done in range(0, kept.stop, _STRETCH):
            if stopped.is_set():
                return ()
            state, part = _stretch(*tuning, start, state)
            parts.append(jax.device_get(part))
            bar.update(min(_STRETCH, kept.stop - done))
        return tuple(np.concatenate(series)[kept] for series in zip(*parts, strict=True))

    with Progress("NUTS", len(starts) * kept.stop, "draw", progress) as bar:
        first = jax.device_put(starts[0])
        # Compiled here so that the workers do not each do it.
        programs = [lambda: _first_state(*tuning, first)]
        programs.append(lambda: _stretch.lower(*tuning, first, _first_state.eval_shape(*tuning, first)).compile())
        thread_map(lambda compile_one: compile_one(), programs)
        positions, diverging = zip(*thread_map(run, starts, on_interrupt=stopped.set), strict=True)
    return np.array(positions), np.array(diverging)
