"""Tags input that has no tags: a word gets its most frequent tag, and an unknown word a guess by its suffix."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

from neureo.core.errors import InputError, NeureoError
from neureo.core.storage import read_json, write_json

_LONGEST_SUFFIX = 5
_MIN_SUFFIX_WORDS = 3


class Tagger:
    def __init__(self, words: dict[str, str], suffixes: dict[str, str]) -> None:
        """`suffixes` must hold the empty suffix, which is the last resort."""
        self._words, self._suffixes = words, suffixes

    @classmethod
    def from_counts(cls, counts: Mapping[tuple[str, str], int]) -> "Tagger":
        """Learn from the count of each pair of a word and a tag, in the order of their first appearance."""
        words = _most_frequent(counts)
        if not words:
            raise NeureoError("A tagger cannot be learned from text without tags. Give one tag per token.")
        # Unknown words resemble rare words, so each distinct word votes once, however often it occurs.
        votes = Counter((suffix, tag) for word, tag in words.items() for suffix in _suffixes_of(word))
        reliable = {key: count for key, count in votes.items() if count >= _MIN_SUFFIX_WORDS or not key[0]}
        return cls(words, _most_frequent(reliable))

    def tag(self, words: Sequence[str]) -> list[str]:
        return [self._words.get(word) or self._guess(word) for word in words]

    def save(self, file: Path) -> None:
        write_json(file, {"words": self._words, "suffixes": self._suffixes})

    @classmethod
    def load(cls, file: Path) -> "Tagger":
        match read_json(file):
            case {"words": dict(words), "suffixes": {"": _} as suffixes} if all(
                isinstance(tag, str) for tag in chain(words.values(), suffixes.values())
            ):
                return cls(words, dict(suffixes))
        raise InputError(file, None, "is not a tagger", "Restore it from a whole copy")

    def _guess(self, word: str) -> str:
        lowered = self._words.get(word.lower())
        return lowered or next(self._suffixes[suffix] for suffix in _suffixes_of(word) if suffix in self._suffixes)


def _suffixes_of(word: str) -> list[str]:
    """List a word's suffixes, longest first, down to the empty one. All digits count as one."""
    end = word[-_LONGEST_SUFFIX:]
    if not end.isalpha():
        end = "".join("0" if character.isdigit() else character for character in end)
    return [end[start:] for start in range(len(end) + 1)]


def _most_frequent(counts: Mapping[tuple[str, str], int]) -> dict[str, str]:
    """Find each key's most frequent tag. The sort is stable, so a tie goes to the later tag."""
    return dict(sorted(counts, key=counts.__getitem__))
