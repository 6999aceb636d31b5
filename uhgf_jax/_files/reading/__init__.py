"""Lab files to `Trials` and `Cohort`, in three steps: `formats`, `rows` and `values`. `assembly` joins them."""

from uhgf_jax._files.reading.entry import read_trials

__all__ = ["read_trials"]
