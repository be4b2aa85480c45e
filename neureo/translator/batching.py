"""Inputs in batches that bound the memory of translating."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

from neureo.core.errors import NeureoError
from neureo.lattice.graph import Lattice
from neureo.search.decoder import Decoder
from neureo.search.hardware import torch_threads
from neureo.text.sentence import Sentence

Source = TypeVar("Source", bound=Sentence | Lattice)
Result = TypeVar("Result")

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


def shared_out(
    function: Callable[[list[Source]], list[Result]], sources: Iterable[Source], decoder: Decoder
) -> list[Result]:
    """The function's results for all the sources, batch by batch.

    Where there are enough, each thread takes small batches of its own, so one's Python runs beside another's kernels.
    """
    sources, share = iter(sources), decoder.share_sentences
    first = list(islice(sources, enough := share * decoder.workers.available))
    if not share or len(first) < enough:
        batches = in_batches(chain(first, sources), sentences=decoder.batch_sentences)
        return list(chain.from_iterable(map(function, batches)))
    with torch_threads(1):
        return list(chain.from_iterable(decoder.map(function, in_batches(chain(first, sources), sentences=share))))
