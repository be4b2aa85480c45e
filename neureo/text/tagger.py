"""Gives input the tags that a model was trained with: a word's most frequent one, or a guess by its suffix."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from neureo.core.console import notice
from neureo.core.errors import InputError, NeureoError
from neureo.core.storage import read_json, write_json
from neureo.text.sentence import Sentence

_LONGEST_SUFFIX = 5
_MIN_SUFFIX_WORDS = 3
# Of a sentence's tags. Tag sets share a few names, such as ADV and NN, and training may have missed a rare tag.
_LEAST_KNOWN = 0.75


class Tagger:
    def __init__(self, words: dict[str, str], suffixes: dict[str, str], rare_tags: Iterable[str] = ()) -> None:
        """`suffixes` must hold the empty suffix, which is the last resort. `rare_tags` are no word's first."""
        self._words, self._suffixes, self._rare_tags = words, suffixes, sorted(rare_tags)
        self._tag_set = {*words.values(), *self._rare_tags}
        self._has_warned = False

    @classmethod
    def from_counts(cls, counts: Mapping[tuple[str, str], int]) -> "Tagger":
        """Learn from the count of each pair of a word and a tag, in the order of their first appearance."""
        words = _most_frequent(counts)
        if not words:
            raise NeureoError("A tagger cannot be learned from text without tags. Give one tag per token.")
        # Unknown words resemble rare words, so each distinct word votes once, however often it occurs.
        votes = Counter((suffix, tag) for word, tag in words.items() for suffix in _suffixes_of(word))
        reliable = {key: count for key, count in votes.items() if count >= _MIN_SUFFIX_WORDS or not key[0]}
        return cls(words, _most_frequent(reliable), {tag for _, tag in counts} - set(words.values()))

    def tag(self, words: Sequence[str]) -> list[str]:
        return [self._words.get(word) or self._guess(word) for word in words]

    def with_own_tags(self, sentence: Sentence) -> Sentence:
        """Return the sentence with tags of the model's tag set: its tags, or else its fine tags, or else guesses."""
        for tags in (sentence.tags, sentence.fine_tags):
            if tags is not None and sum(map(self._tag_set.__contains__, tags)) >= _LEAST_KNOWN * len(tags):
                return sentence if tags is sentence.tags else replace(sentence, tags=tags)
        if sentence.tags is not None and not self._has_warned:
            self._has_warned = True
            foreign = ", ".join([tag for tag in dict.fromkeys(sentence.tags) if tag not in self._tag_set][:3])
            own = ", ".join(tag for tag, _ in Counter(self._words.values()).most_common(3))
            notice(
                f"The input has tags such as {foreign}, but the model was trained with tags such as {own}. "
                "So it tags those sentences itself."
            )
        return replace(sentence, tags=self.tag(sentence.words))

    def save(self, file: Path) -> None:
        write_json(file, {"words": self._words, "suffixes": self._suffixes, "rare_tags": self._rare_tags})

    @classmethod
    def load(cls, file: Path) -> "Tagger":
        match read_json(file):
            case {"words": dict(words), "suffixes": {"": _} as suffixes, **rest}:
                rare: Any = rest.get("rare_tags", [])  # older files do not list them
                tags = chain(words.values(), suffixes.values(), rare if isinstance(rare, list) else [None])
                if all(isinstance(tag, str) for tag in tags):
                    return cls(words, dict(suffixes), rare)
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
