"""What models are called on the command line. This needs no JAX, so that --help can use it."""

from uhgf_jax._exports import exports
from uhgf_jax._spelling import flag_name

# Public, but not a model that can be built from flags.
_NOT_MODELS = ("protocol", "beliefs", "network", "parts", "joint")


def model_names(room: str) -> list[str]:
    """Of the public models in `_learners` or `_responses`."""
    homes = {name: home.split(".") for name, home in exports().items()}
    return [flag_name(name) for name, home in homes.items() if room in home and home[-1] not in _NOT_MODELS]
