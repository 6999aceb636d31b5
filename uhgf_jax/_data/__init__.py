"""Series of trials, cohorts of them, and reading both from files."""
