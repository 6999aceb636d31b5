"""The Hierarchical Gaussian Filter: its graph, parameters, step and priors."""
