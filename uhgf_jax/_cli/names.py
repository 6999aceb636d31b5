"""What models are called on the command line. This needs no JAX, so that --help can use it."""

import re

from uhgf_jax._exports import exports

# Public, but not a model that can be built from flags.
_NOT_MODELS = ("protocol", "beliefs", "network", "parts", "joint")


def flag_name(name: str) -> str:
    """`RescorlaWagner` is rescorla-wagner, `binary_hgf` binary and `GaussianResponse` gaussian."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|_", "-", name.removesuffix("_hgf").removesuffix("Response")).lower()


def model_names(room: str) -> list[str]:
    """Of the public models in `_learners` or `_responses`."""
    homes = {name: home.split(".") for name, home in exports().items()}
    return [flag_name(name) for name, home in homes.items() if room in home and home[-1] not in _NOT_MODELS]
