"""The population that a cohort comes from. `from_fits` finds it in seconds, and `exact` runs the filter throughout."""
