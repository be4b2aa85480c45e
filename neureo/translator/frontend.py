"""The steps between reading a sentence and searching it: tags, rewriting, preordering, the lattice and WaW scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from neureo.core.console import notice
from neureo.core.errors import MAX_SENTENCE_TOKENS, NeureoError
from neureo.features.kinds import EncodedInput, encode_inputs
from neureo.lattice.graph import Lattice
from neureo.search.problem.inputs import Constraints, SearchInput
from neureo.search.settings import SearchSettings
from neureo.text.escapes import unescape
from neureo.text.sentence import Sentence
from neureo.translator.constraints import conforming, moved, with_markup_zones
from neureo.translator.model import Model
from neureo.translator.sentence import SourceSentence, constraints_of
from neureo.translator.source import SourceReader, placeable_checks
from neureo.waw.settings import PreorderSettings

Source = TypeVar("Source", Sentence, Lattice)
Origins = list[int | None] | None


class Frontend:
    """Turns source sentences and lattices into the decoder's inputs."""

    def __init__(self, model: Model, search: SearchSettings, reader: SourceReader | None = None) -> None:
        self.reader = reader or SourceReader(model)
        self._model, self._search = model, search
        needs_waw = model.spec.waw_feature or search.early_pruning or model.spec.features.need_waw
        self._waw = model.search_waw if needs_waw else None
        if self._waw is None and needs_waw:
            raise NeureoError("Early pruning and the WaW feature need a WaW model, and this model has none for search.")
        longest = int(model.table.alignment_lengths.max(initial=1)) if model.table is not None else 1
        self._longest_phrase = min(longest, search.max_phrase_length)
        self._checks = placeable_checks(model)
        self._warned = False

    @property
    def with_waw(self) -> bool:
        return self._waw is not None

    @property
    def keeps_words(self) -> bool:
        """Whether search gets a sentence's words as they were read, and in their order."""
        spec = self._model.spec
        return not (self._model.lattice_builder or spec.rewrite or spec.preorder or spec.moses_escapes)

    def sentence(self, line: str, tokenized: bool) -> Sentence:
        """Read a line into the model's words."""
        return self.reader.sentence(line, tokenized)

    def with_markup(self, source: Sentence | Lattice) -> Sentence | Lattice:
        """Add the constraints that keep words between their brackets, and placeholders in order.

        Constraints would reduce a built lattice to one path, and undo some rewriting. So the bare sentences that
        such a model is tuned on get none.
        """
        model, spec = self._model, self._model.spec
        rebuilds = model.lattice_builder is not None or bool(spec.rewrite)
        if isinstance(source, Sentence) and not isinstance(source, SourceSentence) and self._checks and not rebuilds:
            source = SourceSentence(**source.layers(), checks=self._checks)
        if not isinstance(source, SourceSentence):
            return source
        return with_markup_zones(source, may_overlap=not rebuilds and spec.preorder is None)

    def orders(self, sentences: Sequence[Sentence]) -> list[list[int]]:
        """Preorder sentences by the model's WaW scores, and return a permutation for each."""
        from neureo.waw.preorder import preorder

        if self._model.waw is None:
            raise NeureoError("Preordering needs a WaW model, and this model has none.")
        settings = self._model.spec.preorder or PreorderSettings()
        return [[int(position) for position in order] for order in preorder(self._model.waw, sentences, settings)]

    def prepare(self, sources: Sequence[Sentence | Lattice]) -> list[SearchInput]:
        """Make the decoder's inputs. A lattice stays as it is; a sentence takes the steps that the training text took.

        A lattice that the model builds cannot carry the sentence's constraints, until `along_path` is given one path.
        """
        sentences = [self._checked(source) for source in sources if isinstance(source, Sentence)]
        rearranged, origins = self._rearranged(sentences)
        made = zip(self._lattices(rearranged), origins, strict=True)
        inputs = [next(made) if isinstance(source, Sentence) else (self._known(source), None) for source in sources]
        limits = list(map(constraints_of, sources))
        requested = [given.end - given.start for its in limits if its for given in its.translations]
        encoded = self._encoded([lattice for lattice, _ in inputs], max([self._longest_phrase, *requested]))
        if self._model.lattice_builder is not None:
            limits = [None] * len(sources)
        for at, source in enumerate(sources):
            if checks := source.checks if isinstance(source, SourceSentence) else self._checks:
                limits[at] = (limits[at] or Constraints())._replace(checks=checks)
        return [
            SearchInput(lattice, matrix, its_origins, its and _at_origins(its, its_origins), encoding)
            for (lattice, its_origins), its, (matrix, encoding) in zip(inputs, limits, encoded, strict=True)
        ]

    def along_path(self, source: SearchInput, edges: list[int], constraints: Constraints) -> SearchInput:
        """Reduce a built lattice to one path, reordered as far as the sentence's constraints demand."""
        lattice, constraints = source.lattice, _at_origins(constraints, source.origins)
        assert lattice.positions is not None and lattice.sentence is not None, "a built lattice keeps its sentence"
        checks = source.constraints.checks if source.constraints else 0
        order = conforming(lattice.positions[sorted(edges)].tolist(), constraints)
        path = Lattice.from_sentence(lattice.sentence.permuted(order))
        path = replace(path, positions=np.array(order, np.int32), sentence=lattice.sentence)
        return replace(source, lattice=path, constraints=moved(constraints, order)._replace(checks=checks))

    def _checked(self, sentence: Sentence) -> Sentence:
        if len(sentence) > MAX_SENTENCE_TOKENS:
            raise NeureoError(
                f"The sentence {sentence.text[:40]!r}... has {len(sentence):,} tokens, over the limit of "
                f"{MAX_SENTENCE_TOKENS:,}. Give one sentence per line."
            )
        return self._known(sentence)

    def _known(self, source: Source) -> Source:
        """Unescape the words that a Moses model's table knows only without their escapes."""
        if not self._model.spec.moses_escapes or self._model.table is None:
            return source
        known = self._model.table.source_vocabulary
        words = [word if word in known or unescape(word) not in known else unescape(word) for word in source.words]
        return source if words == source.words else replace(source, words=words)

    def _rearranged(self, sentences: list[Sentence]) -> tuple[list[Sentence], Sequence[Origins]]:
        """Rewrite or preorder the sentences, and return the position that each word had before."""
        orders: Sequence[Sequence[int | None]]
        if self._model.spec.rewrite:
            from neureo.text.rewrite import rewrite

            rewritten = [rewrite(sentence, self._model.spec.rewrite) for sentence in sentences]
            results, orders = [item.sentence for item in rewritten], [item.positions for item in rewritten]
        elif self._model.spec.preorder is not None:
            orders = permutations = self.orders(sentences)
            results = [sentence.permuted(order) for sentence, order in zip(sentences, permutations, strict=True)]
        else:
            return sentences, [None] * len(sentences)
        origins = [list(order) for order in orders]
        for index, sentence in enumerate(sentences):
            if constraints := constraints_of(sentence):  # an inserted word could fall inside a term, so none is kept
                order = conforming([position for position in origins[index] if position is not None], constraints)
                results[index], origins[index] = sentence.permuted(order), list(order)
        return results, origins

    def _lattices(self, sentences: list[Sentence]) -> list[Lattice]:
        builder, tagger, waw = self._model.lattice_builder, self._model.tagger, self._model.waw
        if builder is None:
            return [Lattice.from_sentence(sentence) for sentence in sentences]
        if builder.needs_tags and tagger is not None:
            # Rules name the tags that they were learned from, but verbs are found under any tag set.
            sentences = [tagger.with_own_tags(each) if builder.rules or not each.tags else each for each in sentences]
        if builder.needs_pair_scores and waw is not None:
            return list(map(builder.build, sentences, waw.pair_scores(sentences, MAX_SENTENCE_TOKENS)))
        return [builder.build(sentence) for sentence in sentences]

    def _encoded(self, lattices: list[Lattice], longest_phrase: int) -> list[EncodedInput]:
        if self.with_waw and not self._warned and any(each.sentence is None and each.words for each in lattices):
            self._warned = True
            notice("These lattices keep no sentence positions, so they are decoded without WaW and early pruning.")
        reach = max((self._reach(lattice, longest_phrase) for lattice in lattices if self.with_waw), default=0)
        return encode_inputs(lattices, self._model.scorers, self._waw, reach)

    def _reach(self, lattice: Lattice, longest_phrase: int) -> int:
        """Return the longest jump between two words that search can put side by side."""
        is_plain = lattice.positions is None or np.array_equal(lattice.positions, lattice.starts)
        if not is_plain or self._search.distortion_limit < 0:
            return MAX_SENTENCE_TOKENS
        # Forwards, from the first word of one phrase to the last of the next. Backwards is no longer.
        return self._search.distortion_limit + 2 * (longest_phrase - 1)


def _at_origins(constraints: Constraints, origins: Origins) -> Constraints:
    return constraints if origins is None else moved(constraints, cast(list[int], origins))
