"""From data to parameters: priors, MAP, NUTS, and inference across people and models."""
