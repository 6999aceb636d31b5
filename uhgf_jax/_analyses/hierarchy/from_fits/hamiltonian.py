"""Hamiltonian moves of the group and all its series at once, in the form where deviations are in units of their SDs.

Arrays have the chains first and the people last. `centred` has the other half of the sampler (Yu & Meng 2011).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from uhgf_jax._analyses.hierarchy.from_fits.centred import Group, State
from uhgf_jax._analyses.hierarchy.from_fits.stand_ins import StandIn, uncapped
from uhgf_jax._runtime.programs import Program
from uhgf_jax._runtime.whole_loops import call_whole
from uhgf_jax.kernels._elementary import log_sigmoid

_ACCEPTANCE = 0.65


class _Point(NamedTuple):
    """Each is standard normal before the data, or nearly. Those that the model lacks are None."""

    weights: Any
    between: Any
    within: Any
    # Bartlett's factor of a Wishart matrix, with the logs of its diagonal. Its correlations are uniform.
    factor: Any
    people: Any  # (free, people)
    sessions: Any  # (free, sessions, people)


class _Fixed(NamedTuple):
    stand_ins: StandIn  # (..., sessions, people)
    regressors: Any  # (weights, sessions, people)
    placing: Any  # (free, weights)
    spread: Any
    freedom: Any  # (free,), of the diagonal of the factor


def _root(factor: Any, xp: Any) -> Any:
    rows = xp.where(xp.eye(factor.shape[-1], dtype=bool), xp.exp(factor), factor)
    return rows / xp.sqrt((rows * rows).sum(axis=-1, keepdims=True))


def _log_likelihoods(fixed: _Fixed, point: _Point) -> Array:
    """One chain's, `(sessions, people)`, before their ceilings."""
    people = (
        point.people if point.factor is None else (_root(point.factor, jnp)[..., None] * point.people[None]).sum(axis=1)
    )
    positions = ((fixed.placing * point.weights[None])[..., None, None] * fixed.regressors[None]).sum(axis=1)
    positions += (fixed.spread * point.between[:, None] * people)[:, None]
    if point.within is not None:
        positions += fixed.spread * point.within[:, None, None] * point.sessions
    with jax.numpy_rank_promotion("allow"):
        return uncapped(fixed.stand_ins, positions, lambda x: -log_sigmoid(-x))


def _prior_slope(point: _Point, freedom: Any, xp: Any) -> _Point:
    slope = jax.tree.map(lambda x: -x, point)
    if point.factor is None:
        return slope
    diagonal = xp.eye(point.factor.shape[-1], dtype=bool)
    return slope._replace(factor=xp.where(diagonal, freedom[:, None] - xp.exp(2.0 * point.factor), slope.factor))


@partial(Program, effort=1)
def _leap(fixed: _Fixed, count: Any, steps: _Point, start: _Point, momentum: _Point) -> tuple[_Point, _Point, _Point]:
    """The last point, momentum and slope. Each coordinate has its own step, which is 0 if it may not move."""

    def one_chain(steps: _Point, start: _Point, momentum: _Point) -> Any:
        def advance(number: Any, carry: Any) -> Any:
            point, momentum, _ = carry
            shares = jnp.where(number > 0, 1.0, 0.0), jnp.where(number % count > 0, 1.0, 0.5)
            point = jax.tree.map(lambda x, step, p: x + shares[0] * step * p, point, steps, momentum)
            of_data = jax.grad(lambda x: _log_likelihoods(fixed, x).sum())(point)
            slope = jax.tree.map(jnp.add, of_data, _prior_slope(point, fixed.freedom, jnp))
            return point, jax.tree.map(lambda p, step, g: p + shares[1] * step * g, momentum, steps, slope), slope

        return lax.fori_loop(0, count + 1, advance, (start, momentum, momentum))

    return call_whole(jax.vmap(one_chain), steps, start, momentum)


def _by_chain(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *[1] * (like.ndim - 1))


def _squares(point: _Point) -> Any:
    return sum(np.sum(x.reshape(len(x), -1) ** 2, axis=1) for x in point if x is not None)


class Hamiltonian:
    """It learns its steps while `tuning`, and keeps them when the stand-ins are replaced."""

    leapfrogs: int

    def __init__(self, group: Group) -> None:
        self.group, layout, self._step = group, group.layout, 0.15
        self._freedom = len(layout.correlated) + 2.0 - np.cumsum(group.correlated)
        lower = np.tril(np.outer(group.correlated, group.correlated))
        self._moving = _Point(1.0, group.pooled, group.pooled, lower, 1.0, group.present.T)
        self._curvatures: Any = None

    def use(self, stand_ins: StandIn) -> None:
        """A stack `(..., sessions, people)`."""
        scaled = (self.group.regressors / np.sqrt(self.group.precisions)).T
        self._fixed = jax.device_put(
            _Fixed(stand_ins, scaled, self.group.placing.T, self.group.layout.spread, self._freedom)
        )
        self._program, self._data = None, jax.tree.leaves(self._fixed)

    def _point(self, state: State, rng: np.random.Generator) -> _Point:
        group, spread, sessions = self.group, self.group.layout.spread, self.group.layout.has_sessions
        people, factor = (state.deviations / np.where(state.between == 0, 1.0, state.between)[:, None]).mT, None
        if group.layout.correlated:
            people = np.linalg.solve(state.root, people)
            factor = (
                state.root * np.sqrt(rng.chisquare(len(group.layout.correlated) + 1, state.between.shape))[..., None]
            )
            factor[:, *np.diag_indices(len(group.pooled))] = np.log(np.einsum("cii->ci", factor))
        point = _Point(state.weights * np.sqrt(group.precisions), state.between / spread, None, factor, people, None)
        if not sessions:
            return point
        own = (state.positions - group.centres(state.weights) - state.deviations[:, :, None]) * group.present[..., None]
        return point._replace(
            within=state.within / spread, sessions=(own / state.within[:, None, None]).transpose(0, 3, 2, 1)
        )

    def _state(self, point: _Point, like: State) -> State:
        weights, spread = point.weights / np.sqrt(self.group.precisions), self.group.layout.spread
        root = like.root if point.factor is None else _root(point.factor, np)
        deviations = (root @ point.people).mT * (spread * point.between[:, None])
        positions, within = self.group.centres(weights) + deviations[:, :, None], like.within
        if point.within is not None:
            within = spread * point.within
            positions += within[:, None, None] * point.sessions.transpose(0, 3, 2, 1)
        return State(weights, spread * point.between, within, root, deviations, positions)

    def _log_prior(self, point: _Point, state: State) -> Any:
        total = self.group.beyond_normal(state.weights) - 0.5 * _squares(point)
        if point.factor is None:
            return total
        logs = np.einsum("cii->ci", point.factor)
        return total + np.sum(self._freedom * logs - 0.5 * np.exp(2.0 * logs) + 0.5 * logs**2, axis=1)

    def move(
        self, state: State, logs: np.ndarray, score: Any, tuning: float, rng: np.random.Generator
    ) -> tuple[State, np.ndarray]:
        """`logs` is `score` of the state's positions, before and after. `tuning` is how fast to learn, from 0 to 1."""
        start, chains = self._point(state, rng), len(logs)
        if self._curvatures is None:
            self._curvatures = [None if x is None else np.full(x.shape[1:], 1e4) for x in start]
        sizes = self._step * np.exp(rng.uniform(-1.0, 0.4, chains))
        parts = zip(start, self._moving, self._curvatures, strict=True)
        steps = _Point(*(x if x is None else _by_chain(sizes, x) * free / np.sqrt(bend) for x, free, bend in parts))
        momentum = _Point(*(x if x is None else rng.standard_normal(x.shape) for x in start))
        count = np.int32(self.leapfrogs)
        program = self._program = self._program or _leap.bound(self._fixed, count, steps, start, momentum)
        moved = program(*self._data, count, *(x for part in (steps, start, momentum) for x in part if x is not None))
        end, last_momentum, slope = (_Point(*(x if x is None else np.asarray(x) for x in part)) for part in moved)
        with np.errstate(all="ignore"):  # a trajectory that flies off is refused
            tried = self._state(end, state)
            tried_logs = score(tried.positions)
            gain = (tried_logs - logs).sum(axis=(1, 2)) + self._log_prior(end, tried) - self._log_prior(start, state)
            gain = np.nan_to_num(gain + 0.5 * (_squares(momentum) - _squares(last_momentum)), nan=-np.inf)
        taken = gain > -rng.exponential(size=chains)
        if tuning:
            self._step = np.clip(
                self._step * np.exp(2.0 * tuning * (np.exp(gain.clip(None, 0)).mean() - _ACCEPTANCE)), 1e-4, 1
            )
            # The mean squared slope is the mean curvature.
            for bend, own in zip(self._curvatures, slope, strict=True) if taken.any() else ():
                if bend is not None:
                    bend += tuning * (np.maximum(np.mean(own[taken] ** 2, axis=0), 1.0) - bend)
        kept = {name: np.where(_by_chain(taken, new), new, vars(state)[name]) for name, new in vars(tried).items()}
        return State(**kept), np.where(_by_chain(taken, logs), tried_logs, logs)
