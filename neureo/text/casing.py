"""Truecasing: a sentence's first word gets the case that it has elsewhere, and its capital back afterwards."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

from neureo.settings import Settings

_QUOTES = ('"', "'")


class Truecaser(Settings):
    forms: list[str]  # the cased words seen inside sentences, the most frequent first
    capitalizes: bool  # whether the text's sentences start with a capital at all

    @classmethod
    def learn(cls, sentences: Sequence[Sequence[str]]) -> "Truecaser":
        counts: Counter[str] = Counter()
        first_words: Counter[str] = Counter()
        for words in sentences:
            counts.update(words)
            first_words.update(words[position] for position in _sentence_starts(words))
        # A first word in lower case shows its true case; a capital there shows nothing.
        capitals = Counter({word: count for word, count in first_words.items() if word[0].isupper()})
        forms = [word for word, _ in (counts - capitals).most_common() if word.lower() != word.upper()]
        return cls(forms=forms, capitalizes=2 * capitals.total() > first_words.total())

    def truecase(self, words: Sequence[str]) -> list[str]:
        """First words, and words in a case never seen (as in headlines), get their most frequent case."""
        starts, known, usual = _sentence_starts(words), self._known, self._usual
        return [
            word if word in known and position not in starts else usual.get(word.lower(), word)
            for position, word in enumerate(words)
        ]

    def restore(self, words: Sequence[str]) -> list[str]:
        starts = _sentence_starts(words) if self.capitalizes else set()
        return [
            word[0].title() + word[1:] if position in starts and _takes_capital(word) else word
            for position, word in enumerate(words)
        ]

    @cached_property
    def _known(self) -> frozenset[str]:
        return frozenset(self.forms)

    @cached_property
    def _usual(self) -> dict[str, str]:
        return {form.lower(): form for form in reversed(self.forms)}


def _takes_capital(word: str) -> bool:
    """Not so `iPhone` or an address."""
    return not word[1:2].isupper() and not word.startswith(("http:", "https:", "www.")) and "@" not in word


def _sentence_starts(words: Sequence[str]) -> set[int]:
    """The first word, and those after a full stop or a colon and a quote. In `"Why?" he asked` no sentence starts."""
    starts, waiting = set(), True
    for position, word in enumerate(words):
        if waiting and any(map(str.isalnum, word)):
            starts.add(position)
            waiting = False
        elif word == ".":
            waiting = True
        elif word in ("?", "!", ":"):
            before_quote = position + 1 < len(words) and words[position + 1] in _QUOTES
            waiting = before_quote == (word == ":")
    return starts
