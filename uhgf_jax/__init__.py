"""The robust Hierarchical Gaussian Filter on JAX."""
