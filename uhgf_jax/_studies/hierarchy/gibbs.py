"""Runs and tunes the gradient-free sampler. Each core moves its chains, with all their subjects, as one batch."""

from collections.abc import Sequence
from functools import partial
from threading import Event
from typing import Any

import jax
import numpy as np
from jax import lax

from uhgf_jax._inference.exploration import Mass
from uhgf_jax._inference.nuts.chains import Schedule
from uhgf_jax._messages import progress_bar
from uhgf_jax._runtime.programs import Program
from uhgf_jax._runtime.threads import thread_map, worker_count
from uhgf_jax._studies.hierarchy.moves import Noise, Sites, State, sweep
from uhgf_jax._studies.hierarchy.population import Population

# Draws between returns to Python, which tunes, moves the progress bar and notices Ctrl-C.
_STRETCH = 25
_ACCEPTANCE = 0.3


def _sites(masses: Sequence[Mass]) -> Sites:
    """Each subject's own posterior, with the standard normal that stands for its prior divided out."""
    widths, axes = np.linalg.eigh([mass.covariance for mass in masses])
    precisions = np.maximum(1.0 / widths - 1.0, 0.0)
    pulls = (precisions + np.minimum(precisions, 1.0)) * np.einsum("spk,sp->sk", axes, [mass.mean for mass in masses])
    return Sites((axes * precisions[:, None]) @ axes.transpose(0, 2, 1), np.einsum("spk,sk->sp", axes, pulls))


class _Chain:
    """One chain's random numbers, and the steps that it has learnt in warm-up."""

    def __init__(self, population: Population, rng: np.random.Generator) -> None:
        self.rng, self.shape, self.structure = rng, population.targets.scale.shape, population.structure
        pooled, pairs = self.structure.pooled, self.structure.sizes[3]
        # A joint move changes one parameter's mean, SD and effects, or the correlations.
        self.owners = np.array([*pooled, *pooled, *self.structure.affected, *[-1] * pairs])
        self.blocks = np.unique(self.owners)
        self.roots = np.tile(0.1 * np.eye(len(self.owners)), (len(self.blocks), 1, 1))
        self.roots *= (self.owners == self.blocks[:, None])[:, :, None]
        self.sizes, self.needs = np.ones((2, len(self.blocks)))
        self.sweeps = 3 + 3 * self.shape[1]

    def noise(self) -> Noise:
        rng, lead, (subjects, size) = self.rng, (_STRETCH, self.sweeps), self.shape
        means, _, effects, pairs = self.structure.sizes
        self.moved = rng.choice(len(self.blocks), lead, p=self.needs / self.needs.sum())
        scale = self.sizes[self.moved] * np.exp(rng.uniform(-0.7, 0.7, lead))
        joint = np.einsum("dsij,dsj->dsi", self.roots[self.moved], rng.standard_normal((*lead, len(self.owners))))
        # Given the subjects, a log SD is known to about 1 / sqrt(2 subjects).
        walking = np.repeat([0.0, 1.0, 0.0, 1.0], self.structure.sizes) * 1.6 / np.sqrt(subjects * (means + pairs))
        return Noise(
            trust=rng.choice([0.0, 0.3, 1.0, 1.0], (*lead, subjects)),
            turn=np.minimum(np.exp(rng.uniform(-2.0, 1.0, (*lead, subjects))), 1.0),
            fresh=rng.standard_normal((*lead, subjects, size)),
            subject_bars=-rng.exponential(size=(*lead, subjects)),
            linear=rng.standard_normal((*lead, means + effects)),
            centred_step=walking * rng.standard_normal((*lead, len(walking))),
            joint_step=scale[..., None] * joint,
            bars=-rng.exponential(size=(*lead, 3)),
        )

    def tune(self, taken: np.ndarray, groups: np.ndarray) -> None:
        """From the last stretch's joint moves, and the later half of the draws so far."""
        recent, sds = (
            groups[len(groups) // 2 :].astype(float),
            np.repeat([False, True, False, False], self.structure.sizes),
        )
        recent[:, sds] = np.exp(recent[:, sds])
        covariance = np.cov(recent.T)
        # Most joint moves go to whatever the other moves leave slowest.
        slowness = (np.diag(covariance) + 1e-12) / (np.mean(np.diff(recent, axis=0) ** 2, axis=0) + 1e-12)
        for at, block in enumerate(self.blocks):
            if (own := self.moved == at).any():
                self.sizes[at] *= np.exp(2.0 * (taken[own].mean() - _ACCEPTANCE))
            self.needs[at] = slowness[self.owners == block].max() ** 2
            inside = np.ix_(*[self.owners == block] * 2)
            root = np.linalg.cholesky(covariance[inside] + np.diag(0.05 * np.diag(covariance[inside]) + 1e-10))
            # Only the shape is taken over: the size follows the acceptance.
            self.roots[at][inside] = root * 0.1 / np.exp(np.log(np.diag(root)).mean())


@Program
def _stretch(population: Population, sites: Sites, states: State, noise: Noise) -> tuple[State, Any]:
    def draw(state: State, noise: Noise) -> tuple[State, Any]:
        state, taken = lax.scan(partial(sweep, population, sites), state, noise)
        return state, (state.group, state.positions, taken)

    return jax.vmap(partial(lax.scan, draw))(states, noise)


def run_gibbs(
    population: Population, masses: Sequence[Mass], starts: Sequence[State], schedule: Schedule, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The group's draws, `(chains, draws, group)`, and the subjects', `(chains, draws, subjects, free)`."""
    dtype, total, stopped = population.design.dtype, schedule.warmup + schedule.draws, Event()

    def stacked(trees: Sequence[Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.array(leaves, dtype), *trees)

    shared = jax.device_put((population, jax.tree.map(partial(np.asarray, dtype=dtype), _sites(masses))))

    def run(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chains = [_Chain(population, np.random.default_rng([schedule.seed, number])) for number in numbers]
        states, groups, positions = stacked([starts[number] for number in numbers]), [], []
        for done in range(0, total, _STRETCH):
            if stopped.is_set():
                raise InterruptedError
            states, drawn = jax.device_get(_stretch(*shared, states, stacked([chain.noise() for chain in chains])))
            groups.append(drawn[0])
            positions.append(drawn[1])
            if done + _STRETCH <= schedule.warmup:
                for chain, taken, so_far in zip(chains, drawn[2], np.concatenate(groups, axis=1), strict=True):
                    chain.tune(taken, so_far)
            bar.update(len(chains) * min(_STRETCH, total - done))
        kept = slice(schedule.warmup, total)
        return np.concatenate(groups, axis=1)[:, kept], np.concatenate(positions, axis=1)[:, kept]

    # Equal shares, so that they are one program.
    workers = max(count for count in range(1, worker_count() + 1) if schedule.chains % count == 0)
    shares = np.split(np.arange(schedule.chains), workers)
    with progress_bar("Gibbs", schedule.chains * total, "draw", progress) as bar:
        groups, positions = zip(*thread_map(run, shares, stopped.set), strict=True)
    return np.concatenate(groups), np.concatenate(positions)
