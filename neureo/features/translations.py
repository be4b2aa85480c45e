"""Finished translations as features see them."""

from collections.abc import Callable, Iterator, Sequence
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
    write: Callable[[Sequence[str]], str]  # the model's words as a line of text

    def __len__(self) -> int:
        return len(self.pairs)

    def __iter__(self) -> Iterator[PhrasePair]:
        return iter(self.pairs)

    @cached_property
    def texts(self) -> list[str]:
        """Joined, recased and detokenised, as a model from elsewhere expects text."""
        return [self.write(pair.target) for pair in self.pairs]
