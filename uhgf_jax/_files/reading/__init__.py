"""Lab files to `Trials` and `Cohort`: sources give tables, tables give a selection, which gives arrays."""

from uhgf_jax._files.reading.entry import read_trials

__all__ = ["read_trials"]
