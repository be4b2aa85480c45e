"""The demo's synthetic corpus: a made-up verb-first language with long subjects, and its English.

A subject often runs past eight words, so a decoder with the usual distortion limit cannot carry the verb over it.
"""

import random
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

from neureo.align.links import format_links
from neureo.storage import write_text

_SIZES = {"train": 3000, "dev": 80, "test": 150}

# A slash parts the translations of one word, so that there is something to choose and no system is perfect.
_ENGLISH = {
    "PERSON": "minister doctor/physician teacher farmer judge mayor captain student pilot baker lawyer/attorney "
    "painter director/manager engineer nurse merchant/trader poet sailor ambassador chairman",
    "PLACE": "city/town village harbour/port school hospital council market island valley museum court province "
    "library factory/plant coast garden",
    "THING": "letter treaty/agreement report plan/scheme map law book offer/proposal budget contract picture gift",
    "ADJ": "old young new famous small/little large/big northern southern quiet rich/wealthy former royal busy distant",
    "VERB": "signed read wrote rejected/refused accepted found lost praised copied sent sold bought/purchased "
    "studied/examined hid",
    "ADV": "yesterday today again quickly/swiftly finally/eventually secretly",
    "PREP": "of from near in",
}


class _Word(NamedTuple):
    source: str
    tag: str
    target: str
    number: int  # tells two uses of one word apart


class _Phrase(NamedTuple):
    """The same words in the order of each language."""

    source: list[_Word]
    target: list[_Word]


def write_corpus(folder: Path) -> None:
    """Write SPLIT.verbish, .en, .links and .tags. They are the same on every machine."""
    grammar = _Grammar()
    for split, size in _SIZES.items():
        sentences = [grammar.sentence() for _ in range(size)]
        columns: dict[str, Callable[[_Phrase], str]] = {
            "verbish": lambda phrase: " ".join(word.source for word in phrase.source),
            "tags": lambda phrase: " ".join(word.tag for word in phrase.source),
            "en": lambda phrase: " ".join(word.target for word in phrase.target),
            "links": lambda phrase: format_links(enumerate(map(phrase.target.index, phrase.source))),
        }
        for ending, line_of in columns.items():
            with write_text(folder / f"{split}.{ending}") as file:
                file.writelines(f"{line_of(sentence)}\n" for sentence in sentences)


def verbs() -> set[str]:
    """The verbs of both languages."""
    return {word for pair in _Grammar().lexicon["VERB"] for word in "/".join(pair).split("/")}


class _Grammar:
    def __init__(self) -> None:
        self._random = random.Random(0)
        self._count = 0
        syllables = ["".join(letters) for letters in product("dklmnrstz", "aeiou")]
        forms = iter(self._random.sample([first + second for first, second in product(syllables, repeat=2)], 200))
        self.lexicon = {
            kind: [(next(forms), english) for english in words.split()] for kind, words in _ENGLISH.items()
        } | {"DET": [("al", "the")], "ACC": [("et", "the")], "PUNCT": [(".", ".")]}

    def sentence(self) -> _Phrase:
        """Verb, subject, object against subject, verb, object. An object has an article of its own."""
        verb = self._word("VERB")
        subject = self._noun_phrase("DET", "PERSON", self._random.choice([0, 0, 1, 1, 2, 2, 3]))
        rest = [self._noun_phrase("ACC", "THING", self._random.choice([0, 0, 1]))]
        if self._random.random() < 0.3:
            rest.append(self._word("ADV"))
        rest.append(self._word("PUNCT"))
        return _joined([verb, subject, *rest], [subject, verb, *rest])

    def _noun_phrase(self, article_kind: str, noun_kind: str, attachments: int) -> _Phrase:
        """The adjective follows its noun."""
        article, noun = self._word(article_kind), self._word(noun_kind)
        adjectives = [self._word("ADJ")] if self._random.random() < 0.5 else []
        rest = [self._word("PREP"), self._noun_phrase("DET", "PLACE", attachments - 1)] if attachments else []
        return _joined([article, noun, *adjectives, *rest], [article, *adjectives, noun, *rest])

    def _word(self, kind: str) -> _Phrase:
        source, english = self._random.choice(self.lexicon[kind])
        usual, _, rare = english.partition("/")
        self._count += 1
        tag = "NOUN" if kind in ("PERSON", "PLACE", "THING") else kind
        word = _Word(source, tag, rare if rare and self._random.random() < 0.2 else usual, self._count)
        return _Phrase([word], [word])


def _joined(source_order: list[_Phrase], target_order: list[_Phrase]) -> _Phrase:
    return _Phrase(
        [word for phrase in source_order for word in phrase.source],
        [word for phrase in target_order for word in phrase.target],
    )
