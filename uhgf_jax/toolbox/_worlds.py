"""The toolbox's HGFs with several log-odds under one volatility: of categories, transitions or worlds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uhgf_jax._data.trials import Trials, refuse_where
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.definitions import numbered
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._messages import require_count
from uhgf_jax._spelling import built_in_model, option
from uhgf_jax.kernels import Gaussian
from uhgf_jax.kernels._elementary import at_least, log, reciprocal, sigmoids, total
from uhgf_jax.toolbox._filter import _Filter, binary_node, input_node, known, outcome_node, pick
from uhgf_jax.toolbox._priors import Opening, Prior, on_log, on_logit
from uhgf_jax.toolbox._steps import Child, predicted, record, value_step

# Each with the native model to use instead.
_QUIRKS = {
    "hgf_categorical": ("The predictions do not sum to 1. Those of {} do.", "categorical_hgf"),
    "hgf_categorical_norm": (
        "The toolbox's configuration of this name runs hgf_categorical, so ask for that to repeat a fit made with it. "
        "This is the normalised filter itself; see also {}.",
        "categorical_hgf",
    ),
    "hgf_whatworld": (
        "The predictions do not sum to 1, and state 0 is taken to precede the first trial. See {}.",
        "transition_hgf",
    ),
    "hgf_whichworld": (
        "The worlds' predictions do not sum to 1, and the volatility's precision takes the mean over worlds where "
        "its mean takes the sum. See {}.",
        "HiddenMarkov",
    ),
}
# The probability of a 1 in each of the two worlds.
_WORLDS = (0.85, 0.15)


@dataclass(frozen=True)
class _SharedVolatility(_Filter):
    @property
    def _quirks(self) -> tuple[str, ...]:
        text, native = _QUIRKS[self.name]
        return (text.format(built_in_model(native)),)

    @property
    def _own_meanings(self) -> dict[str, str]:
        return {
            "kappa": "How strongly the volatility x3 sets the speed at which the log-odds change.",
            "omega": "Tonic volatility of the log-odds: the higher it is, the faster they are learnt.",
            "theta": "Step variance of the volatility x3: the higher it is, the faster that is learnt.",
        } | dict.fromkeys(["m", "phi"], "Declared by the toolbox for this model, but without effect.")

    @property
    def _count(self) -> int:
        raise NotImplementedError

    @property
    def _log_odds_states(self) -> tuple[str, ...]:  # type: ignore[override]
        return numbered("x2_", self._count)

    @property
    def _outcomes(self) -> tuple[str, ...]:
        return numbered("x1_", self._count)

    @property
    def _states(self) -> dict[str, str]:
        return {name: name for name in (*self._log_odds_states, "x3")}

    @property
    def _links(self) -> list[tuple[str, str, str]]:
        cells, outcomes = self._log_odds_states, numbered("x1_", self._count)
        links = [("u", name, "value") for name in self._outcomes]
        links += [(outcomes[at % self._count], cell, "value") for at, cell in enumerate(cells)]
        return links + [(cell, "x3", "volatility") for cell in cells]

    def _table(self, opening: Opening) -> dict[str, Prior]:
        table = {f"mean0_{cell}": Prior(math.log(1 / (self._count - 1))) for cell in self._log_odds_states}
        table |= {f"variance0_{cell}": on_log(1.0) for cell in self._log_odds_states}
        table |= {"mean0_x3": Prior(1.0), "variance0_x3": on_log(0.1, 1), "kappa": on_logit(1.0, upper=2.0)}
        omega = Prior(-6 if self.name == "hgf_whatworld" else -4, 25)
        return table | {"omega": omega, "theta": on_logit(0.05, 2, upper=0.1)}

    def _doubts(self, learner: Any, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        return [f"{self.name} ignores dt here. The native models use it."] * (trials.dt is not None)

    def _predicted(self, values: Params, previous: Beliefs) -> list[Gaussian]:
        log_variance = values["kappa"] * previous["x3"].mean + values["omega"]
        return [predicted(previous[cell], values, "_x2", log_variance) for cell in self._log_odds_states]

    def _volatility(
        self, values: Params, previous: Beliefs, cells: list[NodeBeliefs], share: float = 1.0
    ) -> NodeBeliefs:
        """A classic step from all of `cells`, of whose curvature only `share` counts."""
        before, terms = previous["x3"], []
        prior = predicted(before, values, "", log(jnp.asarray(values["theta"], before.mean.dtype)))
        for cell in cells:
            child = Child(values["kappa"], values["omega"], cell.variance, cell)  # `before` is not used by this step
            weight, error = child.as_predicted(before.mean)
            weighted = error * reciprocal(cell.predicted_variance)
            terms.append(
                (child.slope(weight, error), child.curvature(weight, error), child.slope(weight, 1.0), weighted)
            )
        slope, curvature, gain, weighted = map(total, zip(*terms, strict=True))
        variance = reciprocal(reciprocal(prior.variance) + share * curvature)
        return record(prior, Gaussian(prior.mean + variance * slope, variance), gain, weighted)


@dataclass(frozen=True)
class ToolboxCategorical(_SharedVolatility):
    outcomes: Any = None

    _NAMES = ("hgf_categorical", "hgf_categorical_norm", "hgf_whatworld")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("outcomes", 4 if self._has_rows else 3)
        require_count("outcomes", self.outcomes, least=2)

    @property
    def _has_rows(self) -> bool:
        return self.name == "hgf_whatworld"

    @property
    def _count(self) -> int:
        return self.outcomes

    @property
    def binary_inputs(self) -> tuple[bool, ...]:
        return (False,)

    @property
    def _log_odds_states(self) -> tuple[str, ...]:  # type: ignore[override]
        rows = numbered("x2_", self.outcomes)
        return tuple(cell for row in rows for cell in numbered(f"{row}_", self.outcomes)) if self._has_rows else rows

    @property
    def _outcomes(self) -> tuple[str, ...]:
        return super()._outcomes + ("last",) * self._has_rows

    def _first_outcome(self, name: str, values: Params) -> Any:
        return 0.0 if name == "last" else 1.0 / self.outcomes

    def _check_inputs(self, inputs: Any) -> None:
        strange = ~np.isin(inputs, np.arange(self.outcomes)) & ~np.isnan(inputs)
        count = option("outcomes")
        mend = f"It must be from 0 to {self.outcomes - 1} (the toolbox counts from 1): recode it, or give {count}."
        refuse_where(strange, inputs, "An input", mend)

    def _suits(self, trial: Trials) -> Any:
        u = trial.inputs.reshape(())
        return (u >= 0) & (u < self.outcomes) & (u % 1 == 0)

    def _advance(self, values: Params, previous: Beliefs, trial: Trials) -> dict[str, NodeBeliefs]:
        u, codes, priors = trial.inputs.reshape(()), range(self.outcomes), self._predicted(values, previous)
        rows = [priors[start : start + self.outcomes] for start in range(0, len(priors), self.outcomes)]
        in_row = [previous["last"].mean == code for code in codes] if self._has_rows else [jnp.array(True)]
        row, hits = pick(in_row, rows), [u == code for code in codes]
        chances = [sigmoids(cell.mean)[0] for cell in row]
        if self.name == "hgf_categorical_norm":
            chances = [1.0 / total([jnp.exp(other.mean - cell.mean) for other in row]) for cell in row]
        outcomes = [outcome_node(hit.astype(u.dtype), p) for hit, p in zip(hits, chances, strict=True)]
        cells = [
            value_step(cell, p * (1.0 - p), 1.0, outcome.prediction_error)
            for cell, p, outcome in zip(row, chances, outcomes, strict=True)
        ]
        nodes = dict(zip(self._outcomes, outcomes, strict=False)) | {"x3": self._volatility(values, previous, cells)}
        for at, (name, prior) in enumerate(zip(self._log_odds_states, priors, strict=True)):
            unused = replace(record(prior, prior, 0.0, 0.0), volatility_prediction_error=0.0)
            updated = in_row[at // self.outcomes]
            nodes[name] = pick([~updated, updated], [unused, cells[at % self.outcomes]])
        if self._has_rows:
            nodes["last"] = outcome_node(known(u), previous["last"].mean)
        mean = total([code * p for code, p in enumerate(chances)]) / total(chances)
        variance = total([(code - mean) ** 2 * p for code, p in enumerate(chances)]) / total(chances)
        surprise = -log(at_least(pick(hits, chances), jnp.finfo(u.dtype).tiny))
        return nodes | {"u": input_node(u, mean, variance, surprise, pick(hits, cells).learning_rate)}

    def _draw(self, values: Params, nodes: Mapping[str, NodeBeliefs], trial: Trials, key: Array) -> Array:
        chances = jnp.stack([nodes[name].predicted_mean for name in numbered("x1_", self.outcomes)])
        return jax.random.categorical(key, jnp.log(chances))


@dataclass(frozen=True)
class ToolboxWhichWorld(_SharedVolatility):
    _NAMES = ("hgf_whichworld",)

    @property
    def _count(self) -> int:
        return len(_WORLDS)

    @property
    def binary_inputs(self) -> tuple[bool, ...]:
        return (True,)

    def _first_outcome(self, name: str, values: Params) -> Any:
        return jax.nn.sigmoid(values[name.replace("x1", "mean0_x2")])

    def _table(self, opening: Opening) -> dict[str, Prior]:
        table = super()._table(opening) | {f"variance0_{cell}": on_log(1.0, 1) for cell in self._log_odds_states}
        return table | {"omega": Prior(0, 25), "theta": on_logit(1, 2, upper=2), "m": Prior(0), "phi": on_logit(0.1, 2)}

    def _advance(self, values: Params, previous: Beliefs, trial: Trials) -> dict[str, NodeBeliefs]:
        def logit_of_a_one(beliefs: list[Any]) -> Array:
            p = total([chance * sigmoids(world.mean)[0] for chance, world in zip(_WORLDS, beliefs, strict=True)])
            q = total([chance * sigmoids(world.mean)[1] for chance, world in zip(_WORLDS, beliefs, strict=True)])
            return log(p) - log(q)

        u, priors, nodes, cells = trial.inputs.reshape(()), self._predicted(values, previous), {}, []
        chances = [sigmoids(prior.mean) for prior in priors]
        joint = [
            p * one ** known(u) * (1.0 - one) ** (1.0 - known(u)) for (p, _), one in zip(chances, _WORLDS, strict=True)
        ]
        for world, (prior, (p, q)) in enumerate(zip(priors, chances, strict=True)):
            nodes[f"x1_{world}"] = outcome = outcome_node(joint[world] / total(joint), p)
            cells.append(value_step(prior, p * q, 1.0, outcome.prediction_error))
        nodes |= dict(zip(self._log_odds_states, cells, strict=True))
        nodes["x3"] = self._volatility(values, previous, cells, share=1.0 / len(cells))
        return nodes | {"u": binary_node(u, logit_of_a_one(priors), logit_of_a_one(cells))}
