"""Settings of the word aligner, and of which alignment each part of a system uses."""

from typing import Annotated, Literal

from pydantic import Field

from neureo.core.settings import Pretrained, Settings

Symmetrization = Literal["grow-diag-final-and", "intersection", "union", "forward", "reverse"]
AlignmentKind = Literal["given", "hmm", "encoder"]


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
    training_words: int | None = Field(
        14_000_000,
        ge=1,
        description="The HMM learns from a sample of this many words, both sides counted, and aligns all pairs. "
        "null learns from all.",
    )
    encoder: Annotated[str | None, Pretrained] = Field(
        None, min_length=1, description="A multilingual Hugging Face encoder, by name or folder, to join with the HMM."
    )
    encoder_layer: int | None = Field(
        None, ge=1, description="The layer whose states are compared. Unset: two thirds of the way up, as 8 of 12."
    )
    encoder_words: int | None = Field(
        450_000,
        ge=1,
        description="The encoder reads a sample of this many training words, both sides counted, and a small network "
        "learns from those to align the rest. null reads all.",
    )

    @property
    def without_encoder(self) -> "AlignSettings":
        return AlignSettings(**{name: value for name, value in self if not name.startswith("encoder")})

    @property
    def encoder_alone(self) -> "AlignSettings":
        return AlignSettings(**{name: value for name, value in self if name.startswith("encoder")})


class LinkSettings(Settings):
    """Which word alignment each use gets.

    Unset, each is `encoder` if `align.encoder` is set, else `given` if the corpus has an alignment, else `hmm`.
    """

    order: AlignmentKind | None = Field(None, description="The alignment that WaW models and lattices learn from.")
    phrases: AlignmentKind | None = Field(None, description="The alignment that phrase tables are extracted from.")
    scoring: AlignmentKind | None = Field(
        None, description="The dev and test alignment that KRS and rankings are judged by."
    )
