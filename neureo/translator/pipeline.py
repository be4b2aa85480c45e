"""The steps from a source sentence to its answers: recall or search, and writing.

`Translator` adds the public methods to these steps. Tuning and experiments call them one by one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from itertools import islice
from typing import Any, Self

import numpy as np

from neureo.core.errors import NeureoError
from neureo.core.resources import thread_budget, torch_threads
from neureo.data.config import validated
from neureo.lattice.graph import Lattice
from neureo.search.counterparts import with_counterparts
from neureo.search.decoder import Decoder
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.rescoring import with_sentence_scores
from neureo.search.results import Derivation, NBest
from neureo.search.settings import Engine, SearchSettings
from neureo.text.sentence import Sentence
from neureo.translator.frontend import Frontend
from neureo.translator.learning import Learner
from neureo.translator.model import Model
from neureo.translator.near_matches import NearMatch
from neureo.translator.sentence import SourceSentence, best_of_all, constraints_of, sentences_of
from neureo.translator.source import SourceReader
from neureo.translator.writer import Answer, Writer, fixed_spans

_PREPARED_TOGETHER = 64


@dataclass(frozen=True, eq=False)
class _GivenInput(SearchInput):
    """A search input that remembers the user's sentence, so that sentence scores see what the user will."""

    given: Sentence | Lattice | None = None


class Pipeline:
    """Translates batches of source sentences and lattices, with one model, one engine and one set of settings."""

    def __init__(
        self,
        model: Model,
        engine: Engine = "compiled",
        device: str = "cpu",
        threads: int | None = None,
        search: dict[str, Any] | None = None,
        reader: SourceReader | None = None,
    ) -> None:
        self.model = model
        self.features = model.features
        self.search = validated(SearchSettings, model.spec.search.model_dump() | (search or {}))
        self.frontend = Frontend(model, self.search, reader)
        self.engine, self.device, self.threads = engine, device, threads or thread_budget()
        self.writer, self.learner = Writer(model), Learner(model)

    def searching(self, **changes: Any) -> Self:
        """Return a copy with other search settings. It shares the model, and so takes this one's prepared inputs."""
        search = self.search.model_dump() | changes
        return type(self)(self.model, self.engine, self.device, self.threads, search, self.frontend.reader)

    def with_estimates(self, inputs: Sequence[SearchInput]) -> Self:
        """Return a copy whose neural score estimates are fitted on these inputs, unless this one has some."""
        if self.search.stand_ins or not (fitted := self._decoder.fitted_estimates(inputs, self.features)):
            return self
        return self.searching(stand_ins=fitted)

    @property
    def batch_sentences(self) -> int:
        """How many inputs a batch should have, where there are that many."""
        return self._decoder.batch_sentences

    @property
    def scores_sentences(self) -> bool:
        """Whether a feature scores finished translations, so that decoding needs all of the user's line."""
        return any(scorer.kind == "sentence" for scorer in self.model.scorers.values())

    def answers(
        self, sources: Sequence[Sentence | Lattice], tokenized: bool, nbest: int = 1, distinct: bool = False
    ) -> list[list[Answer]]:
        """Return the best translations of each input, from the translation memory or else by search."""
        recalled = [self.learner.recall(source, tokenized) for source in sources]
        others = [source for source, answer in zip(sources, recalled, strict=True) if answer is None]
        searched = iter(self.searched(others, tokenized, nbest, distinct))
        return [next(searched) if answer is None else [answer] for answer in recalled]

    def searched(
        self, sources: Sequence[Sentence | Lattice], tokenized: bool, nbest: int = 1, distinct: bool = False
    ) -> list[list[Answer]]:
        """Translate by search alone, as experiments do: a recalled sentence would prove nothing there."""
        matches = [self.learner.near_match(source, tokenized, self._translated_words) for source in sources]
        parts = [
            [match.constrained(source)] if match and isinstance(source, SourceSentence) else sentences_of(source)
            for source, match in zip(sources, matches, strict=True)
        ]
        lists = iter(self.decode(self.prepare([part for its in parts for part in its]), nbest, distinct=distinct))
        return [
            self.written(source, islice(lists, len(its)), tokenized, nbest, match)
            for source, match, its in zip(sources, matches, parts, strict=True)
        ]

    def prepare(self, sources: Sequence[Sentence | Lattice]) -> list[SearchInput]:
        """Do the work before search that does not depend on the feature weights, so that tuning does it once."""
        sources = list(map(self.frontend.with_markup, sources))
        parts = [sources[start : start + _PREPARED_TOGETHER] for start in range(0, len(sources), _PREPARED_TOGETHER)]
        with torch_threads(1):
            inputs = [source for part in self._decoder.map(self.frontend.prepare, parts) for source in part]
        constrained = {at: its for at, source in enumerate(sources) if (its := constraints_of(source))}
        if constrained and self.model.lattice_builder is not None:
            # Constraints need one path, so a free search chooses it.
            for at, free in zip(constrained, self.decode([inputs[at] for at in constrained]), strict=True):
                edges = [edge for phrase in free.translation().phrases for edge in phrase.edges]
                inputs[at] = self.frontend.along_path(inputs[at], edges, constrained[at])
        if self.scores_sentences:
            names = [part.name for part in fields(SearchInput) if part.init]
            return [
                _GivenInput(**{name: getattr(its, name) for name in names}, given=source)
                for its, source in zip(inputs, sources, strict=True)
            ]
        return inputs

    def decode(
        self, inputs: Sequence[SearchInput], nbest: int = 1, weights: np.ndarray | None = None, distinct: bool = False
    ) -> list[NBest]:
        """Search prepared inputs, under other `weights` if given. `distinct` keeps the best derivation of each text."""
        features = self.features if weights is None else self.features.reweighted(self.features.named(weights))

        def search(some: Sequence[SearchInput]) -> list[NBest]:
            decode = partial(self._decoder.decode, some, features)
            return with_sentence_scores(
                decode, some, self.model.scorers, self._scored_text, self._scored_source, nbest, distinct
            )

        return with_counterparts(search, inputs, self.model.scorers)

    def written(
        self,
        source: Sentence | Lattice,
        lists: Iterable[NBest],
        tokenized: bool,
        nbest: int,
        match: NearMatch | None = None,
    ) -> list[Answer]:
        """Write an input's answers, from the n-best list of each of its sentences. This may run in a worker process."""
        derivations = [list(map(entries.translation, range(len(entries)))) for entries in lists]
        return [
            self.writer.answer(source, match.aligned(found) if match else found, tokenized)
            for found in best_of_all(source, derivations, nbest)
        ]

    def finish(self, words: list[str], tokenized: bool) -> str:
        """Write words as a line, without regard to their source."""
        return self.writer.line(words, tokenized)

    def _translated_words(self, words: Sequence[str]) -> list[str]:
        return self.decode(self.prepare([Sentence(list(words))]))[0].words[0]

    def _scored_text(self, source: SearchInput, found: Derivation) -> str:
        """Write a candidate for a sentence score, as the user would see it. Tokenised input is detokenised."""
        given = source.given if isinstance(source, _GivenInput) else None
        if not isinstance(given, SourceSentence):
            return self.model.target_text.decode(found.words)
        if given.original is not None and given.layout is not None:
            return self.writer.answer(given, found, tokenized=False).text
        return self.model.target_text.write(
            found.words, False, given.original, fixed_spans(given, found, self.model)
        ).tokens.line

    def _scored_source(self, source: SearchInput) -> str:
        given = source.given if isinstance(source, _GivenInput) else None
        if isinstance(given, SourceSentence) and given.line:
            return given.line
        return self.model.source_text.decode((given or source.lattice.sentence or source.lattice).words)

    @cached_property
    def _decoder(self) -> Decoder:
        model = self.model
        if model.table is None:
            raise NeureoError("This model has no phrase table, so it cannot translate. Use it with `preorder`.")
        models = SearchModels(model.table, model.lms, model.spec.orientation, self.frontend.with_waw, model.scorers)
        return Decoder(models, self.search, self.engine, self.device, self.threads)
