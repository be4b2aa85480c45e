"""Removes the original document's inline markup from a TMX segment, and leaves a space where it parted words."""

import regex

from neureo.text.scripts import is_unspaced

NATIVE_CODES = {"bpt", "ept", "it", "ph", "ut", "x"}
GAP = "\0"  # where a code stood that parts words; XML cannot hold it

_TYPEFACES = {"bold", "italic", "ulined", "dulined", "scap", "font", "color", "struckout"}  # TMX's own `type`s
# The same in HTML, RTF and Trados, and hints for hyphenation.
_INSIDE_WORDS = regex.compile(
    r"(?:</?(?:b|i|u|s|em|strong|sub|sup|small|span|font|mark|wbr|cf)\b[^<>]*>"
    r"|\{?\\(?:b|i|ul|sub|super|scaps|cf|f)\d*\b ?|\}|\\-|&shy;|\xad)+",
    regex.IGNORECASE,
)
_BETWEEN_WORDS = regex.compile(rf"(?<=([\w.,;:!?…%)\]])){GAP}+(?=([\w(\[¿¡]))")


def parts_words(code: str, kind: str | None) -> bool:
    """Tells whether a code separates words. A line break or an image does; a typeface, as in `H<sub>2</sub>O`, not."""
    return kind not in _TYPEFACES and not _INSIDE_WORDS.fullmatch(code)


def without_gaps(text: str) -> str:
    if GAP not in text:
        return text
    return _BETWEEN_WORDS.sub(lambda gap: "" if all(map(is_unspaced, gap.groups())) else " ", text).replace(GAP, "")
