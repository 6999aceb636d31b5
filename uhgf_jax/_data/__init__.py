"""Series of trials, and cohorts of them."""
