"""`fit_group`: Markov chains on a cheap stand-in for each series' likelihood."""
