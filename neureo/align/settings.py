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
    iterations: int = Field(3, ge=1, description="Training passes of the HMM. Fewer are faster.")
