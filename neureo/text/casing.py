"""Truecasing: a sentence's first word gets the case that it has elsewhere, and its capital back afterwards."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from pydantic import Field

from neureo.settings import Settings
from neureo.text.quotes import QUOTES
from neureo.text.scripts import sample, script_of

_TECHNICAL = re.compile(r"[_/\\@=(){}<>%$#]|\.\w\w+$|^[^\W\d]\d|^\W")
_DOTTED_I = {"i": "İ", "ı": "I"}


def special_capitals(lines: Sequence[str], language: str | None) -> dict[str, str]:
    """The capitals that are not Unicode's: those of the Turkic i, and of the Dutch ij."""
    text = "\n".join(sample(lines, 20_000))
    if language in ("az", "tr") or 20 * (text.count("ı") + text.count("İ")) > text.count("i"):
        return _DOTTED_I
    is_dutch = language == "nl" or len(re.findall(r"\bIJ[a-z]", text)) > text.count("Ij")
    return {"ij": "IJ"} if is_dutch else {}


def lowered(word: str, capitals: Mapping[str, str]) -> str:
    for small, capital in capitals.items():
        word = word.replace(capital, small)
    return word.lower()


def is_technical(word: str) -> bool:
    """Whether this is a placeholder, an address, a file name or the like, in which case matters."""
    return _TECHNICAL.search(word) is not None


class Truecaser(Settings):
    forms: list[str]  # the cased words seen inside sentences, the most frequent first
    capitalizes: bool  # whether the text's sentences start with a capital at all
    capitals: dict[str, str] = Field({})  # see special_capitals

    @classmethod
    def learn(cls, sentences: Sequence[Sequence[str]], capitals: dict[str, str]) -> "Truecaser":
        counts: Counter[str] = Counter()
        first_words: Counter[str] = Counter()
        for words in sentences:
            counts.update(words)
            first_words.update(words[position] for position in _sentence_starts(words))
        # A first word in lower case shows its true case; a capital there shows nothing.
        capitalized = Counter({word: count for word, count in first_words.items() if word[0].isupper()})
        forms = [word for word, _ in (counts - capitalized).most_common() if word.lower() != word.upper()]
        return cls(forms=forms, capitalizes=2 * capitalized.total() > first_words.total(), capitals=capitals)

    def truecase(self, words: Sequence[str]) -> list[str]:
        """First words, and words in a case never seen (as in headlines), get their most frequent case."""
        starts = _sentence_starts(words)
        return [self.usual(word) if at in starts else self.known(word) for at, word in enumerate(words)]

    def known(self, word: str) -> str:
        """The word inside a sentence."""
        return word if word in self._known else self.usual(word)

    def usual(self, word: str) -> str:
        return self._usual.get(lowered(word, self.capitals), word)

    def restore(self, words: Sequence[str], takes_capital: Callable[[str], bool] | None = None) -> list[str]:
        restored = list(words)
        for position in _sentence_starts(words) if self.capitalizes else ():
            if (takes_capital or self._takes_capital)(word := words[position]):
                small = next((small for small in self.capitals if word.startswith(small)), word[0])
                restored[position] = self.capitals.get(small, small.title()) + word[len(small) :]
        return restored

    @cached_property
    def is_lowercase(self) -> bool:
        """Whether the text has letters with case, and no capitals."""
        return bool(self.forms) and not self.capitalizes and all(form == form.lower() for form in self.forms)

    def _takes_capital(self, word: str) -> bool:
        """Not so `iPhone`, a file name, or a word in another script."""
        return not word[1:2].isupper() and not is_technical(word) and self._script in (None, script_of(word))

    @cached_property
    def _script(self) -> str | None:
        scripts = Counter(map(script_of, self.forms[:100]))
        return max(scripts, key=scripts.__getitem__, default=None)

    @cached_property
    def _known(self) -> frozenset[str]:
        return frozenset(self.forms)

    @cached_property
    def _usual(self) -> dict[str, str]:
        return {lowered(form, self.capitals): form for form in reversed(self.forms)}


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
            before_quote = position + 1 < len(words) and words[position + 1] in QUOTES
            waiting = before_quote == (word == ":")
    return starts
