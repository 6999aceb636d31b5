"""The hierarchical model, as densities of positions."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import LKJCholesky
from numpyro.distributions.transforms import CorrCholeskyTransform

from uhgf_jax._inference.target import Target
from uhgf_jax._runtime.batches import map_batch


class Structure(NamedTuple):
    """Columns of the free parameters: those pooled, those of them correlated, and the one each effect acts on.

    `people` is their number if some have several sessions, and otherwise 0.
    """

    pooled: tuple[int, ...]
    correlated: tuple[int, ...]
    affected: tuple[int, ...]
    people: int

    @property
    def sizes(self) -> list[int]:
        """Of the parts of a *group* vector: means, log SDs, effects, correlations' angles and log SDs within people."""
        pairs = len(self.correlated) * (len(self.correlated) - 1) // 2
        return [len(self.pooled), len(self.pooled), len(self.affected), pairs, len(self.pooled) * bool(self.people)]

    @property
    def is_sd(self) -> np.ndarray:
        return np.repeat([False, True, False, False, True], self.sizes)

    def split(self, group: Any) -> list[Any]:
        ends = np.cumsum([0, *self.sizes])
        return [group[..., start:end] for start, end in pairwise(ends)]


def _subject_log_likelihood(_: None, element: tuple[Target, Array]) -> Array:
    return element[0].log_likelihood(element[1])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Population:
    """Subjects' positions, `(subjects, free)`, are `centres + offsets @ root.T`, with standard normal offsets.

    With sessions, that is the people's part, and each series adds its own offsets times `within`.
    A parameter that is not pooled has centre 0 and root 1, and `own_terms` turns that normal into its prior.
    """

    targets: Target
    design: Any  # (subjects, effects)
    spread: Any
    person: Any  # (subjects,)
    structure: Structure = field(metadata={"static": True})

    def _placing(self, columns: tuple[int, ...]) -> np.ndarray:
        return np.eye(len(self.targets.names), dtype=self.design.dtype)[list(columns)]

    @property
    def is_pooled(self) -> np.ndarray:
        return self._placing(self.structure.pooled).sum(axis=0)

    def by_person(self, values: Array) -> Array:
        return jax.ops.segment_sum(values, self.person, self.structure.people)

    def shared(self, deviations: Array) -> Array:
        """What people's deviations add to each of their series."""
        return (deviations * self.is_pooled[None])[self.person]

    def within(self, group: Array) -> Array:
        return jnp.exp(self.structure.split(group)[4] @ self._placing(self.structure.pooled))

    def regressors(self) -> Array:
        """`(subjects, free, means + effects)`: the centres are linear in the means and effects."""
        weights = jnp.hstack([jnp.ones((len(self.design), len(self.structure.pooled)), self.design.dtype), self.design])
        return weights[:, None, :] * self._placing(self.structure.pooled + self.structure.affected).T[None]

    def centres(self, group: Array) -> Array:
        mean, _, effects, *_ = self.structure.split(group)
        shifts = (self.design * effects[None]) @ self._placing(self.structure.affected)
        return (mean @ self._placing(self.structure.pooled))[None] + shifts

    def root(self, group: Array) -> Array:
        """The lower Cholesky factor of the subjects' covariance."""
        _, log_sd, _, angles, _ = self.structure.split(group)
        sd, placing = jnp.exp(log_sd @ self._placing(self.structure.pooled)), self._placing(self.structure.correlated)
        if not angles.size:
            return jnp.diag(sd)
        rest = np.diag(1.0 - placing.sum(axis=0))
        return sd[:, None] * (placing.T @ CorrCholeskyTransform()(angles) @ placing + rest)

    def log_prior(self, group: Array) -> Array:
        mean, log_sd, effects, angles, log_within = self.structure.split(group)
        log_sd = jnp.concatenate([log_sd, log_within])
        density = self.targets[0].log_prior(mean @ self._placing(self.structure.pooled), self.structure.pooled)
        density += jnp.sum(log_sd - 0.5 * (jnp.exp(log_sd) / self.spread) ** 2)
        if angles.size:
            transform = CorrCholeskyTransform()
            factor = transform(angles)
            density += LKJCholesky(len(factor), 1.0, validate_args=False).log_prob(factor).astype(group.dtype)
            density += transform.log_abs_det_jacobian(angles, factor)
        return density - 0.5 * jnp.sum((effects / self.spread) ** 2)

    def own_terms(self, positions: Array) -> Array:
        """`(subjects,)`: what each one's log density has beside the normal about the centres."""
        alone = tuple(column for column in range(positions.shape[1]) if column not in self.structure.pooled)
        own_priors = jax.vmap(lambda one, x: one.log_prior(x, alone))(self.targets.priors_only(), positions)
        own_priors += 0.5 * jnp.sum(positions[:, list(alone)] ** 2, axis=1)
        return map_batch(_subject_log_likelihood, None, (self.targets, positions)) + own_priors

    def unpacked(self, position: Array) -> tuple[Array, Array]:
        """The group and the positions, from NUTS's vector: the group, the series' offsets, then the people's."""
        group, offsets = jnp.split(position, [sum(self.structure.sizes)])
        own, people = jnp.split(offsets.reshape(-1, len(self.targets.names)), [len(self.design)])
        if not self.structure.people:
            return group, self.centres(group) + own @ self.root(group).T
        return group, self.centres(group) + self.shared(people @ self.root(group).T) + own * self.within(group)[None]

    def energy(self, position: Array) -> Array:
        group, positions = self.unpacked(position)
        return 0.5 * jnp.sum(position[len(group) :] ** 2) - self.log_prior(group) - jnp.sum(self.own_terms(positions))
