"""Settings of language model estimation."""

from typing import Any, Literal

from pydantic import Field, NonNegativeInt, field_validator

from neureo.core.settings import Settings

MAX_ORDER = 10
LARGE_TEXT = 10**7  # words

_LARGE_PRUNE, _LARGE_BITS = (0, 0, 0, 1), 8


class Compression(Settings):
    """The pruning and quantisation of the language model and of all n-gram features."""

    prune: tuple[NonNegativeInt, ...] | None = Field(
        None,
        description="For each order from 1: drop the n-grams of words, operations and classes that are seen this often "
        "or less. The last value holds for higher orders. Default: [0, 0, 0, 1] past 10 million words, else none.",
    )
    bits: Literal[8, 16, 32] | None = Field(
        None, description="The size of a stored n-gram score. Default: 8 past 10 million words, else 32."
    )

    @field_validator("prune", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return str(value).replace(",", " ").split() if isinstance(value, str | int) else value

    @field_validator("prune")
    @classmethod
    def _check_rising(cls, value: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if value and list(value) != sorted(value):
            raise ValueError("the counts must not fall from one order to the next, as in 0,0,1")
        return value

    def chosen_for(self, words: int) -> tuple[tuple[int, ...], int]:
        """Returns `prune` and `bits`, with the defaults for a text of this size."""
        prune, bits = (_LARGE_PRUNE, _LARGE_BITS) if words > LARGE_TEXT else ((), 32)
        return prune if self.prune is None else self.prune, self.bits or bits


class LmSettings(Compression):
    order: int = Field(5, ge=1, le=MAX_ORDER, description="The longest n-gram.")

    @property
    def compression(self) -> Compression:
        """The settings that the other n-gram features share, which a change of `order` leaves as they are."""
        return Compression(prune=self.prune, bits=self.bits)
