"""The normal distributions that the gradient-free sampler's moves are made of.

Each series' likelihood has a rough Gaussian stand-in, its *site*. Sites only shape the proposals: every move is
accepted or refused by the true density.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from uhgf_jax._analyses.hierarchy.exact.population import Population


class Sites(NamedTuple):
    precisions: Any  # (subjects, free, free)
    pulls: Any  # (subjects, free): precision times mean


def times(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def sweep_out(precision: Array) -> Array:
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


class Normal(NamedTuple):
    """Of some rows, which share a precision."""

    centres: Array
    precision: Array
    log_volume: Array

    @classmethod
    def of(cls, centres: Array, root: Array, correlated: bool) -> "Normal":
        inverse = sweep_out(root @ root.T) if correlated else jnp.diag(1.0 / jnp.diag(root))
        return cls(centres, inverse @ inverse.T, jnp.sum(jnp.log(jnp.diag(root))))

    def log_density(self, positions: Array) -> Array:
        apart = positions - self.centres
        return -0.5 * jnp.sum(apart * (apart @ self.precision), axis=1) - self.log_volume


class Guide:
    """Each row's conditional posterior, if its site were right, as a map from standard normal values."""

    def __init__(self, normal: Normal, sites: Sites) -> None:
        self.precisions = normal.precision[None] + sites.precisions
        self.factors = sweep_out(self.precisions)
        self.means = times(self.factors, times(self.factors.mT, normal.centres @ normal.precision + sites.pulls))
        self.log_volume = jnp.sum(jnp.log(jnp.diagonal(self.factors, axis1=1, axis2=2)))

    def standard(self, positions: Array) -> Array:
        return times(self.factors.mT, times(self.precisions, positions - self.means))

    def placed(self, standard: Array) -> Array:
        return self.means + times(self.factors, standard)


class Levels:
    """What one group vector says of series and of people. Without sessions, people's `deviations` are None.

    In a column that is not pooled a deviation is standard normal, and moves nothing.
    """

    def __init__(self, population: Population, group: Array) -> None:
        self.population, structure = population, population.structure
        centres, root, correlated = population.centres(group), population.root(group), bool(structure.correlated)
        self._series = Normal.of(centres, root, correlated)
        if structure.people:
            self.people = self._series._replace(centres=jnp.zeros((structure.people, len(root)), root.dtype))
            self._series = Normal.of(centres, jnp.diag(population.within(group)), False)
            self.links = jnp.diag(self._series.precision) * population.is_pooled

    def series(self, deviations: Array | None = None) -> Normal:
        if deviations is None:
            return self._series
        return self._series._replace(centres=self._series.centres + self.population.shared(deviations))

    def given_positions(self, positions: Array) -> Guide:
        """The deviations' exact posterior."""
        precisions = jnp.broadcast_to(jnp.diag(self.links), (len(positions), *self._series.precision.shape))
        sites = precisions, self.links[None] * (positions - self._series.centres)
        return Guide(self.people, Sites(*map(self.population.by_person, sites)))

    def given_sites(self, sites: Sites) -> Guide:
        """The deviations' posterior with the positions integrated out, if the sites were right."""
        guide = Guide(self._series, sites)
        linked = self.links[None, :, None] * guide.factors
        own = (
            jnp.diag(self.links)[None] - times(linked[:, None], linked),
            self.links[None] * (guide.means - self._series.centres),
        )
        return Guide(self.people, Sites(*map(self.population.by_person, own)))

    def log_density(self, positions: Array, deviations: Array | None) -> Array:
        of_people = 0.0 if deviations is None else jnp.sum(self.people.log_density(deviations))
        return jnp.sum(self.series(deviations).log_density(positions)) + of_people

    def log_marginal(self, positions: Array) -> Array:
        """With the deviations integrated out."""
        if not self.population.structure.people:
            return self.log_density(positions, None)
        guide = self.given_positions(positions)
        return self.log_density(positions, guide.means) + guide.log_volume
