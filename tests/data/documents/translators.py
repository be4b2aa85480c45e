"""Stand-ins for a translator, which keep the tags as Neureo's does."""

import re
from typing import NamedTuple

from neureo.data.documents import parse_document, translate_document

_WORDS = re.compile(r"<[^<>]*>|&\w+;|([^\W\d_]+)")


class Warned(NamedTuple):
    text: str
    warnings: list


def each_word(change):
    return lambda texts: [_WORDS.sub(lambda found: change(found[0]) if found[1] else found[0], text) for text in texts]


shout = each_word(str.upper)


def warning_of(word):
    """Shouts, and reports this word as untranslated."""

    def warned(text, shouted):
        spans = [list(found.span()) for found in re.finditer(word, text)]
        return Warned(shouted, [{"kind": "untranslated", "span": span} for span in spans])

    return lambda texts: list(map(warned, texts, shout(texts)))


def translated_as(text, kind, *translations):
    return translate_document(text, kind, lambda _: translations)


def texts(text, kind):
    return parse_document(text, kind).texts


def pairs(text, kind):
    return [tuple(sides) for _, _, *sides in parse_document(text, kind).finished()]
