"""Which legacy encoding some bytes are in.

Nearly any bytes are valid in a code page, and charset-normalizer alone takes Spanish or Turkish for Windows-1250. So a
reading must first spell its words in the alphabet of one language. The library then judges between those that do.
"""

import re
from collections import Counter
from collections.abc import Container
from functools import cache
from typing import NamedTuple

_SAMPLE_BYTES = 2**15
_LEAST_FIT, _LEAST_WESTERN_FIT = 0.9, 0.75  # the rest may be foreign names
_EQUAL_FIT = 0.02
_FIT_OF_NAMES = 0.96  # so that one language that explains every letter wins
_ENOUGH_TO_TELL = 5  # bytes; fewer may as well be damage
_ENOUGH_TO_COUNT = 200  # bytes; in fewer, the frequencies of letters mislead
_CLEAR_LEAD = 0.1  # in the library's coherence, from 0 to 1
_MOST_NAMED = 3
_WESTERN = "windows-1252"

# The letters beyond ASCII of each language that uses an encoding.
_CENTRAL = "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ"
_RUSSIAN = "абвгдеёжзийклмнопрстуфхцчшщъыьэюя"
_LATIN_ALPHABETS = {
    _WESTERN: "äöüßé àâçéèêëîïôœùûü áéíñóúü áàâãçéêíóôõúü àèéìíòóù àçèéíïòóúü åäöé åæøé áéèëíïóöü áæðéíóöúýþ äöõüšž",
    "windows-1250": _CENTRAL,
    "iso-8859-2": _CENTRAL,
    "windows-1254": "âçğıîöşûüİ",
    "windows-1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
}
_OTHER_ALPHABETS = {
    "windows-1251": f"{_RUSSIAN} абвгґдеєжзиіїйклмнопрстуфхцчшщьюяўёыэ абвгдђѓежзѕијклљмнњопрстћќуфхцчџш",
    "koi8-r": _RUSSIAN,
    "cp866": _RUSSIAN,
    "windows-1253": "αάβγδεέζηήθιίϊΐκλμνξοόπρσςτυύϋΰφχψωώ",
    "windows-1255": "".join(map(chr, range(0x5D0, 0x5EB))),
    "windows-1256": "".join(map(chr, range(0x621, 0x653))) + "پچژکگ",
    "cp874": "".join(map(chr, range(0xE01, 0xE4F))),
}
# Each national standard lists its everyday characters first: its encoding, and the ranges of their first bytes.
_JAPANESE = "euc-jp", ((0xA1, 0xA5), (0xB0, 0xCF))
_EVERYDAY = {
    "gb18030": ("gb2312", ((0xA1, 0xA3), (0xB0, 0xD7))),
    "cp950": ("big5", ((0xA1, 0xA2), (0xA4, 0xC5))),
    "cp932": _JAPANESE,
    "euc-jp": _JAPANESE,
    "cp949": ("euc-kr", ((0xA1, 0xA3), (0xB0, 0xC8))),
}
_IN_WORDS = "\u00a0\u00ad\u200c\u200d\u200e\u200f’‘´·–—…،؛؟ºª"
_BESIDE_WORDS = "«»„“”‚‹›¡¿€£¥¢§©®™°±×÷µ²³¼½¾•‰№"
_WORD = re.compile(r"[A-Za-z]*(?:[^\x00-\x7f][A-Za-z]*)+")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_TWO_CHARACTERS = re.compile(r"[^\x00-\x7f]{2}")
_LONE_AMONG_LATIN = re.compile(r"[a-z][^\x00-\x7f](?![^\x00-\x7f])|^[^\x00-\x7f][a-z]")
# Thai has a letter for nearly every byte, but its vowels and tone marks need a consonant.
_NOT_THAI = re.compile(
    "[\u0e40-\u0e44](?![\u0e01-\u0e2e])|(?<![\u0e01-\u0e2e\u0e31-\u0e3a])[\u0e31\u0e34-\u0e3a\u0e47-\u0e4e]"
)


class _Reading(NamedTuple):
    fit: float  # the share of its characters beyond ASCII that are as in real text
    encoding: str
    text: str


def likely_code_pages(data: bytes) -> tuple[list[str], bool]:
    """The likely encodings, best first, and whether the first is sure enough to go on with."""
    sample = b"\n".join(filter(_HIGH_BYTE.search, data.split(b"\n")))[:_SAMPLE_BYTES]
    ranked = _readings(sample, only_in_names=60 * len(_HIGH_BYTE.findall(data)) < len(data))
    if ranked[0].fit < (_LEAST_WESTERN_FIT if ranked[0].encoding == _WESTERN else _LEAST_FIT):
        return [reading.encoding for reading in ranked[:_MOST_NAMED] if reading.fit > 0.5], False
    rivals = {own.encoding: own.text for own in ranked if own.fit >= ranked[0].fit - _EQUAL_FIT}
    if _WESTERN in rivals and not any(_TWO_CHARACTERS.search(rivals.get(name, "")) for name in _EVERYDAY):
        return [_WESTERN], True
    high_bytes = len(_HIGH_BYTE.findall(sample))
    if "cp949" in rivals and high_bytes > 30:  # Korean fits the Chinese and Japanese sets, but not the other way round
        rivals = {name: text for name, text in rivals.items() if name == "cp949" or name not in _EVERYDAY}
    if high_bytes < _ENOUGH_TO_COUNT:  # KOI8-R and Windows-1251 read each other's small letters as capitals
        names = [name for name, text in rivals.items() if not _is_in_capitals(text)] or list(rivals)
        return names[:_MOST_NAMED], len(names) == 1 and high_bytes >= _ENOUGH_TO_TELL
    if len(rivals) == 1:
        return list(rivals), True
    coherence = {name: _coherence(sample, name) for name in rivals}
    names = sorted(rivals, key=lambda name: -coherence[name])
    return names[:_MOST_NAMED], coherence[names[0]] >= coherence[names[1]] + _CLEAR_LEAD


def _readings(sample: bytes, only_in_names: bool) -> list[_Reading]:
    """Each distinct text, best first. In English, letters beyond ASCII are `only_in_names`, from any language."""
    readings: dict[str, _Reading] = {}
    for name in (*_LATIN_ALPHABETS, *_OTHER_ALPHABETS, *_EVERYDAY):
        text = sample.decode(name, "replace")
        fit = _fit(text, name, any_language=False)
        if name == _WESTERN and only_in_names:
            fit = max(fit, _FIT_OF_NAMES * _fit(text, name, any_language=True))
        if text not in readings or fit > readings[text].fit:
            readings[text] = _Reading(fit, name, text)
    return sorted(readings.values(), key=lambda reading: -reading.fit)


def _is_in_capitals(text: str) -> bool:
    letters = [letter for letter in text if not letter.isascii()]
    return 2 * sum(map(str.isupper, letters)) > len(letters)


def _coherence(sample: bytes, encoding: str) -> float:
    """How well the letters' frequencies are those of some language."""
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=[encoding], threshold=1, enable_fallback=False).best()
    return match.coherence if match else 0


def _fit(text: str, encoding: str, any_language: bool) -> float:
    words = Counter(_WORD.findall(text))
    total = sum(count * sum(not letter.isascii() for letter in word) for word, count in words.items())
    if encoding in _EVERYDAY:
        alphabets: list[Container[str]] = [_everyday(*_EVERYDAY[encoding])]
    else:
        letters = _LATIN_ALPHABETS.get(encoding) or _OTHER_ALPHABETS[encoding]
        alphabets = [own + own.upper() for own in ([letters] if any_language else letters.split())]
    found: Counter[str] = Counter()
    for word, count in words.items():
        for letter in _well_placed(word, encoding):
            found[letter] += count
    marks = sum(found.pop(mark, 0) for mark in _IN_WORDS + _BESIDE_WORDS)
    best = max(sum(count for letter, count in found.items() if letter in alphabet) for alphabet in alphabets)
    return (marks + best) / max(total, 1)


def _well_placed(word: str, encoding: str) -> list[str]:
    """A word's characters beyond ASCII, or none if no word looks like this."""
    own = [letter for letter in word if not letter.isascii()]
    if encoding in _EVERYDAY:  # misread, an accent swallows the letter after it
        return [] if _LONE_AMONG_LATIN.search(word) else own
    if _NOT_THAI.search(word):
        return []
    for part in re.split(f"[{_IN_WORDS}]", word):
        letters = part.strip(_BESIDE_WORDS)
        latin = sum(map(str.isascii, letters))
        if latin == len(letters):
            continue
        if any(mark in letters for mark in _BESIDE_WORDS):
            return []
        if letters[1:] != letters[1:].lower() and letters.replace("ß", "") != letters.replace("ß", "").upper():
            return []
        if (latin == 0 and len(letters) > 2) if encoding in _LATIN_ALPHABETS else latin:
            return []
    return own


@cache
def _everyday(encoding: str, first_bytes: tuple[tuple[int, int], ...]) -> frozenset[str]:
    codes = (
        bytes([first, second])
        for low, high in first_bytes
        for first in range(low, high + 1)
        for second in range(0x40, 0xFF)
    )
    return frozenset(code.decode(encoding, "ignore") for code in codes)
