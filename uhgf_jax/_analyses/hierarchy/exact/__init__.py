"""`sample_hierarchical`: Markov chains on the true likelihood."""
