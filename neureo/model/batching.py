"""Inputs in batches that bound the memory of translating."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from neureo.errors import NeureoError
from neureo.lattice.graph import Lattice
from neureo.text.sentence import Sentence

Source = TypeVar("Source", bound=Sentence | Lattice)

BATCH_SENTENCES = 512  # how many are held in memory at once, unless an engine wants more
_WORD_PAIRS_EACH = 2**14  # fewer, if they are long: each has a WaW matrix


def in_batches(
    sources: Iterable[Source], must_wait: Callable[[], bool] = bool, sentences: int = BATCH_SENTENCES
) -> Iterator[list[Source]]:
    """A batch ends when it is full, or the next source would have to be waited for, or turns out to be bad."""
    batch: list[Source] = []
    word_pairs = 0
    try:
        for source in sources:
            batch.append(source)
            word_pairs += len(source if isinstance(source, Sentence) else source.sentence or ()) ** 2
            if must_wait() or len(batch) == sentences or word_pairs > sentences * _WORD_PAIRS_EACH:
                yield batch
                batch, word_pairs = [], 0
    except NeureoError:
        if batch:
            yield batch
        raise
    if batch:
        yield batch
