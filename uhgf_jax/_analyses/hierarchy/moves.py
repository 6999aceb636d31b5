"""One sweep of the gradient-free sampler, for one chain. Its random numbers come from outside.

Each subject's likelihood has a rough Gaussian stand-in, its *site*. Sites only shape the proposals: every move
is accepted or refused by the true density.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from uhgf_jax._analyses.hierarchy.population import Population
from uhgf_jax.kernels._elementary import log


class State(NamedTuple):
    group: Array
    positions: Array
    own_terms: Array


class Sites(NamedTuple):
    precisions: Any  # (subjects, free, free)
    pulls: Any  # (subjects, free): precision times mean


class Leaps(NamedTuple):
    """Each subject's mixture of Student-t parts, which knows their other modes. Axes are (subjects, parts, ...)."""

    log_heights: Array
    means: Array
    inverse_roots: Array
    freedom: Array

    def log_density(self, positions: Array) -> Array:
        distances = jnp.sum(_times(self.inverse_roots, positions[:, None] - self.means) ** 2, axis=2) / self.freedom
        return logsumexp(self.log_heights - 0.5 * (self.freedom + positions.shape[1]) * log(1.0 + distances), axis=1)


class Noise(NamedTuple):
    """What one sweep draws. `bars` are the logs of uniform numbers, which acceptance ratios must exceed."""

    trust: Any  # (subjects,): the weight of the site
    turn: Any  # (subjects,): the share of a fresh draw in the proposal
    fresh: Any  # (subjects, free)
    leaping: Any  # (subjects,): 1 where `fresh` is a draw from the subject's mixture, to be proposed as it is
    subject_bars: Any
    linear: Any  # (means + effects,)
    centred_step: Any
    joint_step: Any
    bars: Any  # (3,)


def _times(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def _sweep_out(precision: Array) -> Array:
    """U with U' precision U = 1, upper triangular. LAPACK takes far longer over many small matrices."""
    size = precision.shape[-1]
    factor = jnp.broadcast_to(jnp.eye(size, dtype=precision.dtype), precision.shape)
    for column in range(size):
        row = precision[..., column, :] * lax.rsqrt(precision[..., column, column])[..., None]
        unit = factor[..., column] / row[..., column, None]
        factor = jnp.where(
            jnp.arange(size) == column,
            unit[..., None],
            factor - unit[..., None] * row[..., None, :] * (jnp.arange(size) > column),
        )
        precision = precision - row[..., :, None] * row[..., None, :]
    return factor


class _Normal(NamedTuple):
    """The group's distribution of its subjects."""

    centres: Array
    precision: Array
    log_volume: Array

    @classmethod
    def of(cls, population: Population, group: Array) -> "_Normal":
        root = population.root(group)
        inverse = _sweep_out(root @ root.T) if population.structure.correlated else jnp.diag(1.0 / jnp.diag(root))
        return cls(population.centres(group), inverse @ inverse.T, jnp.sum(jnp.log(jnp.diag(root))))

    def log_density(self, positions: Array) -> Array:
        apart = positions - self.centres
        return -0.5 * jnp.sum(apart * (apart @ self.precision), axis=1) - self.log_volume


class _Guide:
    """Each subject's conditional posterior, if their site were right, as a map from standard normal values."""

    def __init__(self, normal: _Normal, sites: Sites, trust: Array) -> None:
        self.precisions = normal.precision[None] + trust[:, None, None] * sites.precisions
        self.factors = _sweep_out(self.precisions)
        pulls = normal.centres @ normal.precision + trust[:, None] * sites.pulls
        self.means = _times(self.factors, _times(self.factors.mT, pulls))
        self.log_volume = jnp.sum(jnp.log(jnp.diagonal(self.factors, axis1=1, axis2=2)))

    def standard(self, positions: Array) -> Array:
        return _times(self.factors.mT, _times(self.precisions, positions - self.means))

    def placed(self, standard: Array) -> Array:
        return self.means + _times(self.factors, standard)


def _propose_subjects(
    population: Population, sites: Sites, leaps: Leaps, state: State, noise: Noise
) -> tuple[Array, Array]:
    """A Crank-Nicolson step about the guide, from a short walk up to an independent draw; or a leap.

    It comes with the log acceptance ratio, but for the subjects' own terms.
    """
    normal = _Normal.of(population, state.group)
    guide = _Guide(normal, sites, noise.trust)
    before, turn = guide.standard(state.positions), noise.turn[:, None]
    after = jnp.sqrt(1.0 - turn**2) * before + turn * noise.fresh
    positions = jnp.where(noise.leaping[:, None] > 0, noise.fresh, guide.placed(after))
    # At the start a subject's density is not yet known, and the move that finds it stays in place.
    positions = jnp.where(state.own_terms[:, None] > -jnp.inf, positions, state.positions)
    leap = leaps.log_density(state.positions) - leaps.log_density(positions)
    gain = normal.log_density(positions) - normal.log_density(state.positions)
    return positions, gain + jnp.where(noise.leaping > 0, leap, 0.5 * jnp.sum(after**2 - before**2, axis=1))


def _group_density(population: Population, group: Array, positions: Array) -> Array:
    return population.log_prior(group) + jnp.sum(_Normal.of(population, group).log_density(positions))


def _move_group(population: Population, state: State, noise: Noise) -> State:
    """Given the subjects: a Gibbs draw of the means and effects, then a walk of the SDs and correlations."""
    mean, log_sd, effects, angles = population.structure.split(state.group)
    regressors, precision = population.regressors(), _Normal.of(population, state.group).precision
    weights = jnp.concatenate([jnp.ones_like(mean), jnp.ones_like(effects) / population.spread**2])
    weighted = jnp.einsum("spk,pq->sqk", regressors, precision)
    factor = _sweep_out(jnp.einsum("sqk,sql->kl", weighted, regressors) + jnp.diag(weights))
    drawn = factor @ (factor.T @ jnp.einsum("sqk,sq->k", weighted, state.positions) + noise.linear)
    tried = jnp.concatenate([drawn[: len(mean)], log_sd, drawn[len(mean) :], angles])
    # The draw took the means' priors to be standard normal. If they are, this always accepts.
    gain = population.log_prior(tried) - population.log_prior(state.group)
    gain += 0.5 * jnp.sum(weights * (drawn**2 - jnp.concatenate([mean, effects]) ** 2))
    group = jnp.where(gain > noise.bars[0], tried, state.group)
    tried = group + noise.centred_step
    gain = _group_density(population, tried, state.positions) - _group_density(population, group, state.positions)
    return state._replace(group=jnp.where(gain > noise.bars[1], tried, group))


def _propose_jointly(population: Population, sites: Sites, state: State, noise: Noise) -> tuple[Array, Array, Array]:
    """The group walks, and takes along its subjects as far as their data let them go (Yu & Meng 2011)."""
    # It walks in the SDs and not their logs, since a cliff bounds the mean plus some SDs: a straight line.
    sds, trust = np.repeat([False, True, False, False], population.structure.sizes), jnp.ones_like(noise.trust)
    growth = jnp.where(sds, jnp.log1p(noise.joint_step * jnp.exp(-state.group)), 0.0)  # NaN, and refused, below 0
    group = state.group + jnp.where(sds, growth, noise.joint_step)
    before, after = (_Guide(_Normal.of(population, each), sites, trust) for each in (state.group, group))
    positions = after.placed(before.standard(state.positions))
    gain = _group_density(population, group, positions) - _group_density(population, state.group, state.positions)
    return group, positions, gain + after.log_volume - before.log_volume - jnp.sum(growth)


def sweep(population: Population, sites: Sites, leaps: Leaps, state: State, noise: Noise) -> tuple[State, Any]:
    """The next state, and whether the joint move was accepted."""
    positions, gain = _propose_subjects(population, sites, leaps, state, noise)
    own_terms = population.own_terms(positions)
    taken = gain + own_terms - state.own_terms > noise.subject_bars
    kept = jnp.where(taken[:, None], positions, state.positions), jnp.where(taken, own_terms, state.own_terms)
    state = _move_group(population, State(state.group, *kept), noise)
    group, positions, gain = _propose_jointly(population, sites, state, noise)
    tried = State(group, positions, population.own_terms(positions))
    taken = gain + jnp.sum(tried.own_terms - state.own_terms) > noise.bars[2]
    return State(*(jnp.where(taken, new, old) for new, old in zip(tried, state, strict=True))), taken
