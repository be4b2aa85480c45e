"""Translation memories in TMX. Nothing outside the file is ever opened, and entities cannot multiply."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from neureo.console import notice
from neureo.errors import InputError
from neureo.files.reader import read_text_with_faults

MAX_ENTITY_LENGTH = 100
MAX_DEPTH = 100

# These hold the markup of the original document, not its text.
_NATIVE_CODE = {"bpt", "ept", "it", "ph", "ut"}
_OWN_ENTITY = re.compile(r"&(?!#|(?:amp|lt|gt|quot|apos);)")
_BORDER = re.compile(r"<!--.*?-->|<!\[CDATA\[.*?]]>|(<tu[\s>/]|</body\s*>)", re.DOTALL)
_EXPORT_AGAIN = "Export the memory again"


def read_tmx(path: Path) -> list[dict[str, str]]:
    """Each unit's text by language, with the header's source language first. A bad unit is empty, with a notice."""
    (_, head), *pieces = _pieces(read_text_with_faults(path).lstrip("\ufeff"))
    reader = _TmxReader(path, head)
    units: list[dict[str, str]] = []
    faults: list[InputError] = []
    for line, piece in pieces:
        try:
            units += reader.read(piece, line)
        except InputError as fault:
            if not piece.startswith("<tu"):
                raise
            faults.append(fault)
            units.append({})
            reader = _TmxReader(path, head)  # a parser cannot go on after an error
    if faults and not any(units):
        raise faults[0]
    reader.finish()
    if faults:
        first = f"line {faults[0].line}: {faults[0].cause}"
        notice(f"{path}: leaving out {len(faults):,} of {len(units):,} units. The first is at {first}.")
    return units


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    """What comes before the first unit, each unit, and what follows the last; each with its first line."""
    start, line = 0, 1
    for end in [*(border.start() for border in _BORDER.finditer(text) if border[1]), len(text)]:
        yield line, text[start:end]
        start, line = end, line + text.count("\n", start, end)


class _TmxReader:
    def __init__(self, path: Path, head: str) -> None:
        self._path = path
        self._units: list[dict[str, str]] = []
        self._open: list[str] = []
        self._source_language = self._language = ""
        self._text: list[str] = []
        self._lines_read = self._lines_passed_over = 0
        self._parser = expat.ParserCreate("utf-8")  # the reader has decoded the file, whatever it declares
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = self._check_entity
        self._parser.SkippedEntityHandler = self._refuse_undefined_entity
        self.read(head.lstrip(), 1 + head.count("\n") - head.lstrip().count("\n"))

    def read(self, piece: str, line: int) -> list[dict[str, str]]:
        """The units of a piece of the file, which starts at this line."""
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
            self._text = []
        self._open.append(name)

    def _end(self, name: str) -> None:
        self._open.pop()
        if name == "tuv":
            self._units[-1].setdefault(self._language, "".join(self._text))

    def _characters(self, text: str) -> None:
        if "seg" in self._open and _NATIVE_CODE.isdisjoint(self._open):
            self._text.append(text)

    def _check_entity(self, name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if is_parameter or value is None or len(value) > MAX_ENTITY_LENGTH or _OWN_ENTITY.search(value):
            cause = f"the entity `{name}` is past the limit: plain text of up to {MAX_ENTITY_LENGTH} characters"
            self._fail(cause, "Write its text out in place, without other entities or files")

    def _refuse_undefined_entity(self, name: str, _is_parameter: bool) -> None:
        self._fail(f"the entity `{name}` is not defined in the file", "Write its text out in place")

    def _fail(self, cause: str, remedy: str) -> NoReturn:
        raise InputError(self._path, self._lines_passed_over + self._parser.CurrentLineNumber, cause, remedy) from None
