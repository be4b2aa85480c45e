"""The decoder: builds problems, has an engine search them, and reads the n-best lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import TypeVar

from neureo.search.compiled.engine import CompiledEngine
from neureo.search.hardware import torch_threads
from neureo.search.lists.reading import read_graphs
from neureo.search.lists.results import NBest
from neureo.search.problem.builder import ProblemBuilder
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.rules import make_rules
from neureo.search.settings import Engine, SearchSettings
from neureo.search.weights import Features

Item = TypeVar("Item")
Result = TypeVar("Result")

# The words of one task. Few keep its arrays in the cache; but networks are called for all of its inputs at once.
_TASK_WORDS = 500
_NEURAL_TASK_WORDS = 2000
_BATCH_SENTENCES = 512


class Decoder:
    def __init__(
        self,
        models: SearchModels,
        settings: SearchSettings,
        engine: Engine = "compiled",
        device: str = "cpu",
        threads: int = 1,
    ) -> None:
        self.settings = settings
        self._models, self._threads = models, threads
        self._builder = ProblemBuilder(models, settings)
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._compiled = CompiledEngine()
        self._batched = None
        if engine == "batched":
            from neureo.search.batched.engine import BatchedEngine

            self._batched = BatchedEngine([stream.ngrams for stream in self._builder.streams], device, threads)

    def decode(
        self, inputs: Sequence[SearchInput], features: Features, nbest: int = 1, distinct: bool = False
    ) -> Iterator[NBest]:
        """A list for each input, in order. `distinct` keeps only the best derivation of each text."""
        if not self._models.with_waw and any(source.pair_scores is not None for source in inputs):
            raise ValueError("this decoder was made for inputs without WaW matrices")
        scoring, _ = self._builder.weighted(features)
        rules = make_rules(self.settings, features, self._models.orientation)._replace(keep_alternatives=nbest > 1)

        def translate(members: list[int]) -> list[NBest]:
            task = self._builder.build([inputs[index] for index in members], features, rules)
            neural_values = None
            if task.networks is None:
                graphs = self._compiled.search(task.problems, scoring, rules)
            else:
                from neureo.search.neural.rescoring import rescore

                graphs = self._compiled.search(task.problems, scoring, rules._replace(keep_alternatives=True))
                graphs, neural_values = rescore(task, graphs, self.settings.neural_beam, nbest)
            return read_graphs(task, scoring, rules, graphs, nbest, distinct, neural_values)

        if self._batched is None:
            tasks = self._tasks(inputs)
            with torch_threads(1):
                lists = dict(zip(chain(*tasks), chain.from_iterable(self.map(translate, tasks)), strict=True))
            yield from (lists[index] for index in range(len(inputs)))
            return
        build = partial(self._builder.build, features=features, rules=rules)
        yield from self._batched.decode(
            inputs,
            scoring,
            rules,
            build,
            lambda task, graphs: read_graphs(task, scoring, rules, graphs, nbest, distinct),
        )

    @property
    def batch_sentences(self) -> int:
        """How many inputs a call of `decode` should get, where there are that many."""
        wanted = 0
        if self._batched is not None:
            wanted = self._batched.sentences_wanted(make_rules(self.settings, Features(()), self._models.orientation))
        return max(wanted, _BATCH_SENTENCES)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Apply a function on the decoder's threads, keeping the order."""
        return map(function, items) if self._pool is None else self._pool.map(function, items)

    def _tasks(self, inputs: Sequence[SearchInput]) -> list[list[int]]:
        """Longest first, so that a task's inputs take about as many steps, and the threads end together."""
        sizes = [len(source.lattice.words) + 1 for source in inputs]
        most = _NEURAL_TASK_WORDS if self._models.of_kind("state") else _TASK_WORDS
        tasks: list[list[int]] = []
        left, room = sum(sizes), 0
        for index in sorted(range(len(inputs)), key=lambda index: -sizes[index]):
            if sizes[index] > room:
                tasks.append([])
                room = most if self._threads == 1 else min(most, max(left // (2 * self._threads), most // 8))
            tasks[-1].append(index)
            left, room = left - sizes[index], room - sizes[index]
        return tasks
