"""The word aligner, and the file that it is saved in."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from neureo.align.hmm import JUMPS, HmmModel, expect, lexical_fit
from neureo.align.settings import AlignSettings
from neureo.align.symmetrize import Picks
from neureo.align.training import (
    FIRST_WORD_CLASS,
    FLAT_PASSES,
    EmSchedule,
    Parameters,
    Sides,
    in_runs,
    model_of,
    stems_of,
    train,
    with_new_stems,
)
from neureo.align.words import Text, encode_side
from neureo.core.arrays import Ragged
from neureo.core.console import notice, progress, status
from neureo.core.errors import MAX_SENTENCE_TOKENS, InputError
from neureo.core.hub import pinned_commit
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.layers import Layer
from neureo.text.escapes import split_tokens
from neureo.text.vocabulary import Vocabulary

FIRST_RECIPE = EmSchedule(
    short_cut=None, spelling_weight=0, unseen_pairs=1, least_agreement=0.01, least_attachment=2, unescape=False
)
_FORMATS = "aligner 1", "aligner 2", "aligner 3"

Contents = tuple[AlignSettings, EmSchedule, Vocabulary, Parameters, str | None]

Forms = tuple[Sequence[str], Ragged]  # distinct words, and a text as their numbers

_SPARE_STEMS = 4 * MAX_SENTENCE_TOKENS  # as many new ones as a pair can have


def write_aligner(path: Path, contents: Contents) -> None:
    settings, recipe, vocabulary, learned, commit = contents
    described = {"settings": settings.model_dump(), "recipe": recipe._asdict(), "encoder_commit": commit}
    save_arrays(path, {"words": vocabulary.to_array(), **learned._asdict()}, {"format": _FORMATS[-1], **described})


def read_aligner(path: Path, opened: tuple[dict[str, np.ndarray], Any] | None = None) -> Contents:
    """Reads an aligner of any format into memory, so that its file can be replaced or removed.

    `opened` is what `load_arrays` gave for the file earlier.
    """
    mapped, metadata = opened or load_arrays(path)
    try:
        return _contents({name: array.copy() for name, array in mapped.items()}, metadata)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"is not an aligner that this version can read ({str(error).splitlines()[0]})"
        raise InputError(path, None, cause, "Make one with `neureo align --save`") from None


def _contents(arrays: dict[str, np.ndarray], metadata: Any) -> Contents:
    vocabulary = Vocabulary.from_array(arrays.pop("words"))
    if metadata["format"] not in _FORMATS:
        raise ValueError(f"its format is {metadata['format']!r}")
    if metadata["format"] == _FORMATS[0]:
        recipe, learned = FIRST_RECIPE, _from_first_format(**arrays)
    else:
        recipe, learned = TypeAdapter(EmSchedule).validate_python(metadata["recipe"]), Parameters(**arrays)
    commit = metadata.get("encoder_commit")
    return AlignSettings(**metadata["settings"]), recipe, vocabulary, _checked(learned, len(vocabulary)), commit


def _from_first_format(keys: np.ndarray, pairs: np.ndarray, empty: np.ndarray, jumps: np.ndarray) -> Parameters:
    """Converts format 1, which pooled the jumps of all words, and the long jumps of both directions."""
    if jumps.shape != (2, JUMPS - 1):
        raise ValueError("its arrays do not fit together")
    near, far = np.split(np.maximum(jumps, 0), [JUMPS - 2], axis=1)
    leaving = np.repeat(np.hstack([far / 20, near, far / 20])[:, None] + 1, FIRST_WORD_CLASS, axis=1)
    return Parameters(keys, pairs, empty, np.full(empty.shape, -1, np.int32), leaving, np.ones_like(leaving))


def _checked(learned: Parameters, size: int) -> Parameters:
    classes = max(learned.leaving.size // (2 * JUMPS), FIRST_WORD_CLASS)
    by_pair, by_stem, by_class = (learned.keys.size,), (2, size), (2, classes, JUMPS)
    types = ("int64", "float32", "float64", "int32", "float64", "float64")
    shapes = (by_pair, by_pair, by_stem, by_stem, by_class, by_class)
    if [(array.dtype.name, array.shape) for array in learned] != list(zip(types, shapes, strict=True)):
        raise ValueError("its arrays do not fit together")
    if any(((stems < 0) | (stems >= size)).any() for stems in stems_of(learned.keys)):
        raise ValueError("it pairs words that it does not have")
    if (learned.classes >= classes).any():
        raise ValueError("it has word classes without jumps")
    numbers = (learned.pairs, learned.empty, learned.leaving, learned.taking)
    if not all((np.isfinite(array) & (array >= 0)).all() for array in numbers):
        raise ValueError("it has counts that are negative or not finite")
    return learned


@dataclass(frozen=True)
class Aligner:
    """Aligns the words of sentence pairs by two HMMs that were trained to agree."""

    settings: AlignSettings
    _recipe: EmSchedule
    _vocabulary: Vocabulary
    _learned: Parameters
    encoder_commit: str | None = None

    @classmethod
    def learn(cls, source: Text, target: Text, settings: AlignSettings) -> "Aligner":
        """Trains an aligner on tokenised pairs, or on a sample of them."""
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
        """Aligns one pair by the HMM alone, as [link, (source, target)]. It is silent, and safe among threads."""
        forms = ((words, Ragged.from_rows([range(len(words))])) for words in (source, target))
        return self.links_of(*self.prepare(forms)).values

    def prepare(self, texts: Iterable[Forms]) -> tuple[HmmModel, Sides]:
        """Returns a model that has room for the texts' new stems, and the two sides as it reads them."""
        new: dict[str, int] = {}

        def stem_id(stem: str) -> int:
            known = self._vocabulary
            return known.add(stem) if stem in known else len(known) + new.setdefault(stem, len(new))

        sides, model = _encode(texts, stem_id, self.settings, self._recipe), self._model
        if len(new) > _SPARE_STEMS:
            model = with_new_stems(model, self._learned, self._recipe, len(new))
        return model, sides

    def links_of(self, model: HmmModel, sides: Sides) -> Ragged:
        """Aligns prepared pairs on this thread. A pair with a side over the limit on tokens stays unaligned."""
        picks = Picks(*sides)
        for run in in_runs(sides, np.flatnonzero(is_linkable(sides[0].forms, sides[1].forms))):
            block = expect(model, *sides, run)
            picks.choose(block, block.forward * block.reverse, float(self._recipe.least_agreement))
            picks.attach(block, float(self._recipe.least_attachment))
        return picks.links(self.settings.symmetrization)

    def judge(self, texts: Iterable[Forms]) -> Callable[[np.ndarray], np.ndarray]:
        """Returns `lexical_fit` as a function of any [pair, (source sentence, target sentence)] of the texts."""
        model, (source, target) = self.prepare(texts)
        total, unseen = float(self._learned.pairs.sum()) / source.stems.shape[1], float(self._recipe.unseen_pairs)
        return lambda pairs: lexical_fit(model, source, target, pairs, total, unseen)

    def split(self, line: str) -> list[str]:
        """Splits a tokenised line into words. An aligner of the first format splits at no-break spaces too."""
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
    """Returns a random sample of the pairs, in their order, with at most this many words on both sides together."""
    order = np.random.default_rng(0).permutation(pairs)
    return np.sort(order[np.cumsum((source.lengths + target.lengths)[order]) <= words])


def report_overlong(source: Layer, target: Layer) -> None:
    if len(overlong := np.flatnonzero(~is_linkable(source.ids, target.ids))):
        notice(
            f"Pairs of over {MAX_SENTENCE_TOKENS} tokens stay unaligned: {len(overlong)}, first pair {overlong[0] + 1}."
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
