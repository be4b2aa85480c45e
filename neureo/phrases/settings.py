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
    smoothing: Literal["none", "kneser-ney"] = Field(
        "none",
        description="How p(f|e) and p(e|f) are estimated: by relative frequency, as Moses does by default, or with "
        "modified Kneser-Ney discounts (Foster et al. 2006), which trust rare pairs less.",
    )
    significance_pruning: bool = Field(
        False,
        description="Drop pairs that are no more significant than two phrases seen once, together (Johnson et al. "
        "2007). The table shrinks to a fraction; on a small corpus it costs BLEU.",
    )
