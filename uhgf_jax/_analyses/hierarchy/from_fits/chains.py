"""The sampler of `fit_group`. It never runs the filter, and each run goes on from where the last one ended."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from uhgf_jax._analyses.hierarchy.from_fits.centred import Group, State
from uhgf_jax._analyses.hierarchy.from_fits.hamiltonian import Hamiltonian
from uhgf_jax._analyses.hierarchy.from_fits.jumps import jumped
from uhgf_jax._analyses.hierarchy.from_fits.series import Series
from uhgf_jax._analyses.hierarchy.from_fits.stand_ins import StandIn, log_likelihood
from uhgf_jax._analyses.hierarchy.layout import GroupDraws
from uhgf_jax._inference.diagnostics import summarise
from uhgf_jax._inference.nuts.chains import Schedule
from uhgf_jax._progress import Progress
from uhgf_jax._runtime import threads

_JUMPS, _LEAPFROGS, _THINNINGS = 2, 24, (2, 4, 6)
# Effective draws as a share of all: enough, and so many that a sweep can do half as much.
_ENOUGH, _PLENTY = 0.125, 0.4


def lanes_for(chains: int, series: int) -> int:
    """A sweep of few series costs little more for more chains. So each chain is several shorter ones, end to end."""
    return chains * (int(np.clip(100 // series, 1, 4)) if threads.is_on_cpu() else 4)


class Chains:
    """Until it is given series, their positions stay where they started, as point estimates do.

    `starts` is `(lanes, series, free)`, and draws are `(lanes, draws, ...)` until they are `folded`.
    """

    def __init__(self, group: Group, starts: np.ndarray, schedule: Schedule, progress: bool) -> None:
        self.group, self._schedule, self._progress = group, schedule, progress
        self._rng, self._state = np.random.default_rng([schedule.seed, 0]), group.first_state(starts)
        self._hamiltonian, self._lanes = Hamiltonian(group), len(starts)
        self._stand_ins: StandIn | None = None

    def _stacked(self, each: Sequence[Any]) -> Any:
        """With last axes of sessions and people. A spare place has a copy of any series."""
        tables = (np.array(field)[self.group.rows] for field in zip(*each, strict=True))
        return type(each[0])(*(np.ascontiguousarray(np.moveaxis(table, (1, 0), (-2, -1))) for table in tables))

    def use(self, series: Sequence[Series]) -> None:
        stack = StandIn(*(field * self.group.present.T for field in self._stacked([one.stand_in for one in series])))
        self._stand_ins, self._proposal = stack, self._stacked([one.shape.proposal for one in series])
        self._hamiltonian.use(stack)
        self._thinnings, self._jumps, self._hamiltonian.leapfrogs = list(_THINNINGS), _JUMPS, _LEAPFROGS
        self._logs = self._score(self._state.positions)

    def _score(self, positions: np.ndarray) -> np.ndarray:
        """`(lanes, people, sessions)`."""
        assert self._stand_ins is not None
        return log_likelihood(self._stand_ins, np.ascontiguousarray(positions.transpose(3, 0, 2, 1))).mT

    def _jump(self, stand_ins: StandIn) -> None:
        state, centres = self._state, self.group.centres(self._state.weights)
        normal = centres, state.between[..., None] * state.root
        if self.group.layout.has_sessions:
            normal = centres + state.deviations[:, :, None], state.within[..., None] * np.eye(len(self.group.pooled))
        state.positions, self._logs = jumped(
            stand_ins, self._proposal, (state.positions, self._logs), normal, self._rng
        )

    def _sweep(self, tuning: float) -> None:
        if self._stand_ins is None:
            self.group.move(self._state, self._rng)
            return
        for _ in range(self._jumps):
            self._jump(self._stand_ins)
            self.group.move(self._state, self._rng)
        self._state, self._logs = self._hamiltonian.move(self._state, self._logs, self._score, tuning, self._rng)

    def run(self, warmup: int, draws: int, every: int = 1) -> State:
        """`draws` is their number in all lanes together."""
        length = max(-(-draws // self._lanes), 8)
        kept: dict[str, Any] = {x: np.empty((len(y), length, *y.shape[1:])) for x, y in vars(self._state).items()}
        with Progress("Group", warmup + length * every, "sweep", self._progress) as bar:
            for sweep in range(warmup):
                self._sweep(max(0.3 * (1.0 + sweep / 30.0) ** -2.0, 0.02))
                bar.update()
            for draw in range(length):
                for _ in range(every):
                    self._sweep(0.0)
                for name, values in vars(self._state).items():
                    kept[name][:, draw] = values
                bar.update(every)
        return State(**kept)

    def completed(self, drawn: State, every: int = 1) -> State:
        """With as many draws as were asked for."""
        if (more := self._schedule.chains * self._schedule.draws - drawn.between[..., 0].size) <= 0:
            return drawn
        later = vars(self.run(0, more, every))
        return State(**{name: np.concatenate([values, later[name]], axis=1) for name, values in vars(drawn).items()})

    def longer(self, drawn: State) -> State:
        """Completed; or if they are worth too little, every other one and then more, further apart; or the same."""
        _, sds, errors = summarised(self.group, drawn)
        size = drawn.between[..., 0].size
        share = np.min(sds / errors) ** 2 / size
        if size < self._schedule.chains * self._schedule.draws:
            if share > _PLENTY:
                self._jumps, self._hamiltonian.leapfrogs = _JUMPS // 2, _LEAPFROGS // 2
            return self.completed(drawn)
        if not self._thinnings or share > _ENOUGH:
            return drawn
        # Where two parameters trade off, only a long trajectory gets along the ridge.
        self._jumps, self._hamiltonian.leapfrogs = _JUMPS, _LEAPFROGS * (every := self._thinnings.pop(0))
        return self.completed(State(**{name: values[:, ::2] for name, values in vars(drawn).items()}), every)

    def folded(self, drawn: State) -> State:
        chains = self._schedule.chains
        kept = np.linspace(0, drawn.between[..., 0].size // chains - 1, self._schedule.draws).round().astype(int)
        return State(**{name: x.reshape(chains, -1, *x.shape[2:]).take(kept, 1) for name, x in vars(drawn).items()})


def group_draws(group: Group, drawn: State) -> GroupDraws:
    means, effects = np.split(drawn.weights, [group.pooled.sum()], axis=-1)
    root = np.sign(drawn.between)[..., None] * drawn.root
    between, within = (np.abs(sds[..., group.pooled]) for sds in (drawn.between, drawn.within))
    return GroupDraws(means, between, within, effects, root @ root.mT)


def summarised(group: Group, drawn: State) -> np.ndarray:
    """Rows of the group's means, SDs and Monte Carlo errors."""
    *vectors, correlations = group_draws(group, drawn)
    quantities = np.concatenate([*vectors, correlations[..., *np.triu_indices(len(group.pooled), 1)]], axis=-1)
    found = [summarise(x) for x in np.moveaxis(quantities, -1, 0) if np.ptp(x)]
    return np.transpose([(x["mean"], x["sd"], x["sd"] / np.sqrt(x["ess"])) for x in found])
