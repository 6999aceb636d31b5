"""Minimises many energies at once: side by side in SIMD lanes, each lane refilled as soon as it is done."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.batches import lane_count
from uhgf_jax._runtime.pinning import Pinned
from uhgf_jax._runtime.threads import thread_map, worker_count

_LBFGS = optax.scale_by_lbfgs(memory_size=8)
_LONGEST_STEP = 1.0  # in prior standard deviations
_SUFFICIENT_DECREASE = 1e-4


class _Lane(NamedTuple):
    """The best point so far, the next one to try, and the optimiser's memory."""

    position: Array
    energy: Array
    gradient: Array
    candidate: Array
    memory: Any
    steps: Array
    done: Array


def _select(condition: Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def _first_lane(optimizer: Any, position: Array) -> _Lane:
    infinity, memory = jnp.full((), jnp.inf, position.dtype), (optimizer or _LBFGS).init(position)
    return _Lane(position, infinity, jnp.zeros_like(position), position, memory, jnp.int32(0), jnp.array(False))


def _tolerance(energy: Array) -> Array:
    """The least gain in energy that is worth a step, or that rounding lets us see."""
    return 1e-10 + 4.0 * jnp.finfo(energy.dtype).eps * jnp.abs(energy)


def _lbfgs_step(lane: _Lane, energy: Array, gradient: Array) -> _Lane:
    """Takes the candidate and asks optax for a new direction, or backtracks along the old one.

    One evaluation a step keeps lanes from waiting on each other, as they would in a nested line search.
    """
    step = lane.candidate - lane.position
    slope = jnp.sum(lane.gradient * step)
    accepted = (energy < lane.energy + _SUFFICIENT_DECREASE * slope) & jnp.all(jnp.isfinite(gradient))

    # Without positive curvature along the step, the memory would no longer point downhill.
    curved = jnp.sum((gradient - lane.gradient) * step) > 0
    direction, memory = _LBFGS.update(gradient, _select(curved, lane.memory, _LBFGS.init(step)), lane.candidate)
    direction = jnp.asarray(direction)
    onward = lane.candidate - direction * jnp.minimum(1.0, _LONGEST_STEP / jnp.sqrt(jnp.sum(direction**2)))
    arrived = ~(jnp.maximum(jnp.sum(gradient * direction), 1e-4 * jnp.sum(gradient**2)) > _tolerance(energy))
    advanced = _Lane(lane.candidate, energy, gradient, onward, memory, lane.steps, arrived)

    parabola_minimum = -0.5 * slope / (energy - lane.energy - slope)
    shrink = jnp.where(parabola_minimum > 0.1, jnp.minimum(parabola_minimum, 0.5), 0.1)
    retreated = lane._replace(
        candidate=lane.position + shrink * step, done=~(-shrink * slope > _tolerance(lane.energy))
    )
    return _select(accepted, advanced, retreated)


def _optax_step(optimizer: Any, target: Target, lane: _Lane, energy: Array, gradient: Array) -> _Lane:
    updates, memory = optax.with_extra_args_support(optimizer).update(
        gradient, lane.memory, lane.candidate, value=energy, grad=gradient, value_fn=target.energy
    )
    usable = jnp.isfinite(energy) & jnp.all(jnp.isfinite(gradient))
    here = lane._replace(position=lane.candidate, energy=energy, gradient=gradient)
    best = _select(usable & (energy < lane.energy), here, lane)
    done = ~usable | (jnp.sum(gradient**2) < _tolerance(energy))
    return best._replace(candidate=lane.candidate + updates, memory=memory, done=done)


@partial(jax.jit, static_argnums=0)
def _advance(
    pinned: Pinned[Any], targets: Target, lanes: _Lane, subjects: Array, starts: Array, fresh: Array, limits: Array
) -> _Lane:
    """Restarts the fresh lanes, then steps until `limits[0]` lanes are done, each within `limits[1]` steps."""
    optimizer, own = pinned.value, targets[subjects]

    def step(target: Target, lane: _Lane) -> _Lane:
        energy, gradient = jax.value_and_grad(target.energy)(lane.candidate)
        if optimizer is None:
            moved = _lbfgs_step(lane, energy, gradient)
        else:
            moved = _optax_step(optimizer, target, lane, energy, gradient)
        moved = moved._replace(steps=lane.steps + 1, done=moved.done | (lane.steps + 1 >= limits[1]))
        return _select(lane.done, lane, moved)

    lanes = jax.vmap(lambda new, start, lane: _select(new, _first_lane(optimizer, start), lane))(fresh, starts, lanes)
    return lax.while_loop(lambda lanes: jnp.sum(lanes.done) < limits[0], partial(jax.vmap(step), own), lanes)


def _ones(like: Any) -> Any:
    """NumPy's, which compile nothing, unless they stand for the random key that some optimisers hold."""
    return (jnp.zeros if jnp.issubdtype(like.dtype, jax.dtypes.extended) else np.ones)(like.shape, like.dtype)


class Minima(NamedTuple):
    """Where each start ended: `(subjects, starts, ...)`."""

    positions: np.ndarray
    energies: np.ndarray
    steps: np.ndarray


def minimise(
    targets: Target, starts: np.ndarray, optimizer: Any, max_steps: int, on_subject_done: Callable[[], Any]
) -> Minima:
    """Descend from `starts`, `(subjects, starts, free)`, by L-BFGS or by the optax optimiser given."""
    starts = starts.astype(targets.scale.dtype)
    result = Minima(starts.copy(), np.full(starts.shape[:2], np.nan), np.zeros(starts.shape[:2], int))
    waiting = deque(np.ndindex(starts.shape[:2]))
    width = lane_count(len(waiting))
    shapes = jax.eval_shape(jax.vmap(partial(_first_lane, optimizer)), np.zeros_like(starts[0, [0] * width]))
    idle, pinned = jax.tree.map(_ones, shapes), Pinned(optimizer)

    def advance(data: Target, lanes: _Lane, jobs: np.ndarray, fresh: np.ndarray, until_done: int) -> _Lane:
        limits = np.array([until_done, max_steps])
        return _advance(pinned, data, lanes, jobs[:, 0], starts[jobs[:, 0], jobs[:, 1]], fresh, limits)

    def work(_: int) -> None:
        data, lanes = jax.device_put(targets), idle
        jobs, busy = np.zeros((width, 2), int), np.zeros(width, bool)
        while True:
            fresh = np.zeros(width, bool)
            for lane in np.flatnonzero(~busy):
                try:
                    jobs[lane], fresh[lane] = waiting.popleft(), True
                except IndexError:
                    break
            busy |= fresh
            if not busy.any():
                return
            lanes = advance(data, lanes, jobs.copy(), fresh, min(width, np.sum(~busy) + max(1, width // 8)))
            position, energy, steps, done = map(np.asarray, (lanes.position, lanes.energy, lanes.steps, lanes.done))
            for lane in np.flatnonzero(busy & done):
                subject, start = jobs[lane]
                result.positions[subject, start], result.steps[subject, start] = position[lane], steps[lane]
                result.energies[subject, start] = energy[lane]
                if not np.isnan(result.energies[subject]).any():
                    on_subject_done()
            busy &= ~done

    advance(targets, idle, np.zeros((width, 2), int), np.zeros(width, bool), 0)  # compiles, once for all workers
    thread_map(work, range(min(worker_count(), -(-len(waiting) // width))), on_interrupt=waiting.clear)
    return result
