"""What a learner believes: on one trial, and over a whole series."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.trials import as_trials
from uhgf_jax._learners.base.chosen import with_task_columns
from uhgf_jax._messages import unknown_name

if TYPE_CHECKING:
    import pandas as pd


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NodeBeliefs:
    """One node's beliefs. Each field is a scalar in `Beliefs` and `(..., trials)` in a `Trajectory`.

    A field that the node does not have is None. Errors and surprise are 0 where nothing was observed.

    Attributes:
        mean: A state's posterior mean. An input's observed value, NaN if it was missing.
        variance: A state's posterior variance. A continuous input's noise variance.
        predicted_mean: The mean before the trial's input. For a binary input, the probability of a 1.
        predicted_variance: The variance before the trial's input. For an input it includes the noise.
        prediction_error: `mean - predicted_mean`.
        volatility_prediction_error: `(variance + prediction_error^2) / predicted_variance - 1` for a state;
            for a continuous input, its posterior squared error over its noise variance, minus 1.
        precision_weighted_prediction_error: States only: the children's prediction errors, each times the
            child's predicted precision over this node's posterior precision. The literature's epsilon.
        learning_rate: For a state, the weight of its children's prediction errors in the classic update of
            its mean. For an input, how far its expectation moved, as a share of its prediction error.
        surprise: Inputs only: minus the log-probability of the input under its prediction.
        predicted_logit: Binary inputs only: the log-odds of a 1.
    """

    mean: Any
    variance: Any = None
    predicted_mean: Any = None
    predicted_variance: Any = None
    prediction_error: Any = None
    volatility_prediction_error: Any = None
    precision_weighted_prediction_error: Any = None
    learning_rate: Any = None
    surprise: Any = None
    predicted_logit: Any = None

    @property
    def precision(self) -> Any:
        """1 / variance."""
        return None if self.variance is None else 1.0 / self.variance

    @property
    def predicted_precision(self) -> Any:
        """1 / predicted_variance."""
        return None if self.predicted_variance is None else 1.0 / self.predicted_variance


_COLUMNS = [*NodeBeliefs.__dataclass_fields__]
_COLUMNS[4:4] = ["precision", "predicted_precision"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Beliefs:
    """Every node's beliefs after one trial. A pytree; `beliefs["x2"]` gives a node's `NodeBeliefs`.

    `beliefs["value"]` gives the nodes `value0`, `value1`, ... together, along a last axis.

    Attributes:
        names: The nodes' names.
        nodes: Their beliefs, in the same order.
        valid: False once the filter has broken down; the beliefs are then NaN.
    """

    names: tuple[str, ...] = field(metadata={"static": True})
    nodes: tuple[NodeBeliefs, ...]
    valid: Any

    def __getitem__(self, name: str) -> NodeBeliefs:
        if name in self.names:
            return self.nodes[self.names.index(name)]
        entries = list(takewhile(self.names.__contains__, (f"{name}{index}" for index in count())))
        if not entries:
            raise KeyError(unknown_name("node", name, self.names))
        return jax.tree.map(lambda *fields: jnp.stack(fields, axis=-1), *map(self.__getitem__, entries))

    def __iter__(self) -> Any:
        return iter(self.names)

    @property
    def surprise(self) -> Any:
        """The inputs' summed surprise."""
        return sum(node.surprise for node in self.nodes if node.surprise is not None)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(nodes={list(self.names)}, shape={np.shape(self.valid)})"


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Trajectory(Beliefs):
    """`Beliefs` on every trial: each array is `(trials,)`, or `(batch, trials)` from `batch_filter`.

    Attributes:
        lengths: For a cohort, each subject's number of trials, `(batch,)`. Later beliefs are NaN.
        subjects: For a cohort, the subjects' ids.
        lower, upper: From `Posterior.trajectory`, the ends of each field's 95% credible band, as `Beliefs`.
    """

    lengths: Any = None
    subjects: tuple[str, ...] | None = field(default=None, metadata={"static": True})

    lower: Beliefs | None = field(default=None, kw_only=True)
    upper: Beliefs | None = field(default=None, kw_only=True)

    def _series(self, row: int) -> Trajectory:
        """One subject's, of a cohort's, without padding."""
        length = int(self.lengths[row])
        return jax.tree.map(lambda x: np.asarray(x)[row, :length], replace(self, lengths=None, subjects=None))

    def to_dataframe(self, trials: Any = None) -> pd.DataFrame:
        """A row a trial, with columns `trial` (from 1), `<field>_<node>` and `valid`.

        A batch has a first column `subject`, or `batch` (from 0) for parameter sets on one series.
        Credible bands are `lower_<field>_<node>` and `upper_<field>_<node>`. With the `trials` that were filtered,
        there are the chosen or cued input's columns, as the node `u`, and where the trials have rewards, `mean_reward`,
        `predicted_mean_reward` and `prediction_error_reward`. The columns that `read_trials` kept follow,
        row for row; one whose name is taken gets the prefix `source_`.
        """
        import pandas as pd

        valid = np.asarray(self.valid)
        *batch, trial = np.indices(valid.shape)
        if len(batch) > 1:
            raise ValueError(f"A table holds one batch axis, but the shape is {valid.shape}. Index the others.")
        columns: dict[str, Any] = {}
        if batch and self.subjects is not None:
            columns["subject"] = np.array(self.subjects, dtype=object)[batch[0]]
        elif batch:
            columns["batch"] = batch[0]
        columns["trial"] = trial + 1
        with np.errstate(divide="ignore"):
            columns |= quantities(jax.tree.map(np.asarray, self))
            if self.lower is not None:
                lower, upper = (quantities(jax.tree.map(np.asarray, end)) for end in (self.lower, self.upper))
                for label in lower:  # a precision's ends are a variance's, turned round
                    columns[f"lower_{label}"], columns[f"upper_{label}"] = np.sort([lower[label], upper[label]], axis=0)
        columns["valid"] = valid
        present = trial < (np.inf if self.lengths is None else np.asarray(self.lengths)[..., None])
        table = pd.DataFrame({label: values[present] for label, values in columns.items()})
        return table if trials is None else _with_source(table, trials)


def _with_source(table: pd.DataFrame, trials: Any) -> pd.DataFrame:
    import pandas as pd

    series = list(trials) if hasattr(trials, "subjects") else [trials] * int((table["trial"] == 1).sum())
    same_people = "subject" not in table or tuple(table["subject"].unique()) == getattr(trials, "subjects", None)
    if not same_people or not np.array_equal(
        table["trial"], np.concatenate([np.arange(len(one)) + 1 for one in series])
    ):
        raise ValueError("trials has other subjects or lengths than the trajectory. Pass the ones that were filtered.")
    table = with_task_columns(table, list(map(as_trials, series)))
    kept = pd.concat(
        [pd.DataFrame(getattr(one, "source", None) or {}, range(len(one))) for one in series], ignore_index=True
    )
    return table.join(kept.rename(columns=lambda name: f"source_{name}" if name in (*table, "subject") else name))


def quantities(beliefs: Beliefs) -> dict[str, Any]:
    """Every field of every node, named `<field>_<node>`."""
    fields = {f"{kind}_{name}": getattr(beliefs[name], kind) for name in beliefs.names for kind in _COLUMNS}
    return {label: values for label, values in fields.items() if values is not None}


def blanked(beliefs: Any, keep: Any) -> Any:
    """The beliefs with NaN wherever `keep` is False."""
    return replace(beliefs, nodes=jax.tree.map(lambda x: jnp.where(keep, x, jnp.nan), beliefs.nodes))
