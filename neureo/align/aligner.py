"""The word aligner: two HMMs that agree."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from neureo.align.agreement import HmmModel, expect
from neureo.align.fit import lexical_fit
from neureo.align.picks import Picks
from neureo.align.settings import AlignSettings
from neureo.align.stored import FIRST_RECIPE, read_aligner, write_aligner
from neureo.align.training import FLAT_PASSES, EmSchedule, Parameters, Sides, in_runs, model_of, train, with_new_stems
from neureo.align.words import Text, encode_side
from neureo.core.console import notice, progress, status
from neureo.core.hub import pinned_commit
from neureo.core.limits import MAX_SENTENCE_TOKENS
from neureo.core.ragged import Ragged
from neureo.data.layers import Layer
from neureo.text.prepared import split_tokens
from neureo.text.vocabulary import Vocabulary

Forms = tuple[Sequence[str], Ragged]  # distinct words, and a text as their numbers

_SPARE_STEMS = 4 * MAX_SENTENCE_TOKENS  # as many new ones as a pair can have


@dataclass(frozen=True)
class Aligner:
    settings: AlignSettings
    _recipe: EmSchedule
    _vocabulary: Vocabulary
    _learned: Parameters
    encoder_commit: str | None = None

    @classmethod
    def learn(cls, source: Text, target: Text, settings: AlignSettings) -> "Aligner":
        """From tokenised pairs, or a sample of them."""
        layers = Layer.of(source), Layer.of(target)
        chosen = usable = np.flatnonzero(is_linkable(layers[0].ids, layers[1].ids))
        if settings.training_words is not None:
            chosen = sample_pairs(*layers, usable, settings.training_words)
        if len(chosen) < len(usable):
            status(f"The aligner learns from {len(chosen):,} of {len(usable):,} pairs; training_words=null takes all")
        vocabulary, recipe = Vocabulary(), EmSchedule()
        sides = _encode((_forms(layer.select(chosen)) for layer in layers), vocabulary.add, settings, recipe)
        with progress("Training the aligner", (FLAT_PASSES + settings.iterations) * len(chosen), "pair") as advance:
            learned = train(sides, len(vocabulary), recipe, settings.iterations, advance)
        return cls(settings, recipe, vocabulary, learned, settings.encoder and pinned_commit(settings.encoder))

    def link(self, source: Sequence[str], target: Sequence[str]) -> np.ndarray:
        """[link, (source, target)] for one pair, by the HMM alone. It is quick and silent, and safe among threads."""
        forms = ((words, Ragged.from_rows([range(len(words))])) for words in (source, target))
        return self.links_of(*self.prepare(forms)).values

    def prepare(self, texts: Iterable[Forms]) -> tuple[HmmModel, Sides]:
        """The two sides as the HMM reads them, and a model that has room for their new stems."""
        new: dict[str, int] = {}

        def stem_id(stem: str) -> int:
            known = self._vocabulary
            return known.add(stem) if stem in known else len(known) + new.setdefault(stem, len(new))

        sides, model = _encode(texts, stem_id, self.settings, self._recipe), self._model
        if len(new) > _SPARE_STEMS:
            model = with_new_stems(model, self._learned, self._recipe, len(new))
        return model, sides

    def links_of(self, model: HmmModel, sides: Sides) -> Ragged:
        """The HMM's, on this thread alone. A pair with a side over the limit on tokens gets none."""
        picks = Picks(*sides)
        for run in in_runs(sides, np.flatnonzero(is_linkable(sides[0].forms, sides[1].forms))):
            block = expect(model, *sides, run)
            picks.choose(block, block.forward * block.reverse, float(self._recipe.least_agreement))
            picks.attach(block, float(self._recipe.least_attachment))
        return picks.links(self.settings.symmetrization)

    def judge(self, texts: Iterable[Forms]) -> Callable[[np.ndarray], np.ndarray]:
        """`lexical_fit` for any [pair, (source sentence, target sentence)] of the two texts."""
        model, (source, target) = self.prepare(texts)
        total, unseen = float(self._learned.pairs.sum()) / source.stems.shape[1], float(self._recipe.unseen_pairs)
        return lambda pairs: lexical_fit(model, source, target, pairs, total, unseen)

    def split(self, line: str) -> list[str]:
        """A tokenised line's words. An aligner of the first format was trained to split at no-break spaces too."""
        return line.split() if self._recipe == FIRST_RECIPE else split_tokens(line)

    def save(self, path: Path) -> None:
        write_aligner(path, (self.settings, self._recipe, self._vocabulary, self._learned, self.encoder_commit))

    @classmethod
    def load(cls, path: Path) -> "Aligner":
        return cls(*read_aligner(path))

    @cached_property
    def _model(self) -> HmmModel:
        return with_new_stems(model_of(self._learned, self._recipe), self._learned, self._recipe, _SPARE_STEMS)


def sample_pairs(source: Layer, target: Layer, pairs: np.ndarray, words: float) -> np.ndarray:
    """Random ones of the pairs, in their order, with at most this many words on both sides together."""
    order = np.random.default_rng(0).permutation(pairs)
    return np.sort(order[np.cumsum((source.lengths + target.lengths)[order]) <= words])


def report_overlong(source: Layer, target: Layer) -> None:
    if len(overlong := np.flatnonzero(~is_linkable(source.ids, target.ids))):
        notice(
            f"Pairs of over {MAX_SENTENCE_TOKENS} tokens get no links: {len(overlong)}, first pair {overlong[0] + 1}."
        )


def is_linkable(source: Ragged, target: Ragged) -> np.ndarray:
    if source.row_count != target.row_count:
        raise ValueError(f"{source.row_count} source sentences for {target.row_count} target sentences")
    return np.maximum(source.lengths, target.lengths) <= MAX_SENTENCE_TOKENS


def _forms(layer: Layer) -> Forms:
    vocabulary, ids = layer.encoded()
    return vocabulary.words, ids


def _encode(
    texts: Iterable[Forms], stem_id: Callable[[str], int], settings: AlignSettings, recipe: EmSchedule
) -> Sides:
    cuts = [settings.prefix_length]
    if recipe.short_cut and (settings.prefix_length is None or settings.prefix_length > recipe.short_cut):
        cuts.append(recipe.short_cut)
    source, target = (encode_side(*text, stem_id, cuts, recipe.unescape) for text in texts)
    return source, target
