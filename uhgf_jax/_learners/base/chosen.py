"""Trajectory columns that need the task: the chosen option's beliefs, and beliefs in terms of reward."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uhgf_jax._data.tasks import chooses_an_input, picked
from uhgf_jax._data.trials import Trials, by_trial

_ENDS = {"": "", "lower_": "upper_", "upper_": "lower_"}


def _input_at_stake(trials: Trials) -> np.ndarray | None:
    """The chosen one, or the cued one."""
    if chooses_an_input(trials):
        return by_trial(trials.responses)[:, 0]
    return trials.covariates.get("cue") if trials.inputs[0].size > 1 else None


def task_columns(table: Mapping[str, Any], trials: Trials) -> dict[str, np.ndarray]:
    """From one series' columns: `<field>_u` where there are `u0`, `u1`, ..., and three of `<field>_reward`."""
    found, count = {}, trials.inputs[0].size
    if (at := _input_at_stake(trials)) is not None and "mean_u" not in table:
        for stem in [name.removesuffix("0") for name in table if name.endswith("_u0")]:
            if all(f"{stem}{arm}" in table for arm in range(count)):
                found[stem] = picked(np.column_stack([table[f"{stem}{arm}"] for arm in range(count)]), at)
    known = {**table, **found}
    if trials.rewards is None or trials.responses is None or "mean_u" not in known or "mean_reward" in known:
        return found
    # Option 0 pays where a contingency is 0, so for it everything is turned round, a band's ends too.
    choices = np.ones(len(trials)) if chooses_an_input(trials) else by_trial(trials.responses)[:, 0]
    for field, whole in (("mean", 1.0), ("predicted_mean", 1.0), ("prediction_error", 0.0)):
        for end, other in _ENDS.items():
            if f"{end}{field}_u" in known:
                sides = np.column_stack([whole - np.asarray(known[f"{other}{field}_u"]), known[f"{end}{field}_u"]])
                found[f"{end}{field}_reward"] = picked(sides, choices)
    return found


def with_task_columns(table: Any, series: list[Trials]) -> Any:
    """A trajectory's table, whose rows are those of `series` in turn."""
    import pandas as pd

    ends = np.cumsum([len(one) for one in series])
    parts = [(table[end - len(one) : end], one) for end, one in zip(ends, series, strict=True)]
    return table.join(pd.concat([pd.DataFrame(task_columns(dict(x.items()), one), x.index) for x, one in parts]))
