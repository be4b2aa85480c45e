"""Settings of phrase table building."""

from typing import Literal

from pydantic import Field

from neureo.core.settings import Settings

Orientation = Literal["word", "hierarchical"]

LARGE_CORPUS = 8_000_000  # source words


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
    prune: bool | None = Field(
        None,
        description="Drop the pairs that search would seldom use: long ones that were seen once, and a source phrase's "
        f"rarest translations. Unset: only for a corpus of over {LARGE_CORPUS:,} source words.",
    )
    longest_single: int = Field(
        2, ge=1, description="With `prune`, a pair that was seen once stays if its source has at most this many words."
    )
    bits: Literal[8, 16, 32] | None = Field(
        None,
        description=f"The size of a stored score. Unset: 8 for over {LARGE_CORPUS:,} source words, else 32.",
    )

    def for_corpus(self, source_words: int) -> "PhraseSettings":
        """Returns the settings with the defaults for a corpus of this size filled in."""
        is_large = source_words > LARGE_CORPUS
        prune = is_large if self.prune is None else self.prune
        return self.model_copy(update={"prune": prune, "bits": self.bits or (8 if is_large else 32)})
