"""How the built-in response models describe themselves to a report's reader."""

from collections.abc import Sequence

from uhgf_jax._learners.base.component import in_words
from uhgf_jax._responses.protocol import Response


def with_features(phrase: str, features: Sequence[str]) -> str:
    return f"{phrase}, with {in_words(features)}" if features else phrase


class _Described(Response):
    @property
    def _phrase(self) -> str:
        """What the model is, as a noun phrase."""
        raise NotImplementedError

    @property
    def _features(self) -> list[str]:
        """A noun phrase for each option that is on."""
        return []

    @property
    def _description(self) -> str:
        # A user's subclass may do anything, so it is not passed off as the model that it began from.
        if not type(self).__module__.startswith("uhgf_jax."):
            return super()._description
        return with_features(self._phrase, self._features)
