"""The interface between the decoder and its engines. A decoder has one, chosen when its model is loaded."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from neureo.search.problem.arrays import Scoring, SearchRules
from neureo.search.problem.builder import ProblemBuilder
from neureo.search.problem.inputs import SearchInput, Task
from neureo.search.reading import read_graphs
from neureo.search.results import NBest
from neureo.search.weights import Features


class Request(NamedTuple):
    """What one call asks for, with the host's work before and after search, which is the same for every engine."""

    builder: ProblemBuilder
    features: Features
    scoring: Scoring
    rules: SearchRules
    nbest: int
    distinct: bool

    def build(self, inputs: list[SearchInput]) -> Task:
        """Collect and score the translation options of inputs that will be searched together."""
        return self.builder.build(inputs, self.features, self.rules)

    def read(self, task: Task, graphs: Sequence[np.ndarray], neural_values: np.ndarray | None = None) -> list[NBest]:
        """Read an n-best list from the arcs of each input's search graph."""
        return read_graphs(task, self.scoring, self.rules, graphs, self.nbest, self.distinct, neural_values)


class SearchEngine(Protocol):
    """Groups inputs into tasks as suits its hardware, and searches them."""

    def decode(self, inputs: Sequence[SearchInput], request: Request) -> list[NBest]:
        """Return an n-best list for each input, in order. No list depends on the other inputs, up to rounding."""

    def sentences_wanted(self, rules: SearchRules) -> int:
        """Return how many inputs of usual length a call of `decode` needs to keep the hardware busy."""

    @property
    def share_sentences(self) -> int:
        """How many inputs each CPU worker should take from text to text, or 0 if all inputs should go together."""
