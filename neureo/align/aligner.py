"""The word aligner. Training draws no random numbers, so the same text always gives the same links."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neureo.align.agreement import Expectation, Model, expect, index_pairs
from neureo.align.hmm import FAR
from neureo.align.settings import AlignSettings
from neureo.align.symmetrize import symmetrize
from neureo.console import notice, progress
from neureo.errors import InputError
from neureo.limits import MAX_SENTENCE_TOKENS
from neureo.ragged import Ragged
from neureo.storage import load_arrays, save_arrays
from neureo.text.vocabulary import Vocabulary

Text = Sequence[Sequence[str]]

_FORMAT = "aligner 1"
_EMPTY_ODDS = 0.2
_LONG_JUMPS = 20  # about how many positions share the count of the long jumps
_FLAT_PASSES = 1
_LEAST_COUNT = 1e-3
_BLOCK = 1_000


class _Counts(NamedTuple):
    """All that training learns. Side 0 is the source and side 1 the target."""

    keys: np.ndarray  # [pair] source id << 32 | target id
    pairs: np.ndarray  # [pair]
    empty: np.ndarray  # [side, word]
    jumps: np.ndarray  # [side, jump]


@dataclass(frozen=True)
class Aligner:
    settings: AlignSettings
    _vocabulary: Vocabulary
    _counts: _Counts

    def align(self, source: Text, target: Text) -> Ragged:
        """Links for any tokenised pairs. A pair with a side over the limit on tokens gets none."""
        vocabulary = Vocabulary.from_array(self._vocabulary.to_array())  # a copy, to which new words are added
        sides = _encode(source, target, vocabulary, self.settings)
        with progress("Aligning", len(source), "pair") as advance:
            return _links(_model(self._counts, len(vocabulary)), sides, self.settings, advance)

    def save(self, path: Path) -> None:
        arrays = {"words": self._vocabulary.to_array(), **self._counts._asdict()}
        save_arrays(path, arrays, {"format": _FORMAT, "settings": self.settings.model_dump()})

    @classmethod
    def load(cls, path: Path) -> "Aligner":
        arrays, metadata = load_arrays(path)
        try:
            if metadata["format"] != _FORMAT:
                raise ValueError(f"its format is {metadata['format']!r}")
            vocabulary = Vocabulary.from_array(arrays.pop("words"))
            return cls(AlignSettings(**metadata["settings"]), vocabulary, _checked(_Counts(**arrays), len(vocabulary)))
        except (KeyError, TypeError, ValueError) as error:
            cause = f"is not an aligner that this version can read ({str(error).splitlines()[0]})"
            raise InputError(path, None, cause, "Make one with `neureo align --save`") from None


def train_aligner(source: Text, target: Text, settings: AlignSettings) -> tuple[Aligner, Ragged]:
    """An aligner for tokenised pairs, and its links for them."""
    vocabulary = Vocabulary()
    sides = _encode(source, target, vocabulary, settings)
    counts = _cooccurrences(sides, len(vocabulary))
    passes = _FLAT_PASSES + settings.iterations
    with progress("Aligning", (passes + 1) * len(source), "pair") as advance:
        for done in range(passes):
            # While all jumps weigh the same, this is IBM Model 1, which finds the lexicon without a bias to order.
            flat = counts._replace(jumps=np.zeros_like(counts.jumps))
            model = _model(flat if done < _FLAT_PASSES else counts, len(vocabulary))
            found = _expectation(model, sides, advance)
            used = model.keys >= 0
            counts = _pruned(_Counts(model.keys[used], found.pairs[used], found.empty, found.jumps), 1.0)
        return Aligner(settings, vocabulary, counts), _links(_model(counts, len(vocabulary)), sides, settings, advance)


def _encode(source: Text, target: Text, vocabulary: Vocabulary, settings: AlignSettings) -> tuple[Ragged, Ragged]:
    if len(source) != len(target):
        raise ValueError(f"{len(source)} source sentences for {len(target)} target sentences")
    lengths = (max(map(len, pair)) for pair in zip(source, target, strict=True))
    if overlong := [number for number, length in enumerate(lengths, 1) if length > MAX_SENTENCE_TOKENS]:
        notice(f"Pairs of over {MAX_SENTENCE_TOKENS} tokens get no links: {len(overlong)}, first pair {overlong[0]}.")
    sides = []
    for side in (source, target):
        sentences = [words if len(words) <= MAX_SENTENCE_TOKENS else [] for words in side]
        forms = Vocabulary(chain.from_iterable(sentences))
        ids = np.array([vocabulary.add(form.lower()[: settings.prefix_length]) for form in forms.words], np.int32)
        encoded = forms.encode_all(sentences)
        sides.append(Ragged(ids[encoded.values], encoded.offsets))
    return sides[0], sides[1]


def _cooccurrences(sides: tuple[Ragged, Ragged], size: int) -> _Counts:
    """The counts that two uniform models would expect."""
    from scipy.sparse import csr_array  # not needed to align with a trained model

    source, target = (
        csr_array(
            (1 / np.repeat(side.lengths, side.lengths).astype(np.float32), side.values.copy(), side.offsets.copy()),
            shape=(side.row_count, size),
        )
        for side in sides
    )
    pairs = (source.T @ target).tocoo()
    empty = np.stack([np.bincount(side.values, minlength=size) for side in sides]).astype(np.float64)
    return _pruned(
        _Counts(pairs.row.astype(np.int64) << 32 | pairs.col, pairs.data, empty, np.zeros((2, FAR + 1))), np.inf
    )


def _words(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return keys >> 32, keys & 0xFFFFFFFF


def _totals(counts: _Counts, size: int) -> np.ndarray:
    return np.stack([np.bincount(words, counts.pairs, size) for words in _words(counts.keys)])


def _pruned(counts: _Counts, cap: float) -> _Counts:
    """Without the pairs that are a tiny share of both words' totals, each taken as `cap` at most."""
    totals, (source, target) = np.minimum(_totals(counts, counts.empty.shape[1]), cap), _words(counts.keys)
    keep = counts.pairs > _LEAST_COUNT * np.minimum(totals[0, source], totals[1, target])
    return counts._replace(keys=counts.keys[keep], pairs=counts.pairs[keep])


def _model(counts: _Counts, size: int) -> Model:
    """The maximisation step. `size` may exceed the vocabulary that was counted."""
    empty = np.pad(counts.empty, ((0, 0), (0, size - counts.empty.shape[1]))) + 0.01
    # New words must not change the old ones' scores, or a pair's links would depend on its batch.
    empty *= _EMPTY_ODDS / (counts.empty + 0.01).sum(axis=1, keepdims=True)
    jumps = np.maximum(counts.jumps, 0) / np.array([1] * FAR + [_LONG_JUMPS]) + 1
    # Most look-ups find nothing, which is quick in a sparse table. Only a huge table is filled further.
    slots = 1 << max(min(len(counts.keys) * 4, 2**22), len(counts.keys) * 3 // 2).bit_length()
    model = Model(
        np.full(slots, -1, np.int64), np.zeros(slots, np.float32), 1 / (_totals(counts, size) + 1), empty, jumps
    )
    index_pairs(counts.keys, counts.pairs, model)
    return model


def _expectation(model: Model, sides: tuple[Ragged, Ragged], advance: Callable[[int], object]) -> Expectation:
    counts = (np.zeros_like(array) for array in (model.pairs, model.empty, model.jumps))
    found = Expectation(*counts, *(np.full_like(side.values, -1) for side in sides))
    for first in range(0, sides[0].row_count, _BLOCK):
        end = min(first + _BLOCK, sides[0].row_count)
        expect(model, *sides, first, end, found)
        advance(end - first)
    return found


def _links(
    model: Model, sides: tuple[Ragged, Ragged], settings: AlignSettings, advance: Callable[[int], object]
) -> Ragged:
    found = _expectation(model, sides, advance)
    source_picks, target_picks = (
        Ragged(found.source_picks, sides[0].offsets),
        Ragged(found.target_picks, sides[1].offsets),
    )
    return symmetrize(source_picks, target_picks, settings.symmetrization)


def _checked(counts: _Counts, size: int) -> _Counts:
    layout = [(array.dtype.name, array.shape) for array in counts]
    pairs = (counts.keys.size,)
    if layout != [("int64", pairs), ("float32", pairs), ("float64", (2, size)), ("float64", (2, FAR + 1))]:
        raise ValueError("its arrays do not fit together")
    if any(((words < 0) | (words >= size)).any() for words in _words(counts.keys)):
        raise ValueError("it pairs words that it does not have")
    if (
        not all(np.isfinite(array).all() for array in counts[1:])
        or (counts.pairs < 0).any()
        or (counts.empty < 0).any()
    ):
        raise ValueError("it has counts that are negative or not finite")
    return counts
