"""A tokenised sentence with whatever annotation it has."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

ROOT = -1


@dataclass(frozen=True, slots=True)
class Sentence:
    """A sentence's words and their layers of annotation. Every layer has one value per word, or is None."""

    words: Sequence[str]
    tags: Sequence[str] | None = None
    chunks: Sequence[str] | None = None  # BIO labels: B-NP, I-NP, O
    heads: Sequence[int] | None = None  # positions from 0; ROOT for a root
    relations: Sequence[str] | None = None
    lemmas: Sequence[str] | None = None
    fine_tags: Sequence[str] | None = None  # CoNLL-U's XPOS
    morphology: Sequence[str] | None = None  # CoNLL-U's FEATS

    def __post_init__(self) -> None:
        for name, layer in self.layers().items():
            if len(layer) != len(self.words):
                raise ValueError(f"{len(layer)} {name} for {len(self.words)} words")

    def __len__(self) -> int:
        return len(self.words)

    @property
    def text(self) -> str:
        return " ".join(self.words)

    def permuted(self, order: Sequence[int]) -> "Sentence":
        """Return the sentence with word `order[k]` at position k, and its heads renumbered."""
        layers = {name: [layer[position] for position in order] for name, layer in self.layers().items()}
        if self.heads is not None:
            moved_to = {int(old): new for new, old in enumerate(order)} | {ROOT: ROOT}
            layers["heads"] = [moved_to[head] for head in layers["heads"]]
        return Sentence(**layers)

    def layers(self) -> dict[str, Any]:
        """Return the words and their annotation by name, without what a subclass adds."""
        return {name: layer for name in _LAYER_NAMES if (layer := getattr(self, name)) is not None}


_LAYER_NAMES = tuple(field.name for field in fields(Sentence))


def is_verb(tag: str) -> bool:
    """Say whether a tag is a verb's, in STTS, the Penn Treebank, Universal Dependencies or CATiB."""
    return tag.startswith("V") or tag == "AUX"
