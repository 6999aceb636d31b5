"""Parameter recovery: simulate from known values, fit again, and compare."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from uhgf_jax._data.cohort import as_cohort, by_subject
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.methods import fitter
from uhgf_jax._inference.per_subject import each_subjects
from uhgf_jax._inference.posterior import Posterior
from uhgf_jax._inference.priors import Priors, by_level, check_priors, is_free, resolve_priors
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._models.agent import Model, learner_of
from uhgf_jax._models.simulation import Feedback, replay
from uhgf_jax._runtime.versions import enable_x64

if TYPE_CHECKING:
    import pandas as pd

# Below this correlation of estimate with truth, reports call a parameter poorly recovered.
WELL_RECOVERED = 0.7


@dataclass(frozen=True, eq=False)
class Recovery:
    """The result of `recover_parameters`.

    Attributes:
        truth: Each varied parameter's simulated values, `(agents,)`.
        fit: The `Fit` or `Posterior` of the simulated cohort.
    """

    truth: dict[str, np.ndarray]
    fit: Fit | Posterior

    def to_dataframe(self) -> pd.DataFrame:
        """The fit's table, a row an agent, with a column `true_<name>` for each varied parameter."""
        return self.fit.to_dataframe().assign(**{f"true_{name}": values for name, values in self.truth.items()})

    def summary(self) -> pd.DataFrame:
        """A row a parameter: Pearson's `r`, `bias`, `rmse`, the 95% intervals' `coverage`, and `agents` fitted."""
        import pandas as pd

        rows = {}
        for name, truth in self.truth.items():
            estimate = pd.Series(self.fit.params[name])
            low, high = self.fit.intervals[name].T
            rows[name] = {
                "r": estimate.corr(pd.Series(truth)) if np.ptp(truth) > 0 else np.nan,
                "bias": (estimate - truth).mean(),
                "rmse": np.sqrt(((estimate - truth) ** 2).mean()),
                "coverage": np.mean((low <= truth) & (truth <= high)),
                "agents": estimate.count(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def __repr__(self) -> str:
        return self.summary().to_string()


def known_values(model: Model, params: Params, trials: Any, priors: Priors) -> dict[str, Any]:
    """The values that a fit would fix, so that the simulation and the fit can both be given them.

    Left to itself, a fit would take them from the simulated data, which were not made with them.
    """
    columns = len(learner_of(model)._columns)
    tasks = as_cohort(np.zeros((1, columns)) if isinstance(trials, Integral) else trials)
    stated = {name: "free" if np.ndim(value) else value for name, value in params.items()} | dict(priors)
    pairs = zip(tasks, each_subjects(stated, tasks), strict=True)
    each = [resolve_priors(model, task, own, check=False) for task, own in pairs]
    names = [name for name, prior in each[0].items() if not is_free(prior)]
    if isinstance(trials, Integral):
        return {name: each[0][name] if name in stated else model.default_params[name] for name in names}
    values = {name: np.array([own[name] for own in each]) for name in names}
    return {name: column if np.ptp(column) else float(column[0]) for name, column in values.items()}


def recover_parameters(
    model: Model,
    params: Params,
    trials: Any,
    priors: Priors | None = None,
    *,
    seed: int = 0,
    closed_loop: bool | Feedback = False,
    progress: bool = True,
    method: str = "map",
) -> Recovery:
    """Simulate an agent for each parameter set, fit them all, and set the estimates beside the truth.

    Args:
        model: An `Agent` or a `Learner`.
        params: Name to `(agents,)` true values, which are estimated, or to one known value, which is fixed.
            Values that a fit takes from the data, such as `value0`, are used for the simulation too.
        trials: The task, as for `simulate`. If it has a subject's responses, their missed trials stay missed, and a
            bandit's loop is closed, with the unchosen outcomes drawn about each arm's estimated level.
        priors: As for `fit_map`; they override that choice of free and fixed.
        seed: For the simulation and the fits.
        closed_loop: As for `simulate`.
        progress: Show a progress bar.
        method: "map", or "posterior" for the medians and credible intervals of `fit_posterior`.
    """
    fit_all = fitter(method)
    params = checked_params(model._parameters, by_subject(params, trials), batch=True)
    truth = {name: np.asarray(values, float) for name, values in params.items() if np.ndim(values)}
    if not truth:
        raise ValueError("Give at least one parameter as a vector of true values, one for each agent.")
    priors = by_level(model, priors)
    with enable_x64(True):
        check_priors(model, each_subjects(priors, trials)[0])
        known = known_values(model, params, trials, priors) | params
        cohort = replay(model, known, trials, seed=seed, closed_loop=closed_loop)
    fit = fit_all(model, cohort, known | dict.fromkeys(truth, "free") | priors, seed=seed, progress=progress)
    return Recovery({name: values for name, values in truth.items() if name in fit.free}, fit)
