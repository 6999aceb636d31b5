"""A whole study from one file, whose keys are the command line's flags."""
