"""The structure of a model: its nodes, edges, update order and parameter names."""
