"""One sweep of the gradient-free sampler, for one chain. Its random numbers come from outside."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from uhgf_jax._analyses.hierarchy.exact.normals import Guide, Levels, Sites, sweep_out, times
from uhgf_jax._analyses.hierarchy.exact.population import Population
from uhgf_jax.kernels._elementary import log


class State(NamedTuple):
    group: Array
    positions: Array
    own_terms: Array


class Leaps(NamedTuple):
    """Each subject's mixture of Student-t parts, which knows their other modes. Axes are (subjects, parts, ...)."""

    log_heights: Array
    means: Array
    inverse_roots: Array
    freedom: Array

    def log_density(self, positions: Array) -> Array:
        distances = jnp.sum(times(self.inverse_roots, positions[:, None] - self.means) ** 2, axis=2) / self.freedom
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
    people: Any = None  # (3, people, free), with sessions
    by_person: Any = None  # 1 if each person's series move together, in place of each alone


def _deviations(levels: Levels, positions: Array, noise: Noise, which: int) -> Array | None:
    """They are no part of the state: each move draws them afresh."""
    return None if noise.people is None else levels.given_positions(positions).placed(noise.people[which])


def _turned(before: Array, fresh: Array, turn: Array) -> tuple[Array, Array]:
    """A Crank-Nicolson step, from a short walk up to an independent draw, with its part of the acceptance ratio."""
    after = jnp.sqrt(1.0 - turn[:, None] ** 2) * before + turn[:, None] * fresh
    return after, 0.5 * jnp.sum(after**2 - before**2, axis=1)


def _propose_series(normal: Any, sites: Sites, leaps: Leaps, positions: Array, noise: Noise) -> tuple[Array, Array]:
    """A step about the guide, or a leap; with the log acceptance ratio, but for the series' own terms."""
    guide = Guide(normal, Sites(noise.trust[:, None, None] * sites.precisions, noise.trust[:, None] * sites.pulls))
    after, step = _turned(guide.standard(positions), noise.fresh, noise.turn)
    tried = jnp.where(noise.leaping[:, None] > 0, noise.fresh, guide.placed(after))
    gain = jnp.where(noise.leaping > 0, leaps.log_density(positions) - leaps.log_density(tried), step)
    return tried, gain + normal.log_density(tried) - normal.log_density(positions)


def _propose_people(levels: Levels, sites: Sites, positions: Array, deviations: Any, noise: Noise) -> tuple[Any, ...]:
    """The same for each person, who takes their series along. The ratio has parts of series and of people."""
    guide = levels.given_sites(sites)
    after, step = _turned(guide.standard(deviations), noise.people[2], noise.turn[: len(deviations)])
    moved = guide.placed(after)
    old, new = levels.series(deviations), levels.series(moved)
    tried = Guide(new, sites).placed(Guide(old, sites).standard(positions))
    of_people = step + levels.people.log_density(moved) - levels.people.log_density(deviations)
    return tried, new.log_density(tried) - old.log_density(positions), of_people


def _move_series(population: Population, sites: Sites, leaps: Leaps, state: State, noise: Noise) -> State:
    levels = Levels(population, state.group)
    deviations = _deviations(levels, state.positions, noise, 0)
    tried, gain = _propose_series(levels.series(deviations), sites, leaps, state.positions, noise)
    if deviations is not None:
        together, of_series, of_people = _propose_people(levels, sites, state.positions, deviations, noise)
        tried = jnp.where(noise.by_person > 0, together, tried)
    # At the start a series' density is not yet known, and the move that finds it stays in place.
    known = state.own_terms > -jnp.inf
    tried = jnp.where(known[:, None], tried, state.positions)
    own_terms = population.own_terms(tried)
    taken = gain + own_terms - state.own_terms > noise.subject_bars
    if deviations is not None:
        gain = of_people + population.by_person(of_series + own_terms - state.own_terms)
        taken = jnp.where(noise.by_person > 0, (gain > noise.subject_bars[: len(gain)])[population.person], taken)
    taken |= ~known
    return State(
        state.group, jnp.where(taken[:, None], tried, state.positions), jnp.where(taken, own_terms, state.own_terms)
    )


def _move_group(population: Population, state: State, noise: Noise) -> State:
    """Given the series: a Gibbs draw of the means and effects, then a walk of the SDs and correlations."""
    mean, log_sd, effects, *rest = population.structure.split(state.group)
    regressors, levels = population.regressors(), Levels(population, state.group)
    weights = jnp.concatenate([jnp.ones_like(mean), jnp.ones_like(effects) / population.spread**2])
    weighted = jnp.einsum("spk,pq->sqk", regressors, levels.series().precision)
    if population.structure.people:
        factors, pulls = levels.given_positions(state.positions).factors, levels.links[None, :, None] * regressors
        explained = factors @ factors.mT @ population.by_person(pulls)
        weighted -= levels.links[None, :, None] * explained[population.person]
    factor = sweep_out(jnp.einsum("sqk,sql->kl", weighted, regressors) + jnp.diag(weights))
    drawn = factor @ (factor.T @ jnp.einsum("sqk,sq->k", weighted, state.positions) + noise.linear)
    tried = jnp.concatenate([drawn[: len(mean)], log_sd, drawn[len(mean) :], *rest])
    # The draw took the means' priors to be standard normal. If they are, this always accepts.
    gain = population.log_prior(tried) - population.log_prior(state.group)
    gain += 0.5 * jnp.sum(weights * (drawn**2 - jnp.concatenate([mean, effects]) ** 2))
    group = jnp.where(gain > noise.bars[0], tried, state.group)
    tried = group + noise.centred_step
    new, old = (population.log_prior(x) + Levels(population, x).log_marginal(state.positions) for x in (tried, group))
    return state._replace(group=jnp.where(new - old > noise.bars[1], tried, group))


def _propose_jointly(population: Population, sites: Sites, state: State, noise: Noise) -> tuple[Array, Array, Array]:
    """The group walks, and takes along people and series as far as their data let them go (Yu & Meng 2011)."""
    # It walks in the SDs and not their logs, since a cliff bounds the mean plus some SDs: a straight line.
    sds = population.structure.is_sd
    growth = jnp.where(sds, jnp.log1p(noise.joint_step * jnp.exp(-state.group)), 0.0)  # NaN, and refused, below 0
    group = state.group + jnp.where(sds, growth, noise.joint_step)
    old, new = Levels(population, state.group), Levels(population, group)
    gain = population.log_prior(group) - population.log_prior(state.group) - jnp.sum(growth)
    moved = deviations = _deviations(old, state.positions, noise, 1)
    if deviations is not None:
        before, after = old.given_sites(sites), new.given_sites(sites)
        moved, gain = after.placed(before.standard(deviations)), gain + after.log_volume - before.log_volume
    before, after = Guide(old.series(deviations), sites), Guide(new.series(moved), sites)
    positions = after.placed(before.standard(state.positions))
    gain += new.log_density(positions, moved) - old.log_density(state.positions, deviations)
    return group, positions, gain + after.log_volume - before.log_volume


def sweep(population: Population, sites: Sites, leaps: Leaps, state: State, noise: Noise) -> tuple[State, Any]:
    """The next state, and whether the joint move was accepted."""
    state = _move_group(population, _move_series(population, sites, leaps, state, noise), noise)
    group, positions, gain = _propose_jointly(population, sites, state, noise)
    tried = State(group, positions, population.own_terms(positions))
    taken = gain + jnp.sum(tried.own_terms - state.own_terms) > noise.bars[2]
    return State(*(jnp.where(taken, new, old) for new, old in zip(tried, state, strict=True))), taken
