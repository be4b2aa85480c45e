"""Settings of phrase table building."""

from typing import Literal

from pydantic import Field

from neureo.settings import Settings

Orientation = Literal["word", "hierarchical"]


class PhraseSettings(Settings):
    max_length: int = Field(7, ge=1, le=15, description="The most words on either side of a phrase pair.")
    orientation: Orientation | None = Field(
        "hierarchical", description="How orientation is counted: against words, against blocks of any size, or not."
    )
    significance_pruning: bool = Field(
        False,
        description="Drop pairs that are no more significant than two phrases seen once, together (Johnson et al. "
        "2007). The table shrinks to a fraction; on a small corpus it costs BLEU.",
    )
