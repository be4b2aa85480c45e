"""The decoder: builds problems, has an engine search them, and reads the n-best lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from neureo.search.compiled.engine import CompiledEngine
from neureo.search.hardware import is_worth_batching, torch_threads
from neureo.search.host import Item, Result, Workers
from neureo.search.lists.reading import read_graphs
from neureo.search.lists.results import NBest
from neureo.search.neural.stand_ins import Scored, fit_stand_ins, known_values
from neureo.search.problem.arrays import Rules
from neureo.search.problem.builder import ProblemBuilder
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.rules import make_rules
from neureo.search.settings import Engine, SearchSettings, StandIns
from neureo.search.weights import Features

# The words of one task. Few keep its arrays in the cache; but networks are called for all of its inputs at once.
_TASK_WORDS = 500
_NEURAL_TASK_STEPS = 24_000  # its words times the neural beam
_BATCH_SENTENCES = 512
_USUAL_LENGTH = 25
_SAMPLED_INPUTS, _SAMPLED_TOGETHER = 200, 25


class Decoder:
    def __init__(
        self,
        models: SearchModels,
        settings: SearchSettings,
        engine: Engine = "compiled",
        device: str = "cpu",
        threads: int = 1,
    ) -> None:
        """With the engine `auto`, each call of `decode` chooses by its size."""
        self.settings = settings
        self._models, self._engine, self.workers = models, engine, Workers(threads)
        self._builder = ProblemBuilder(models, settings)
        has_networks = bool(models.of_kind("state"))
        self._task_words = _NEURAL_TASK_STEPS // max(settings.neural_beam, 12) if has_networks else _TASK_WORDS
        self._compiled = CompiledEngine()
        self._batched = None
        if engine != "compiled":
            from neureo.search.batched.engine import BatchedEngine

            streams = [stream.ngrams for stream in self._builder.streams]
            self._batched = BatchedEngine(streams, has_networks, device, threads)

    def decode(
        self, inputs: Sequence[SearchInput], features: Features, nbest: int = 1, distinct: bool = False
    ) -> Iterator[NBest]:
        """A list for each input, in order. `distinct` keeps only the best derivation of each text."""
        if not self._models.with_waw and any(source.pair_scores is not None for source in inputs):
            raise ValueError("this decoder was made for inputs without WaW matrices")
        scoring, _ = self._builder.weighted(features)
        rules = self._rules(features)._replace(keep_alternatives=nbest > 1)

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

        lengths = [source.lattice.final_node for source in inputs]
        if self._batched is None or (self._engine == "auto" and not is_worth_batching(lengths)):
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

    def fitted_stand_ins(self, inputs: Sequence[SearchInput], features: Features) -> StandIns:
        """For `SearchSettings.stand_ins`, from the steps that search takes in a sample of these inputs."""
        if not self._models.of_kind("state"):
            return {}
        from neureo.search.neural.rescoring import rescore

        scoring, rules = self._builder.weighted(features)[0], self._rules(features)._replace(keep_alternatives=True)
        sample, beam, scored = inputs[:: len(inputs) // _SAMPLED_INPUTS + 1], self.settings.neural_beam, []
        for first in range(0, len(sample), _SAMPLED_TOGETHER):
            log: list[tuple[np.ndarray, ...]] = []
            with torch_threads(1):
                task = self._builder.build(sample[first : first + _SAMPLED_TOGETHER], features, rules)
                if task.networks is not None:
                    rescore(task, self._compiled.search(task.problems, scoring, rules), beam, 1, log)
            known = np.hstack(list(known_values(features, task.options, task.problems.flat.values).values()))
            scored += [Scored(known[option], is_last, values) for option, is_last, values in log]
        return fit_stand_ins(features, scored) if scored else {}

    @property
    def batch_sentences(self) -> int:
        """How many inputs a call of `decode` should get, where there are that many."""
        wanted = 0
        if self._batched is not None:
            wanted = self._batched.sentences_wanted(make_rules(self.settings, Features(()), self._models.orientation))
        return max(wanted, _BATCH_SENTENCES)

    @property
    def share_sentences(self) -> int:
        """How many inputs one of the `workers` should take from text to text; 0 if they should all go together."""
        is_shared = self._batched is None and self.workers.available > 1
        return max(self._task_words // _USUAL_LENGTH, 1) if is_shared else 0

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Apply a function on the decoder's threads, keeping the order."""
        return self.workers.map(function, items)

    def _rules(self, features: Features) -> Rules:
        return make_rules(self.settings, self._models.at_every_step(features), self._models.orientation)

    def _tasks(self, inputs: Sequence[SearchInput]) -> list[list[int]]:
        """Longest first, so that a task's inputs take about as many steps, and the threads end together."""
        sizes = [len(source.lattice.words) + 1 for source in inputs]
        most = self._task_words
        tasks: list[list[int]] = []
        threads, left, room = self.workers.available, sum(sizes), 0
        for index in sorted(range(len(inputs)), key=lambda index: -sizes[index]):
            if sizes[index] > room:
                tasks.append([])
                room = most if threads == 1 else min(most, max(left // (2 * threads), most // 8))
            tasks[-1].append(index)
            left, room = left - sizes[index], room - sizes[index]
        return tasks
