"""Maximum a posteriori estimates, by optax."""
