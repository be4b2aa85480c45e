"""The decoder: builds problems, has an engine search them, and reads the n-best lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from neureo.lm.table import LmTable
from neureo.phrases.table import PhraseTable
from neureo.search.arrays import ARC, Problem, Scoring
from neureo.search.compiled.engine import CompiledEngine
from neureo.search.features import Features
from neureo.search.problem import ProblemBuilder, SearchInput
from neureo.search.reading import GraphReader
from neureo.search.results import NBest
from neureo.search.rules import make_rules
from neureo.search.settings import Engine, Orientation, SearchSettings

Item = TypeVar("Item")
Result = TypeVar("Result")

_SENTENCES_PER_TASK = 16
_NO_ARCS = np.empty(0, ARC)


@dataclass(frozen=True, eq=False)
class SearchModels:
    table: PhraseTable
    lms: list[LmTable]
    orientation: Orientation | None = None
    with_waw: bool = False  # whether inputs may bring WaW matrices


class _Weighted(NamedTuple):
    scoring: Scoring
    reader: GraphReader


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
        self._lms = models.lms or [LmTable.uniform()]
        self._builder = ProblemBuilder(models.table, self._lms, settings, models.with_waw)
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._weighted = lru_cache(maxsize=2)(self._apply_weights)
        self._compiled = CompiledEngine()
        self._batched = None
        if engine == "batched":
            from neureo.search.batched.engine import BatchedEngine

            self._batched = BatchedEngine(self._lms, device, threads)

    def decode(
        self, inputs: Sequence[SearchInput], features: Features, nbest: int = 1, distinct: bool = False
    ) -> Iterator[NBest]:
        """A list for each input, in order. `distinct` keeps only the best derivation of each text."""
        if not self._models.with_waw and any(source.pair_scores is not None for source in inputs):
            raise ValueError("this decoder was made for inputs without WaW matrices")
        scoring, reader = self._weighted(features)
        rules = make_rules(self.settings, features, self._models.orientation)._replace(keep_alternatives=nbest > 1)

        def build(source: SearchInput) -> Problem:
            return self._builder.build(source, scoring, rules)

        def translate(source: SearchInput) -> NBest:
            problem = build(source)
            arcs = self._compiled.search(problem, scoring, rules) if source.lattice.words else _NO_ARCS
            return reader.read(source, problem, rules, arcs, nbest, distinct)

        if self._batched is None:
            # A task for each sentence would wake the calling thread so often that it slows the others down.
            size = min(max(len(inputs) // (4 * self._threads), 1), _SENTENCES_PER_TASK)
            tasks = [inputs[start : start + size] for start in range(0, len(inputs), size)]
            yield from chain.from_iterable(self.map(lambda task: list(map(translate, task)), tasks))
            return
        for part in self._batched.parts(inputs):
            problems = list(self.map(build, part))
            graphs = iter(self._batched.search([problem for problem in problems if len(problem.spans)], scoring, rules))
            for source, problem in zip(part, problems, strict=True):
                arcs = next(graphs) if len(problem.spans) else _NO_ARCS
                yield reader.read(source, problem, rules, arcs, nbest, distinct)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Apply a function on the decoder's threads, keeping the order."""
        return map(function, items) if self._pool is None else self._pool.map(function, items)

    def _apply_weights(self, features: Features) -> _Weighted:
        scoring = self._builder.scoring(features)
        return _Weighted(scoring, GraphReader(self._models.table.target_vocabulary, features, scoring))
