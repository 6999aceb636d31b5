"""Minimises many energies at once: side by side in SIMD lanes, each lane refilled as soon as it is done."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from uhgf_jax._inference.map.slopes import Evaluation, Slopes
from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.pinning import Pinned
from uhgf_jax._runtime.programs import Program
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


def _advance(method: Any, lanes: Any, starts: Array, fresh: Array, found: Evaluation, limit: Array) -> _Lane:
    """One step of every lane, after its candidate's evaluation. A fresh lane begins at its start.

    `method` is None for L-BFGS, whose program is then the same for all models, or the optimiser and the lanes' data.
    """
    optimizer, own = (None, None) if method is None else (method[0].value, method[1])

    def step(target: Any, lane: Any, start: Array, is_fresh: Array, energy: Array, gradient: Array) -> _Lane:
        lane = _select(is_fresh, _first_lane(optimizer, start), lane)
        if optimizer is None:
            moved = _lbfgs_step(lane, energy, gradient)
        else:
            moved = _optax_step(optimizer, target, lane, energy, gradient)
        moved = moved._replace(steps=lane.steps + 1, done=moved.done | (lane.steps + 1 >= limit))
        return jax.tree.map(lambda x, like: jnp.asarray(x, like.dtype), _select(lane.done, lane, moved), lane)

    return jax.vmap(step)(own, lanes, starts, fresh, found.energy, found.gradient)


_lbfgs_stepper = Program(_advance, effort=0, version=optax.__version__)
# An optimiser with a line search runs the model itself.
_stepper = Program(_advance, effort=1, version=optax.__version__)


def _ones(like: Any) -> Any:
    """NumPy's, which compile nothing, unless they stand for the random key that some optimisers hold."""
    return (jnp.zeros if jnp.issubdtype(like.dtype, jax.dtypes.extended) else np.ones)(like.shape, like.dtype)


class Minima(NamedTuple):
    """Where each start ended: `(subjects, starts, ...)`."""

    positions: np.ndarray
    energies: np.ndarray
    steps: np.ndarray


class Descent:
    """By L-BFGS or by the optax optimiser given. Its step is compiled apart from the model."""

    def __init__(self, slopes: Slopes, optimizer: Any, max_steps: int) -> None:
        self.slopes, self.optimizer, self.limit = slopes, optimizer, np.int32(min(max_steps, 2**31 - 1))

    def compile(self) -> None:
        own = self.slopes.targets[np.zeros(self.slopes.width, int)]
        positions, energies = np.zeros_like(own.scale), np.zeros_like(own.scale[:, 0])
        self.idle = jax.tree.map(_ones, jax.eval_shape(jax.vmap(partial(_first_lane, self.optimizer)), positions))
        method = None
        if self.optimizer is not None:
            first = jax.tree.map(lambda x: x[0], (own, self.idle, energies, positions))
            method = Pinned(self.optimizer).by_trace(_optax_step, *first), own
        found = Evaluation(energies, positions, None)
        stepper = _lbfgs_stepper if method is None else _stepper
        self.step = stepper.bound(method, self.idle, positions, energies > 0, found, self.limit)

    def minimise(self, starts: np.ndarray, on_subject_done: Callable[[], Any]) -> Minima:
        """From `starts`, `(subjects, starts, free)`."""
        starts, width, stopped = starts.astype(self.slopes.targets.scale.dtype), self.slopes.width, Event()
        result = Minima(starts.copy(), np.full(starts.shape[:2], np.nan), np.zeros(starts.shape[:2], int))
        waiting = deque(np.ndindex(starts.shape[:2]))

        def work(_: int) -> None:
            lanes, jobs, busy, data = self.idle, np.zeros((width, 2), int), np.zeros(width, bool), list[Any]()
            while not stopped.is_set():
                fresh = np.zeros(width, bool)
                with suppress(IndexError):
                    for lane in np.flatnonzero(~busy):
                        jobs[lane], fresh[lane] = waiting.popleft(), True
                if not (busy := busy | fresh).any():
                    return
                data = self.slopes.of(jobs[:, 0]) if fresh.any() else data
                points = np.where(fresh[:, None], starts[jobs[:, 0], jobs[:, 1]], lanes.candidate)
                energy, gradient, _ = self.slopes(data, points)
                own = () if self.optimizer is None else data
                lanes = self.step(*own, *jax.tree.leaves(lanes), points, fresh, energy, gradient, self.limit)
                if (ended := busy & np.asarray(lanes.done)).any():
                    for table, values in zip(result, (lanes.position, lanes.energy, lanes.steps), strict=True):
                        table[jobs[ended, 0], jobs[ended, 1]] = np.asarray(values)[ended]
                    for subject in set(jobs[ended, 0].tolist()):
                        if not np.isnan(result.energies[subject]).any():
                            on_subject_done()
                    busy &= ~ended

        thread_map(work, range(min(worker_count(), -(-len(waiting) // width))), on_interrupt=stopped.set)
        return result
