"""Translates many inputs: in batches that bound the memory, and from text to text on all of a translator's cores.

Reading a line, translating its unknown words and writing its answer are Python code, which threads cannot share. So
the cores are worker processes. On a CPU each does everything for its inputs. With a GPU the caller's process searches,
and the workers do what comes before and after.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any, Generic, NamedTuple, Self, TypeVar

from neureo.core.errors import NeureoError
from neureo.core.parallel import Workers, fork_guard, rare_collections
from neureo.core.resources import torch_threads
from neureo.features.kinds import ExtraOptions, OptionGenerator
from neureo.lattice.graph import Lattice
from neureo.search.problem.inputs import SearchInput
from neureo.search.results import NBest
from neureo.text.sentence import Sentence
from neureo.translator.pipeline import Pipeline
from neureo.translator.sentence import SourceSentence, sentences_of
from neureo.translator.writer import Answer

Item = TypeVar("Item")
Result = TypeVar("Result")

BATCH_SENTENCES = 512  # how many are held in memory at once, unless an engine wants more
_PART_SENTENCES = 128  # the most that a worker takes at once
_WORD_PAIRS_EACH = 2**14  # a batch has fewer sentences if they are long, since each has a WaW matrix
_DEVICE_BATCHES = 4  # in one call, so that workers read the next batch and write the last during a search


def in_batches(
    items: Iterable[Item], must_wait: Callable[[], bool] = bool, sentences: int = BATCH_SENTENCES
) -> Iterator[list[Item]]:
    """Group items. A batch ends when it is full, or when the next item would have to be waited for, or is bad."""
    batch: list[Item] = []
    word_pairs = 0
    try:
        for item in items:
            batch.append(item)
            sentence = item.sentence if isinstance(item, Lattice) else item
            word_pairs += len(sentence) ** 2 if isinstance(sentence, Sentence) else 0
            if must_wait() or len(batch) == sentences or word_pairs > sentences * _WORD_PAIRS_EACH:
                yield batch
                batch, word_pairs = [], 0
    except NeureoError:
        if batch:
            yield batch
        raise
    if batch:
        yield batch


def on_all_cores(
    pipeline: Pipeline, search: Callable[[Sequence[SearchInput]], list[Result]], inputs: Sequence[SearchInput]
) -> list[Result]:
    """Share a search of prepared inputs among worker processes, for tuning, which searches them many times.

    What a worker works out about an input's options, and no weights change, is kept on the input for the next call.
    """
    generators = _generators(pipeline)

    def known(source: SearchInput) -> tuple[dict[Any, Any], dict[int, ExtraOptions | None]]:
        return source.option_values, {generators.index(its): made for its, made in source.extra_options.items()}

    def by_number(numbers: Sequence[int]) -> list[tuple[Result, Any]]:  # workers inherit the inputs
        part = [inputs[number] for number in numbers]
        sizes = list(map(_known_count, part))
        return [
            (result, known(source) if _known_count(source) > size else ({}, {}))
            for result, source, size in zip(search(part), part, sizes, strict=True)
        ]

    count = 1 if _searches_alone(pipeline) else pipeline.threads
    with fork_guard(), rare_collections(), torch_threads(1), Workers(count, _PART_SENTENCES, by_number) as workers:
        found = list(workers.map(by_number, range(len(inputs))))
    for source, (_, (values, extra_options)) in zip(inputs, found, strict=True):
        source.option_values.update(values)
        source.extra_options.update((generators[at], made) for at, made in extra_options.items())
    return [result for result, _ in found]


class _Pending(NamedTuple):
    """An input on its way from a worker to the device, and back."""

    parcel: bytes  # the item and its source, pickled, since opening them would take the feeding process's time
    sentences: Sequence[Sentence | Lattice] = ()  # none if a correction may be adapted, which takes further searches
    extra_options: Sequence[list[ExtraOptions | None]] = ()  # [sentence][generator], if a worker could make them
    lists: Sequence[NBest] = ()  # [sentence]


class BatchTranslator(Generic[Item, Result]):
    """Turns a caller's raw items into finished results, in worker processes that end with the `with` block.

    `read` makes an item's source, and `write` makes its result from its answers. Items and results must pickle.
    Given `refusal`, work goes on after a bad item, and that function words the error of one that search refuses.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        read: Callable[[Item], Sentence | Lattice],
        write: Callable[[Item, list[Answer]], Result],
        tokenized: bool,
        nbest: int = 1,
        distinct: bool = False,
        refusal: Callable[[Item, NeureoError], NeureoError] | None = None,
    ) -> None:
        self._pipeline, self._read, self._write, self._refusal = pipeline, read, write, refusal
        self._tokenized, self._nbest, self._distinct = tokenized, nbest, distinct
        self._workers = Workers(pipeline.threads, _PART_SENTENCES, self._whole, self._before, self._after)
        self._feeds_device = _searches_alone(pipeline) and self._workers.count > 1
        self._learned = len(pipeline.model.memory.corrections)
        self._generators = _generators(pipeline)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._workers.stop()

    @property
    def batch_size(self) -> int:
        """How many items a call of `translate` should get, where there are that many."""
        return self._pipeline.batch_sentences * (_DEVICE_BATCHES if self._feeds_device else self._workers.count)

    def translate(self, items: Sequence[Item]) -> list[Result | NeureoError]:
        """Return each item's result, or its error. Without `refusal`, results after an error are not to be used."""
        if self._learned != (learned := len(self._pipeline.model.memory.corrections)):
            self._learned = learned
            self._workers.stop()  # new ones inherit the corrections
        with fork_guard(), rare_collections(), torch_threads(1):
            return self._fed(items) if self._feeds_device else list(self._workers.map(self._whole, items))

    def results(self, items: Iterable[Item]) -> Iterator[Result]:
        """Translate any number of items, taking them only as fast as that goes, and raise the first one's error."""
        with self:
            for batch in in_batches(items, sentences=self.batch_size):
                for result in self.translate(batch):
                    if isinstance(result, NeureoError):
                        raise result
                    yield result

    def _sources(self, items: Sequence[Item]) -> list[Sentence | Lattice | NeureoError]:
        sources: list[Sentence | Lattice | NeureoError] = []
        for item in items:
            try:
                sources.append(self._read(item))
            except NeureoError as error:
                if self._refusal is None:
                    return sources + [error] * (len(items) - len(sources))
                sources.append(error)
        return sources

    def _answers(self, sources: Iterable[Sentence | Lattice]) -> Iterator[list[Answer]]:
        for batch in in_batches(sources, sentences=self._pipeline.batch_sentences):
            yield from self._pipeline.answers(batch, self._tokenized, self._nbest, self._distinct)

    def _whole(self, items: Sequence[Item]) -> list[Result | NeureoError]:
        """Do all the work for some items."""
        sources = self._sources(items)
        answers = self._answers(source for source in sources if not isinstance(source, NeureoError))
        try:
            return [
                source if isinstance(source, NeureoError) else self._write(item, next(answers))
                for item, source in zip(items, sources, strict=True)
            ]
        except NeureoError as error:
            if self._refusal is None:
                raise
            if len(items) == 1:
                return [self._refusal(items[0], error)]
        return [result for item in items for result in self._whole([item])]  # to find the one that search refuses

    def _fed(self, items: Sequence[Item]) -> list[Result | NeureoError]:
        """Search batch after batch here, while the workers read the next one and write the last."""
        size, results = self._pipeline.batch_sentences, []
        reading = self._workers.map(self._before, items[:size])
        for start in range(0, len(items), size):
            batch = list(reading)
            reading = self._workers.map(self._before, items[start + size : start + 2 * size])
            try:
                results.append(self._workers.map(self._after, self._searched(batch)))
            except NeureoError:
                if self._refusal is None:
                    raise
                results.append(iter(self._whole(items[start : start + size])))
        return list(chain(*results))

    def _before(self, items: Sequence[Item]) -> list[_Pending | Result | NeureoError]:
        """Do what precedes search and needs no device. The translation memory may give the result at once."""
        pipeline = self._pipeline
        made: list[_Pending | Result | NeureoError] = []
        for item, source in zip(items, self._sources(items), strict=True):
            if isinstance(source, NeureoError):
                made.append(source)
            elif (recalled := pipeline.learner.recall(source, self._tokenized)) is not None:
                made.append(self._write(item, [recalled]))
            elif pipeline.learner.near_match(source, self._tokenized, list):
                made.append(_Pending(pickle.dumps((item, source))))
            else:
                sentences = sentences_of(source)
                sentences = sentences if pipeline.scores_sentences else list(map(_without_line, sentences))
                made.append(_Pending(pickle.dumps((item, source)), sentences, self._extra_options(sentences)))
        return made

    def _extra_options(self, sentences: list[Sentence | Lattice]) -> list[list[ExtraOptions | None]]:
        """Make the extra translation options, unless the model changes a sentence first, which may take a network."""
        if not self._generators or not self._pipeline.frontend.keeps_words:
            return []
        lattices = (it if isinstance(it, Lattice) else Lattice.from_sentence(it) for it in sentences)
        return [[generator.extra_options(lattice) for generator in self._generators] for lattice in lattices]

    def _searched(self, batch: list[_Pending | Result | NeureoError]) -> list[_Pending | Result | NeureoError]:
        pipeline, pending = self._pipeline, [each for each in batch if isinstance(each, _Pending)]
        extra_options = chain.from_iterable(each.extra_options for each in pending)
        lists: list[NBest] = []
        for sources in in_batches(chain(*(each.sentences for each in pending)), bool, 2 * pipeline.batch_sentences):
            inputs = pipeline.prepare(sources)
            for source, made in zip(inputs, extra_options, strict=False):
                source.extra_options.update(zip(self._generators, made, strict=True))
            lists += pipeline.decode(inputs, self._nbest, distinct=self._distinct)
        near = [pickle.loads(each.parcel) for each in pending if not each.sentences]
        adapted = map(self._write, (item for item, _ in near), self._answers(source for _, source in near))
        found = iter(lists)

        def with_lists(each: _Pending) -> _Pending | Result:
            its = list(islice(found, len(each.sentences)))
            return _Pending(each.parcel, lists=its) if its else next(adapted)

        return [with_lists(each) if isinstance(each, _Pending) else each for each in batch]

    def _after(self, batch: Sequence[_Pending | Result | NeureoError]) -> list[Result | NeureoError]:
        """Turn n-best lists into results."""
        return [self._finished(each) if isinstance(each, _Pending) else each for each in batch]

    def _finished(self, pending: _Pending) -> Result:
        item, source = pickle.loads(pending.parcel)
        return self._write(item, self._pipeline.written(source, pending.lists, self._tokenized, self._nbest))


def _known_count(source: SearchInput) -> int:
    return len(source.option_values) + len(source.extra_options)


def _searches_alone(pipeline: Pipeline) -> bool:
    """Tell whether search must stay in this process. A forked one cannot use a GPU, or share a memory budget."""
    return pipeline.device != "cpu" or pipeline.engine == "batched"


def _generators(pipeline: Pipeline) -> list[OptionGenerator]:
    return [scorer for scorer in pipeline.model.scorers.values() if isinstance(scorer, OptionGenerator)]


def _without_line(source: Sentence | Lattice) -> Sentence | Lattice:
    """Drop the bulky fields that only writing needs."""
    return replace(source, spans=(), layout=None, original=None) if isinstance(source, SourceSentence) else source
