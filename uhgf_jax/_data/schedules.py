"""A task's schedule: made from blocks, and written out as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._data.trials import Trials, by_trial
from uhgf_jax._messages import require_choice, require_count, under

_FORMS = "{ trials = 40, probability = 0.8 } or { trials = 40, mean = 50, sd = 10 }"
_MOST_TRIALS = 100_000


def _numbers(block: Mapping[str, Any], key: str) -> np.ndarray:
    values = np.atleast_1d(block[key])
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"{key} must be a number, or a list with one for each arm, not {block[key]!r}.")
    return values.astype(float)


def _checked_block(block: Any) -> tuple[int, dict[str, np.ndarray]]:
    """Its length, and each arm's probability, or its mean and SD."""
    for key in block if isinstance(block, Mapping) else ():
        require_choice("key", key, ("trials", "probability", "mean", "sd"))
    if not isinstance(block, Mapping) or set(block) not in ({"trials", "probability"}, {"trials", "mean", "sd"}):
        raise ValueError(f"A block is {_FORMS}, not {block!r}.")
    require_count("trials", block["trials"])
    levels = {key: _numbers(block, key) for key in ("probability", "mean", "sd") if key in block}
    if "probability" in levels and not np.all(np.abs(levels["probability"] - 0.5) <= 0.5):
        raise ValueError(f"probability must lie from 0 to 1, not {block['probability']!r}.")
    if "sd" in levels and (np.any(levels["sd"] < 0) or len(levels["sd"]) not in (1, len(levels["mean"]))):
        raise ValueError(f"sd must not be negative, and be one number or one for each mean, not {block['sd']!r}.")
    return int(block["trials"]), dict(zip(levels, np.broadcast_arrays(*levels.values()), strict=True))


def _outcomes(count: int, levels: dict[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    if "mean" in levels:
        return rng.normal(levels["mean"], levels["sd"], (count, len(levels["mean"])))
    # Rounded up or down at random, so that short blocks have the right rate too.
    ones = np.floor(count * levels["probability"] + rng.random(len(levels["probability"])))
    return rng.permuted(np.arange(count)[:, None] < ones, axis=0).astype(float)


def from_blocks(task: Mapping[str, Any], seed: int) -> Trials:
    """`task` has `blocks`, and may have `repeat`. Tasks that begin alike begin with the same outcomes."""
    for key in task:
        require_choice("key", key, ("blocks", "repeat"))
    if not isinstance(task.get("blocks"), list | tuple) or not task["blocks"]:
        raise ValueError(f"blocks must be a list, each such as {_FORMS}.")
    require_count("repeat", repeat := task.get("repeat", 1))
    blocks = []
    for number, block in enumerate(task["blocks"], 1):
        with under(f"block {number}"):
            blocks.append(_checked_block(block))
    if len({(key, len(x)) for _, levels in blocks for key, x in levels.items()}) > len(blocks[0][1]):
        raise ValueError("Give every block a probability, or every block a mean, and for the same number of arms.")
    if (total := repeat * sum(count for count, _ in blocks)) > _MOST_TRIALS:
        raise ValueError(f"These blocks make {total} trials. Give at most {_MOST_TRIALS}.")
    rng, blocks = np.random.default_rng(seed), blocks * repeat
    inputs = np.concatenate([_outcomes(count, levels, rng) for count, levels in blocks])
    counts = [count for count, _ in blocks]
    source = {"block": np.repeat(np.arange(1, len(blocks) + 1), counts)}
    for key in blocks[0][1]:
        columns = np.repeat([levels[key] for _, levels in blocks], counts, axis=0).T
        source |= {f"{key}{arm}" if len(columns) > 1 else key: values for arm, values in enumerate(columns)}
    return Trials(inputs if inputs.shape[1] > 1 else inputs[:, 0], source=source)


def trials_table(trials: Trials, input_names: Sequence[str]) -> pd.DataFrame:
    columns: dict[str, Any] = {"trial": np.arange(1, len(trials) + 1)}
    columns |= zip(input_names, trials.inputs.reshape(len(trials), -1).T, strict=True)
    if trials.responses is not None:
        responses = trials.responses.reshape(len(trials), -1).T
        columns |= {f"response{column + 1 if column else ''}": values for column, values in enumerate(responses)}
    fields = {name: getattr(trials, name) for name in ("dt", "reset", "forced")}
    fields |= {f"offered{option}": x for option, x in enumerate(() if trials.offered is None else trials.offered.T)}
    columns |= {name: values * 1 for name, values in fields.items() if values is not None}
    named = {name: {code: label for label, code in codes.items()} for name, codes in trials.levels.items()}
    shown = {
        name: [named[name].get(code) for code in x] if name in named else x for name, x in trials.covariates.items()
    }
    covariates = {f"covariate_{name}" if name in (*columns, "subject") else name: x for name, x in shown.items()}
    return pd.DataFrame(columns | covariates)


def schedule_table(trials: Trials, input_names: Sequence[str]) -> pd.DataFrame:
    """With the kept columns. Of any responses it has only the forced choices, which are the task's."""
    forced = None if trials.forced is None or trials.responses is None else by_trial(trials.responses)[:, 0]
    table = trials_table(
        trials.replace(responses=None if forced is None else np.where(trials.forced, forced, np.nan)), input_names
    )
    kept = {name: values for name, values in (trials.source or {}).items() if name not in table}
    return pd.concat([table, pd.DataFrame(kept)], axis=1).convert_dtypes()
