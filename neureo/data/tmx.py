"""Reads translation memories in TMX.

The original document's inline markup is removed from a segment, and leaves a space where it parted words.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

import regex

from neureo.core.console import notice
from neureo.core.errors import MAX_LINE_BYTES, InputError
from neureo.data.reader import read_text_with_faults
from neureo.data.units import Unit
from neureo.data.xml import MAX_DEPTH, limited_parser
from neureo.text.characters import is_unspaced

_NATIVE_CODES = {"bpt", "ept", "it", "ph", "ut", "x"}
_GAP = "\0"  # where a code stood that parts words; XML cannot hold it

_TYPEFACES = {"bold", "italic", "ulined", "dulined", "scap", "font", "color", "struckout"}  # TMX's own `type`s
# The same in HTML, RTF and Trados, and hints for hyphenation.
_INSIDE_WORDS = regex.compile(
    r"(?:</?(?:b|i|u|s|em|strong|sub|sup|small|span|font|mark|wbr|cf)\b[^<>]*>"
    r"|\{?\\(?:b|i|ul|sub|super|scaps|cf|f)\d*\b ?|\}|\\-|&shy;|\xad)+",
    regex.IGNORECASE,
)
_BETWEEN_WORDS = regex.compile(rf"(?<=([\w.,;:!?…%)\]])){_GAP}+(?=([\w(\[¿¡]))")

_BORDER = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?]]>|(?P<unclosed><!--|<!\[CDATA\[)|(?P<border><tu[\s>/]|</body\s*>)", re.DOTALL
)
_EXPORT_AGAIN = "Export the memory again"


def _parts_words(code: str, kind: str | None) -> bool:
    """Tells whether a code separates words. A line break or an image does; a typeface, as in `H<sub>2</sub>O`, not."""
    return kind not in _TYPEFACES and not _INSIDE_WORDS.fullmatch(code)


def _without_gaps(text: str) -> str:
    if _GAP not in text:
        return text
    return _BETWEEN_WORDS.sub(lambda gap: "" if all(map(is_unspaced, gap.groups())) else " ", text).replace(_GAP, "")


def read_tmx(path: Path, quiet: bool) -> Iterator[Unit]:
    """Yields each unit's texts by language, the header's source language first. A bad unit is empty, with a notice."""
    pieces = _pieces(read_text_with_faults(path, quiet))
    head = next(pieces)[1].lstrip("\ufeff")
    reader = _TmxReader(path, head)
    first_fault, faults, count, has_text = None, 0, 0, False
    for line, piece in pieces:
        try:
            units = reader.read(piece, line)
        except InputError as fault:
            if not piece.startswith("<tu"):
                raise
            first_fault, faults, units = first_fault or fault, faults + 1, [{}]
            reader = _TmxReader(path, head)  # a parser cannot go on after an error
        count, has_text = count + len(units), has_text or any(units)
        yield from (Unit(line, texts) for texts in units)
    if first_fault and not has_text:
        raise first_fault
    reader.finish()
    if first_fault and not quiet:
        first = f"line {first_fault.line}: {first_fault.cause}"
        notice(f"{path}: leaving out {faults:,} of {count:,} units. The first is at {first}.")


def _pieces(blocks: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Cuts the text into the head, each unit and the tail, and yields each with its first line's number."""
    text, line = "", 1
    for block in chain(blocks, [None]):
        text, start = text + (block or ""), 0
        for found in _BORDER.finditer(text):
            if found["unclosed"] and block is not None and len(text) - found.start() < MAX_LINE_BYTES:
                break  # the next block may close it
            if found["border"] and found.start() > start:
                yield line, text[start : found.start()]
                start, line = found.start(), line + text.count("\n", start, found.start())
        text = text[start:]
        if block is None or len(text) > 2 * MAX_LINE_BYTES:  # no unit is that long, and the parser will say why
            yield line, text
            text, line = "", line + text.count("\n")


class _TmxReader:
    def __init__(self, path: Path, head: str) -> None:
        self._path = path
        self._units: list[dict[str, str]] = []
        self._open: list[str] = []
        self._source_language = self._language = ""
        self._text: list[str] = []
        self._code: list[str] = []
        self._code_kind: str | None = None
        self._kinds_of_pairs: dict[str | None, str | None] = {}  # an <ept> has the type of its <bpt>
        self._lines_read = self._lines_passed_over = 0
        self._parser = limited_parser(self._fail)
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self.read(head.lstrip(), 1 + head.count("\n") - head.lstrip().count("\n"))

    def read(self, piece: str, line: int) -> list[dict[str, str]]:
        """Parses a piece of the file that starts at this line, and returns its units."""
        self._units, self._lines_passed_over = [], line - 1 - self._lines_read
        self._lines_read += piece.count("\n")
        self._parse(piece, final=False)
        if "tu" in self._open or (piece.startswith("<tu") and not self._units):
            raise InputError(self._path, line, "has a <tu> that is not closed", _EXPORT_AGAIN)
        return [dict(sorted(unit.items(), key=lambda item: item[0] != self._source_language)) for unit in self._units]

    def finish(self) -> None:
        self._parse("", final=True)

    def _parse(self, text: str, final: bool) -> None:
        try:
            self._parser.Parse(text.encode("utf-8", "surrogatepass"), final)
        except expat.ExpatError as error:
            self._fail(f"is not valid XML ({expat.ErrorString(error.code)})", _EXPORT_AGAIN)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self._open and name != "tmx":
            self._fail(f"starts with <{name}>, so it is not TMX", "Give a file whose root is <tmx>")
        if len(self._open) == MAX_DEPTH:
            self._fail(f"nests its elements deeper than the limit of {MAX_DEPTH}", _EXPORT_AGAIN)
        if name == "header":
            self._source_language = attributes.get("srclang", "").lower()
        elif name == "tu":
            self._units.append({})
        elif name == "tuv":
            self._language = attributes.get("xml:lang", attributes.get("lang", "")).lower()
            if not self._language or "tu" not in self._open:
                self._fail("has a <tuv> without xml:lang, or outside a <tu>", _EXPORT_AGAIN)
            self._text, self._kinds_of_pairs = [], {}
        elif name in _NATIVE_CODES and _NATIVE_CODES.isdisjoint(self._open):
            self._code, self._code_kind = [], attributes.get("type")
            if name in ("bpt", "ept"):
                self._code_kind = self._kinds_of_pairs.setdefault(attributes.get("i"), self._code_kind)
        self._open.append(name)

    def _end(self, name: str) -> None:
        self._open.pop()
        if name == "tuv":
            self._units[-1].setdefault(self._language, _without_gaps("".join(self._text)))
        elif name in _NATIVE_CODES and self._is_in_text and _parts_words("".join(self._code), self._code_kind):
            self._text.append(_GAP)

    def _characters(self, text: str) -> None:
        if "seg" in self._open:
            (self._text if self._is_in_text else self._code).append(text)

    @property
    def _is_in_text(self) -> bool:
        return "seg" in self._open and _NATIVE_CODES.isdisjoint(self._open)

    def _fail(self, cause: str, remedy: str) -> NoReturn:
        raise InputError(self._path, self._lines_passed_over + self._parser.CurrentLineNumber, cause, remedy) from None
