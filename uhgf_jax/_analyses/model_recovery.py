"""Model recovery: simulate from each model, fit every model, and count which wins."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.comparison.evidences import evidence_tables
from uhgf_jax._analyses.recovery import known_values
from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._inference.methods import fitter
from uhgf_jax._inference.priors import Priors, by_level, prior_draws, resolve_priors
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._messages import require_choice, require_count
from uhgf_jax._models.agent import Model, learner_of
from uhgf_jax._models.batch import batch_size
from uhgf_jax._models.simulation import Feedback, replay
from uhgf_jax._runtime.versions import enable_x64


@dataclass(frozen=True, eq=False)
class ModelRecovery:
    """The result of `recover_models`.

    Attributes:
        evidence: Log evidences: a row a simulated agent, by `simulated` model and `agent`; a column a fitted model.
    """

    evidence: pd.DataFrame

    def _counts(self) -> pd.DataFrame:
        best = self.evidence.eq(self.evidence.max(axis=1), axis=0)[np.isfinite(self.evidence).all(axis=1)]
        shares = best.div(best.sum(axis=1), axis=0).groupby(level="simulated").sum()
        return shares.reindex(self.evidence.columns.rename("simulated"), fill_value=0.0)

    @property
    def confusion(self) -> pd.DataFrame:
        """For each simulated model, a row: the share of its agents that each model fits best."""
        return self._counts().div(self._counts().sum(axis=1), axis=0)

    @property
    def inversion(self) -> pd.DataFrame:
        """For each best-fitting model, a column: the chance that each model made the data, if all are as likely."""
        return self.confusion / self.confusion.sum(axis=0)

    def summary(self) -> pd.DataFrame:
        """`confusion`, beside how many `agents` have an evidence under every model."""
        counts = self._counts().sum(axis=1).round().astype(int).rename("agents")
        return pd.concat([self.confusion, counts], axis=1)

    def __repr__(self) -> str:
        return self.summary().to_string()


def _drawn_from_priors(model: Model, trials: Any, priors: Priors, count: int, seed: int) -> dict[str, np.ndarray]:
    task = np.zeros((1, len(learner_of(model)._columns))) if isinstance(trials, Integral) else trials
    return prior_draws(resolve_priors(model, as_cohort(task)[0], priors), count, seed)


def recover_models(
    models: Mapping[str, Model],
    trials: Any,
    params: Mapping[str, Params] | None = None,
    priors: Mapping[str, Priors] | None = None,
    *,
    agents: int = 20,
    seed: int = 0,
    closed_loop: bool | Feedback = False,
    method: str = "posterior",
    progress: bool = True,
) -> ModelRecovery:
    """Simulate agents from each model, fit every model to all of them, and see how often the right one wins.

    Args:
        models: Name to `Agent` or `Learner`.
        trials: The task, as for `simulate`. With a `Cohort`, each subject's task gets one agent of each model.
        params: A model's name to the true values of its free parameters, scalars or `(agents,)`, such as a
            fit's `params`. Whatever is left out is drawn from the priors.
        priors: A model's name to its priors, as for `fit_map`.
        agents: How many to simulate from each model, unless `params` or `trials` say.
        seed, closed_loop, method, progress: As for `recover_parameters`.
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise ValueError("recover_models needs two or more named models, as in {'hgf': agent, 'delta': other}.")
    fit, params, priors = fitter(method, roughly=True), params or {}, priors or {}
    require_count("agents", agents)
    require_count("seed", seed, least=0)
    for name in (*params, *priors):
        require_choice("model", name, models)
    stated = {name: by_level(model, priors.get(name)) for name, model in models.items()}
    series, fixed = dict[tuple[str, int], Any](), {}
    with enable_x64(True):
        for number, (name, model) in enumerate(models.items()):
            given = checked_params(model._parameters, params.get(name), batch=True)
            count, own_seed = batch_size(given, trials) or agents, seed * len(models) + number
            drawn = _drawn_from_priors(model, trials, stated[name], count, own_seed)
            fixed[name] = known_values(model, drawn, trials, stated[name])
            truth = {key: np.broadcast_to(x, count) for key, x in (drawn | fixed[name] | given).items()}
            fixed[name] |= {key: x for key, x in given.items() if key not in drawn}
            cohort = replay(model, truth, trials, seed=own_seed, closed_loop=closed_loop)
            series |= {(name, row + 1): one for row, one in enumerate(cohort)}
    everyone, fits = Cohort(series.values(), [f"{name} {row}" for name, row in series]), {}
    rows = np.array([row - 1 for _, row in series])
    for name, model in models.items():
        known = {key: np.asarray(x)[rows % len(x)] if np.ndim(x) else x for key, x in fixed[name].items()}
        fits[name] = fit(model, everyone, stated[name] | known, seed=seed, progress=progress)
    index = pd.MultiIndex.from_tuples(list(series), names=["simulated", "agent"])
    return ModelRecovery(evidence_tables(fits, "log_evidence")[0].set_axis(index))
