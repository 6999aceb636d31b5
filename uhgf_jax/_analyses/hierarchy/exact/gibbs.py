"""Runs and tunes the gradient-free sampler. Each core moves its chains, with all their subjects, as one batch."""

from collections.abc import Sequence
from functools import partial
from threading import Event
from typing import Any

import jax
import numpy as np
from jax import lax

from uhgf_jax._analyses.hierarchy.exact.moves import Leaps, Noise, State, sweep
from uhgf_jax._analyses.hierarchy.exact.normals import Sites
from uhgf_jax._analyses.hierarchy.exact.population import Population
from uhgf_jax._analyses.hierarchy.exact.survey import Survey, leaps_of, sites_of
from uhgf_jax._inference.importance.mixture import Mixture
from uhgf_jax._inference.nuts.chains import Schedule
from uhgf_jax._progress import Progress
from uhgf_jax._runtime.programs import Program
from uhgf_jax._runtime.threads import thread_map, worker_count

# Draws between returns to Python, which tunes, moves the progress bar and notices Ctrl-C.
_STRETCH = 25
_ACCEPTANCE, _LEAPING, _BY_PERSON = 0.3, 0.5, 0.25


class _Chain:
    """One chain's random numbers, and the steps that it has learnt in warm-up."""

    def __init__(self, population: Population, rng: np.random.Generator) -> None:
        self.rng, self.shape, self.structure = rng, population.targets.scale.shape, population.structure
        pooled, (*_, pairs, within) = self.structure.pooled, self.structure.sizes
        # A joint move changes one parameter's mean, SD and effects, or the correlations.
        self.owners = np.array([*pooled, *pooled, *self.structure.affected, *[-1] * pairs, *pooled[:within]])
        self.blocks = np.unique(self.owners)
        self.roots = np.tile(0.1 * np.eye(len(self.owners)), (len(self.blocks), 1, 1))
        self.roots *= (self.owners == self.blocks[:, None])[:, :, None]
        self.sizes, self.needs = np.ones((2, len(self.blocks)))
        self.sweeps = 3 + 3 * self.shape[1]

    def noise(self, mixtures: Sequence[Mixture]) -> Noise:
        rng, lead, (subjects, size) = self.rng, (_STRETCH, self.sweeps), self.shape
        (means, _, effects, pairs, within), people = self.structure.sizes, self.structure.people
        self.moved = rng.choice(len(self.blocks), lead, p=self.needs / self.needs.sum())
        scale = self.sizes[self.moved] * np.exp(rng.uniform(-0.7, 0.7, lead))
        joint = np.einsum("dsij,dsj->dsi", self.roots[self.moved], rng.standard_normal((*lead, len(self.owners))))
        # Given the subjects, a log SD is known to about 1 / sqrt(2 subjects).
        between, rest = (people or subjects) ** -0.5, (subjects - people) ** -0.5
        walking = (
            np.repeat([0.0, between, 0.0, between, rest], self.structure.sizes) * 1.6 / np.sqrt(means + pairs + within)
        )
        leaping, fresh = rng.random((*lead, subjects)) < _LEAPING, rng.standard_normal((*lead, subjects, size))
        for subject, mixture in enumerate(mixtures):
            fresh[leaping[..., subject], subject] = mixture.draw(leaping[..., subject].sum(), rng).T
        return Noise(
            trust=rng.choice([0.0, 0.3, 1.0, 1.0], (*lead, subjects)),
            turn=np.minimum(np.exp(rng.uniform(-2.0, 1.0, (*lead, subjects))), 1.0),
            fresh=fresh,
            leaping=leaping,
            subject_bars=-rng.exponential(size=(*lead, subjects)),
            linear=rng.standard_normal((*lead, means + effects)),
            centred_step=walking * rng.standard_normal((*lead, len(walking))),
            joint_step=scale[..., None] * joint,
            bars=-rng.exponential(size=(*lead, 3)),
            people=rng.standard_normal((*lead, 3, people, size)) if people else None,
            by_person=rng.random(lead) < _BY_PERSON if people else None,
        )

    def tune(self, taken: np.ndarray, groups: np.ndarray) -> None:
        """From the last stretch's joint moves, and the later half of the draws so far."""
        recent, sds = groups[len(groups) // 2 :].astype(float), self.structure.is_sd
        recent[:, sds] = np.exp(recent[:, sds])
        covariance = np.cov(recent.T)
        # Most joint moves go to whatever the other moves leave slowest.
        slowness = (np.diag(covariance) + 1e-12) / (np.mean(np.diff(recent, axis=0) ** 2, axis=0) + 1e-12)
        for at, block in enumerate(self.blocks):
            if (own := self.moved == at).any():
                self.sizes[at] *= np.exp(3.0 * (taken[own].mean() - _ACCEPTANCE))
            self.needs[at] = slowness[self.owners == block].max() ** 2
            inside = np.ix_(*[self.owners == block] * 2)
            root = np.linalg.cholesky(covariance[inside] + np.diag(0.05 * np.diag(covariance[inside]) + 1e-10))
            # Only the shape is taken over: the size follows the acceptance.
            self.roots[at][inside] = root * 0.1 / np.exp(np.log(np.diag(root)).mean())


@partial(Program, effort=1)
def _stretch(population: Population, sites: Sites, leaps: Leaps, states: State, noise: Noise) -> tuple[State, Any]:
    def draw(state: State, noise: Noise) -> tuple[State, Any]:
        state, taken = lax.scan(partial(sweep, population, sites, leaps), state, noise)
        return state, (state.group, state.positions, taken)

    return jax.vmap(partial(lax.scan, draw))(states, noise)


def _stacked(trees: Sequence[Any], dtype: Any) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves, dtype), *trees)


def _shares(chains: int) -> list[np.ndarray]:
    """Each worker's chains. The shares are equal, so that they are one program."""
    return np.split(np.arange(chains), max(count for count in range(1, worker_count() + 1) if chains % count == 0))


def compile_gibbs(population: Population, chains: int) -> None:
    """From shapes alone, so that it need not wait for the survey."""
    (subjects, size), dtype = population.targets.scale.shape, population.design.dtype
    mixtures, positions = [Mixture.wide(size)] * subjects, np.zeros((subjects, size))
    guides = Sites(np.zeros((subjects, size, size)), positions), leaps_of(mixtures)
    state = State(np.zeros(sum(population.structure.sizes)), positions, positions[:, 0])  # type: ignore[arg-type]
    moving = [(state, _Chain(population, np.random.default_rng(0)).noise(mixtures))] * len(_shares(chains)[0])
    _stretch.bound(population, *jax.tree.map(partial(np.asarray, dtype=dtype), guides), *_stacked(moving, dtype))


def run_gibbs(
    population: Population, surveys: Sequence[Survey], starts: Sequence[State], schedule: Schedule, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The group's draws, `(chains, draws, group)`, and the subjects', `(chains, draws, subjects, free)`."""
    # Warm-up's draws are not kept, so they need not be as far apart: three of them share one draw's sweeps.
    warmup = -(-schedule.warmup // (3 * _STRETCH)) * _STRETCH
    dtype, total, stopped = population.design.dtype, warmup + schedule.draws, Event()

    def placed(tree: Any) -> Any:
        return jax.device_put(jax.tree.map(partial(np.asarray, dtype=dtype), tree))

    shared = jax.device_put(population), placed(sites_of([one.mass for one in surveys]))
    states, rng = _stacked(starts, dtype), np.random.default_rng(schedule.seed)
    chains = [
        _Chain(population, np.random.default_rng([schedule.seed, 2, number])) for number in range(schedule.chains)
    ]
    length = -(-total // _STRETCH) * _STRETCH
    groups, positions = (np.empty((len(x), length, *x.shape[1:]), dtype) for x in states[:2])

    def run(span: range, mixtures: list[Mixture], rows: np.ndarray) -> None:
        leaps = placed(leaps_of(mixtures))
        for done in span:
            if stopped.is_set():
                return
            noise, end = _stacked([chains[row].noise(mixtures) for row in rows], dtype), done + _STRETCH
            last, drawn = jax.device_get(_stretch(*shared, leaps, State(*(x[rows] for x in states)), noise))
            groups[rows, done:end], positions[rows, done:end], taken = drawn
            for whole, part in zip(states, last, strict=True):
                whole[rows] = part
            for row, own in zip(rows, taken, strict=True) if end <= warmup else ():
                chains[row].tune(own, groups[row, :end])
            bar.update(len(rows) * min(_STRETCH, total - done))

    turn = warmup // (3 * _STRETCH) * _STRETCH
    with Progress("Gibbs", schedule.chains * total, "draw", progress) as bar:
        for first, last in ((0, turn), (turn, length))[not turn :]:
            visited = positions[:, first // 2 : first].reshape(-1, positions.shape[3]) if first else None
            mixtures = [one.mixture(visited, rng) for one in surveys]
            thread_map(partial(run, range(first, last, _STRETCH), mixtures), _shares(schedule.chains), stopped.set)
    return groups[:, warmup:total], positions[:, warmup:total]
