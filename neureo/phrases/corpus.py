"""An aligned corpus as arrays over its tokens: all that extraction and scoring look up."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from neureo.errors import NeureoError
from neureo.grouping import group
from neureo.ragged import Ragged
from neureo.text.vocabulary import Vocabulary

MASK_BITS = 16


class Side(NamedTuple):
    """One language. Positions count tokens from the start of the corpus."""

    vocabulary: Vocabulary
    words: Ragged  # [sentence][token] int32
    first_links: np.ndarray  # [token] int32: the first position on the other side that it is linked to
    link_masks: np.ndarray  # [token] uint16: bit b is a link to `first_links + b`; 0 without links
    # A consistent phrase holds all the links of its words, so a word's lexical factor is the same in every phrase.
    lexical_sums: np.ndarray  # [token + 1] float64: the running sum of the factors' logs

    def lexical_weights(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The log lexical weight of each phrase, given its partner."""
        return self.lexical_sums[starts + lengths] - self.lexical_sums[starts]

    def phrase_links(self, starts: np.ndarray, lengths: np.ndarray, partner_starts: np.ndarray) -> np.ndarray:
        """[word, phrase] uint16: a bit for each word of the partner phrase that the word is linked to."""
        masks = np.zeros((lengths.max(initial=0), len(starts)), np.uint16)
        for word, row in enumerate(masks):
            inside = np.flatnonzero(lengths > word)
            tokens = starts[inside] + word
            shifts = (self.first_links[tokens] - partner_starts[inside]) % MASK_BITS  # any shift does for no links
            row[inside] = self.link_masks[tokens] << shifts
        return masks


class TokenArrays(NamedTuple):
    source: Side
    target: Side
    links: Ragged  # [sentence][link, (source, target)], counted within the sentence


def index_corpus(source: Sequence[Sequence[str]], target: Sequence[Sequence[str]], links: Ragged) -> TokenArrays:
    if not len(source) == len(target) == links.row_count:
        counts = f"{len(source)} source sentences, {len(target)} target sentences and links for {links.row_count}"
        raise NeureoError(f"The corpus has {counts}. Give one of each for every pair.")
    vocabularies = [Vocabulary(chain.from_iterable(side)) for side in (source, target)]
    texts = [vocabulary.encode_all(side) for vocabulary, side in zip(vocabularies, (source, target), strict=True)]
    ends = [_link_positions(links, side, text) for side, text in enumerate(texts)]
    source_side, target_side = (
        Side(vocabularies[side], texts[side], *_link_masks(texts[side], ends[side], ends[1 - side]), lexical_sums)
        for side, lexical_sums in enumerate(_lexical_sums(texts, ends))
    )
    links = Ragged(np.ascontiguousarray(links.values.reshape(-1, 2), np.int32), links.offsets)
    return TokenArrays(source_side, target_side, links)


def _link_positions(links: Ragged, side: int, text: Ragged) -> np.ndarray:
    within = links.values.reshape(-1, 2)[:, side]
    is_outside = (within < 0) | (within >= np.repeat(text.lengths, links.lengths))
    if is_outside.any():
        pair = np.searchsorted(links.offsets, is_outside.argmax(), side="right")
        raise NeureoError(f"A link of sentence pair {pair} is out of range. Give links that were made for this text.")
    return (np.repeat(text.offsets[:-1], links.lengths) + within).astype(np.int32)


def _link_masks(text: Ragged, own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first_links = np.full(len(text.values), np.iinfo(np.int32).max, np.int32)
    np.minimum.at(first_links, own, other)
    # A word whose links spread wider than the mask is in no phrase.
    bits = 1 << np.minimum(other - first_links[own], MASK_BITS - 1)
    masks = np.zeros(len(text.values), np.uint16)
    np.bitwise_or.at(masks, own, bits.astype(np.uint16))
    return first_links, masks


def _lexical_sums(texts: list[Ragged], ends: list[np.ndarray]) -> list[np.ndarray]:
    """A word's factor is its mean probability given the words it is linked to, or NULL (Koehn et al. 2003)."""
    linked = [text.values[positions] for text, positions in zip(texts, ends, strict=True)]
    _, pairs, pair_counts = group(linked[0] * np.int64(linked[1].max(initial=0) + 1) + linked[1])
    link_counts = [
        np.bincount(positions, minlength=len(text.values)) for text, positions in zip(texts, ends, strict=True)
    ]
    unlinked = [text.values[counts == 0] for text, counts in zip(texts, link_counts, strict=True)]
    sums = []
    for side, other in ((0, 1), (1, 0)):
        totals = np.bincount(np.concatenate([linked[other], unlinked[other]]))
        given_links = _as_moses_stores(pair_counts[pairs] / totals[linked[other]])
        factors = np.bincount(ends[side], given_links, len(link_counts[side])) / np.maximum(link_counts[side], 1)
        given_null = np.bincount(unlinked[side])[unlinked[side]] / max(len(unlinked[side]), 1)
        factors[link_counts[side] == 0] = _as_moses_stores(given_null)
        sums.append(np.append(0, np.cumsum(np.log(factors))))
    return sums


def _as_moses_stores(probabilities: np.ndarray) -> np.ndarray:
    """Moses keeps 7 decimals, and equal scores need the same. Unlike there, nothing is rounded to 0."""
    rounded = probabilities.round(7)
    return np.where(rounded > 0, rounded, probabilities)
