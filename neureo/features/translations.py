"""Finished translations as features see them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from neureo.features.options import PhrasePair, Source


@dataclass(frozen=True, eq=False)
class Translations:
    """The candidates of several inputs. Iterating gives each in the model's words, as `Training` gives its pairs."""

    inputs: Sequence[Source]
    input: np.ndarray  # [translation]
    pairs: list[PhrasePair]
    sources: list[str]  # [input]: as the user gave it
    _texts: Iterable[str]  # written only if a feature asks for them

    def __len__(self) -> int:
        return len(self.pairs)

    def __iter__(self) -> Iterator[PhrasePair]:
        return iter(self.pairs)

    @cached_property
    def texts(self) -> list[str]:
        """Each candidate as the line that the user would see, with its numbers, placeholders and tags."""
        return list(self._texts)
