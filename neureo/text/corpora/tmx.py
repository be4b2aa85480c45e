"""Translation memories in TMX. Nothing outside the file is ever opened, and entities cannot multiply."""

import re
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from neureo.errors import InputError
from neureo.text.reader import read_line_blocks

MAX_ENTITY_LENGTH = 100
MAX_DEPTH = 100

# These hold the markup of the original document, not its text.
_NATIVE_CODE = {"bpt", "ept", "it", "ph", "ut"}
_OWN_ENTITY = re.compile(r"&(?!#|(?:amp|lt|gt|quot|apos);)")


def read_tmx(path: Path) -> list[dict[str, str]]:
    """Each unit's text by language, with the header's source language first."""
    return _TmxReader(path).read()


class _TmxReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._units: list[dict[str, str]] = []
        self._open: list[str] = []
        self._source_language = self._language = ""
        self._text: list[str] = []
        self._parser = expat.ParserCreate("utf-8")  # the reader has decoded the file, whatever it declares
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = self._check_entity
        self._parser.SkippedEntityHandler = self._refuse_undefined_entity

    def read(self) -> list[dict[str, str]]:
        try:
            for lines in read_line_blocks(self._path):
                self._parser.Parse("\n".join(lines) + "\n", False)
            self._parser.Parse("", True)
        except expat.ExpatError as error:
            cause = f"is not valid XML ({expat.ErrorString(error.code)})"
            raise InputError(self._path, error.lineno, cause, "Export the memory again") from None
        return [dict(sorted(unit.items(), key=lambda item: item[0] != self._source_language)) for unit in self._units]

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self._open and name != "tmx":
            self._fail(f"starts with <{name}>, so it is not TMX", "Give a file whose root is <tmx>")
        if len(self._open) == MAX_DEPTH:
            self._fail(f"nests its elements deeper than the limit of {MAX_DEPTH}", "Export the memory again")
        if name == "header":
            self._source_language = attributes.get("srclang", "").lower()
        elif name == "tu":
            self._units.append({})
        elif name == "tuv":
            self._language = attributes.get("xml:lang", attributes.get("lang", "")).lower()
            if not self._language or "tu" not in self._open:
                self._fail("has a <tuv> without xml:lang, or outside a <tu>", "Export the memory again")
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
        raise InputError(self._path, self._parser.CurrentLineNumber, cause, remedy)
