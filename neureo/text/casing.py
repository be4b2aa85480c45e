"""Truecasing: gives sentence starts and headings their usual case for the models, and restores the style afterwards."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Literal

from pydantic import Field

from neureo.core.settings import Settings
from neureo.text.characters import sample, script_of
from neureo.text.quotes import QUOTES

_TECHNICAL = re.compile(r"[_/\\@=(){}<>%$#]|\.\w\w+$|^[^\W\d]\d|^\W")
_ENDINGS = frozenset(".?!:")
_NAME_RANKS = 8  # a form this many times further down the list than the usual one is no name
_DOTTED_I = {"i": "İ", "ı": "I"}


# `title` has a capital on every word, and `headline` leaves short words without.
Heading = Literal["capitals", "title", "headline"]

_SHORT_WORD = 4


def special_capitals(lines: Sequence[str], language: str | None) -> dict[str, str]:
    """Find a text's capitals that are not Unicode's: those of the Turkic i, and of the Dutch ij."""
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
    """Say whether this is a placeholder, an address, a file name or the like, whose case must not change."""
    return _TECHNICAL.search(word) is not None


class Truecaser(Settings):
    """Knows how a text cases each word inside its sentences."""

    forms: list[str]  # the cased words seen inside sentences, the most frequent first
    capitalizes: bool  # whether the text's sentences start with a capital at all
    capital_share: float = 1.0  # of its sentences, those that do. Older versions did not store it.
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
        share = capitalized.total() / max(first_words.total(), 1)
        return cls(forms=forms, capitalizes=share > 0.5, capital_share=share, capitals=capitals)

    def truecase(self, words: Sequence[str], more_starts: Collection[int] = ()) -> list[str]:
        """Give their most frequent case to first words, and to words in a case never seen, as in headlines."""
        known = self._ranks
        cased = [word if word in known else self.usual(word) for word in words]
        for at in _sentence_starts(words, more_starts):
            cased[at] = self.usual(words[at])
        return cased

    def known(self, word: str) -> str:
        """Truecase a word that does not start a sentence."""
        return word if word in self._ranks else self.usual(word)

    def usual(self, word: str) -> str:
        return self._usual.get(lowered(word, self.capitals), word)

    def unstyled(self, word: str) -> str:
        """Truecase a word of a heading. In capitals it may have lost accents or `ß`; with one, it may be a name."""
        if word.isupper():
            return self._usual.get(lowered(word, self.capitals)) or self._by_capitals.get(word, word)
        usual = self.usual(word)
        return word if word in self._ranks and self._ranks[word] < _NAME_RANKS * (self._ranks[usual] + 1) else usual

    def has_form(self, word: str) -> bool:
        return word in self._ranks

    def knows(self, word: str) -> bool:
        """Say whether the training text had this word, in any case."""
        return lowered(word, self.capitals) in self._usual

    def starts(self, words: Sequence[str], wanted: Mapping[int, bool]) -> set[int]:
        """Find the words that get a capital. `wanted` decides that for the sentences that start at its positions."""
        found = _sentence_starts(words, wanted) if self.capitalizes else set()
        for start, capital in wanted.items():
            (found.update if capital else found.difference_update)(_first_word(words, start))
        return found

    def restore(self, words: Sequence[str], takes_capital: Callable[[str], bool] | None = None) -> list[str]:
        restored = list(words)
        for position in self.starts(words, {}):
            restored[position] = self.capitalized(words[position], takes_capital)
        return restored

    def capitalized(self, word: str, takes_capital: Callable[[str], bool] | None = None) -> str:
        if not word or not (takes_capital or self._takes_capital)(word):
            return word
        small = next((small for small in self.capitals if word.startswith(small)), word[0])
        return self.capitals.get(small, small.title()) + word[len(small) :]

    def uncapitalized(self, word: str) -> str:
        """Lowercase a word that still has a capital because training saw it only at the start of sentences."""
        return lowered(word, self.capitals) if word.istitle() and word not in self._ranks else word

    def in_capitals(self, word: str) -> str:
        for small, capital in self.capitals.items():
            word = word.replace(small, capital)
        return word.upper()

    @cached_property
    def is_lowercase(self) -> bool:
        """Say whether the text has letters with case, but no capitals."""
        return bool(self.forms) and not self.capitalizes and all(form == form.lower() for form in self.forms)

    def _takes_capital(self, word: str) -> bool:
        """Say whether a word may get a capital. `iPhone`, a file name and a word in another script may not."""
        return not word[1:2].isupper() and not is_technical(word) and self._script in (None, script_of(word))

    @cached_property
    def _script(self) -> str | None:
        scripts = Counter(map(script_of, self.forms[:100]))
        return max(scripts, key=scripts.__getitem__, default=None)

    @cached_property
    def _ranks(self) -> dict[str, int]:
        return {form: rank for rank, form in enumerate(self.forms)}

    @cached_property
    def _by_capitals(self) -> dict[str, str]:
        forms = [form for form in reversed(self.forms) if not form.isascii()]
        return {_unaccented(form.upper()): form for form in forms} | {form.upper(): form for form in forms}

    @cached_property
    def _usual(self) -> dict[str, str]:
        return {lowered(form, self.capitals): form for form in reversed(self.forms)}


def _unaccented(word: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFD", word) if not unicodedata.combining(letter))


def _first_word(words: Sequence[str], start: int) -> set[int]:
    """Find the first token from `start` on that is no punctuation. The set is empty if there is none."""
    for position in range(start, len(words)):
        if any(map(str.isalnum, words[position])):
            return {position}
    return set()


def _sentence_starts(words: Sequence[str], more: Collection[int] = ()) -> set[int]:
    """Find the first word, and those after a full stop or after a colon and a quote. `"Why?" he asked` has one."""
    if _ENDINGS.isdisjoint(words[:-1]) and not any(more):
        return _first_word(words, 0)
    starts, waiting = set(), True
    for position, word in enumerate(words):
        waiting = waiting or position in more
        if waiting and any(map(str.isalnum, word)):
            starts.add(position)
            waiting = False
        elif word == ".":
            waiting = True
        elif word in ("?", "!", ":"):
            before_quote = position + 1 < len(words) and words[position + 1] in QUOTES
            waiting = before_quote == (word == ":")
    return starts


def heading_of(words: Sequence[str], truecaser: Truecaser) -> Heading | None:
    """Say which heading style a line has, if any. It takes words that are usually written otherwise to show one."""
    if any(len(word) > _SHORT_WORD and word.islower() and word.isalpha() for word in words):
        return None
    cased = [word for word in words if _has_case(word)]
    if all(map(str.isupper, cased)):
        return "capitals" if any(len(word) > 1 and not truecaser.unstyled(word).isupper() for word in cased) else None
    small = sum(word[0].islower() for word in cased)
    raised = sum(word.istitle() and truecaser.unstyled(word).islower() for word in cased[1:])
    if raised < 2 or raised < small:
        return None
    return "headline" if small else "title"


def shouted(words: Sequence[str], truecaser: Truecaser) -> set[int]:
    """Find the words that are in capitals for emphasis: in a run of such, or in a form that the text never had."""
    upper = {at for at, word in enumerate(words) if word.isupper() and _has_case(word)}
    return {
        at
        for at in upper
        if not truecaser.unstyled(words[at]).isupper()
        and (upper & {at - 1, at + 1} or (len(words[at]) > 1 and not truecaser.has_form(words[at])))
    }


def truecased(words: Sequence[str], truecaser: Truecaser, starts: Collection[int]) -> list[str]:
    """Truecase a line, with its headings and emphasis. `starts` are the first words of its later sentences."""
    cased = truecaser.truecase(words, starts)
    if heading_of(words, truecaser):
        styled: Collection[int] = [at for at, word in enumerate(words) if _has_case(word) and word[0].isupper()]
    else:
        styled = shouted(words, truecaser) if any(map(str.isupper, words)) else ()
    for at in styled:
        if words[at].isupper() or cased[at] == words[at]:
            cased[at] = truecaser.unstyled(words[at])
    return cased


def in_style(word: str, heading: Heading, truecaser: Truecaser) -> str:
    """Write a word of the translation in a heading's style."""
    if heading == "capitals":
        return word if is_technical(word.lstrip("'’")) else truecaser.in_capitals(word)
    return truecaser.capitalized(word) if heading == "title" or len(word) >= _SHORT_WORD else word


def _has_case(word: str) -> bool:
    return word[0].lower() != word[0].upper() and not is_technical(word)
