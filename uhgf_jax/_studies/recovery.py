"""Parameter recovery: simulate from known values, fit again, and compare."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from uhgf_jax._data.cohort import by_subject
from uhgf_jax._inference.map.fit import Fit
from uhgf_jax._inference.map.fit_map import fit_map
from uhgf_jax._inference.priors import Priors, check_priors
from uhgf_jax._learners.parameters import Params, checked_params
from uhgf_jax._models.agent import Model
from uhgf_jax._models.simulation import Feedback, simulate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Recovery:
    """The result of `recover_parameters`.

    Attributes:
        truth: Each varied parameter's simulated values, `(agents,)`.
        fit: The `Fit` of the simulated cohort.
    """

    truth: dict[str, np.ndarray]
    fit: Fit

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


def recover_parameters(
    model: Model,
    params: Params,
    trials: Any,
    priors: Priors | None = None,
    *,
    seed: int = 0,
    closed_loop: bool | Feedback = False,
    progress: bool = True,
) -> Recovery:
    """Simulate an agent for each parameter set, fit them all by MAP, and set the estimates beside the truth.

    Args:
        model: An `Agent` or a `Network`.
        params: Name to `(agents,)` true values, which are estimated, or to one known value, which is fixed.
        trials: The task, as for `simulate`.
        priors: As for `fit_map`; they override that choice of free and fixed.
        seed: For the simulation and the fits.
        closed_loop: As for `simulate`.
        progress: Show a progress bar.
    """
    params = checked_params(model._parameters, by_subject(params, trials), batch=True)
    truth = {name: np.asarray(values, float) for name, values in params.items() if np.ndim(values)}
    if not truth:
        raise ValueError("Give at least one parameter as a vector of true values, one for each agent.")
    with jax.enable_x64(True):
        check_priors(model, priors)
        cohort = simulate(model, params, trials, seed=seed, closed_loop=closed_loop)
    fit = fit_map(
        model,
        cohort,
        params | dict.fromkeys(truth, "free") | dict(priors or {}),
        seed=seed,
        progress=progress,
    )
    return Recovery({name: values for name, values in truth.items() if name in fit.free}, fit)
