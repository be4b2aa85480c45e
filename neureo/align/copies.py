"""Pairs that have the same text on both sides."""

import numpy as np

from neureo.align.evidence import letter_counts, letters_of
from neureo.data.layers import Layer

_FEWEST_SAMPLED, _SAMPLED_PAIRS = 100, 200
_FEWEST_LETTERS = 25  # names and labels are often their own translations
_USUAL_SHARE, _NEARLY_ALL = 0.05, 0.95
_SHARED_WORDS_OF_ONE_LANGUAGE = 0.5


def find_copies(source: Layer, target: Layer, pairs: np.ndarray) -> np.ndarray:
    """Those of the pairs that were left untranslated, if there are more of them than corpora usually have."""
    if len(pairs) < _FEWEST_SAMPLED:
        return pairs[:0]
    letters = letter_counts(source)
    alike = pairs[((letters == letter_counts(target)) & (letters > 0))[pairs]]
    same = alike[[letters_of("".join(source[pair])) == letters_of("".join(target[pair])) for pair in alike]]
    if len(same) >= _NEARLY_ALL * len(pairs):
        return same
    copies, others = same[letters[same] >= _FEWEST_LETTERS], np.setdiff1d(pairs, same, assume_unique=True)
    if len(copies) <= _USUAL_SHARE * len(pairs) or _is_one_language(source, target, others):
        return pairs[:0]
    return copies


def _is_one_language(source: Layer, target: Layer, pairs: np.ndarray) -> bool:
    """As between two spellings or dialects, where many sentences rightly stay as they are."""
    shares = []
    for pair in pairs[:: len(pairs) // _SAMPLED_PAIRS + 1]:
        words, others = (set(map(letters_of, side[pair])) - {""} for side in (source, target))
        shares.append(len(words & others) / max(len(words), 1))
    return bool(np.median(shares) >= _SHARED_WORDS_OF_ONE_LANGUAGE)
