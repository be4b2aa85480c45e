"""Settings of the word aligner."""

from typing import Literal

from pydantic import Field

from neureo.settings import Settings

Symmetrization = Literal["grow-diag-final-and", "intersection", "union", "forward", "reverse"]


class AlignSettings(Settings):
    symmetrization: Symmetrization = Field(
        "grow-diag-final-and",
        description="How the two directions are joined. `forward` keeps the one in which each target word has at "
        "most one link, and `reverse` the other.",
    )
    prefix_length: int | None = Field(
        5, ge=1, description="Align words by this many first letters, which pools inflected forms; null for all."
    )
    effort: float = Field(1.0, gt=0, le=100, description="Scales the training passes: less is faster, more is better.")
