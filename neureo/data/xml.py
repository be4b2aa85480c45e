"""Parses XML within limits: no external file is opened, and entities and nesting cannot grow without bound."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from neureo.core.errors import InputError
from neureo.data.reader import character_offsets

MAX_ENTITY_LENGTH = 100
MAX_DEPTH = 100
ENCODING = re.compile(r"""\A\ufeff?\s*<\?xml\s[^<>]*?encoding\s*=\s*["']([\w.:-]+)""")

_OWN_ENTITY = re.compile(r"&(?!#|(?:amp|lt|gt|quot|apos);)")
_TAG = re.compile(r"""<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
_EXPORT_AGAIN = "Export the file again"


@dataclass(eq=False, slots=True)
class Element:
    """An element, and where it stands in the text: its tags lie outside `inner_start` and `inner_end`."""

    tag: str
    attributes: dict[str, str]
    start: int
    inner_start: int
    inner_end: int = 0
    end: int = 0
    content: list["Element | str"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.tag.rpartition(":")[2]

    @property
    def prefix(self) -> str:
        return self.tag.removesuffix(self.name)

    @property
    def text(self) -> str:
        return "".join(item if isinstance(item, str) else item.text for item in self.content)

    def get(self, attribute: str, default: str = "") -> str:
        return self.attributes.get(attribute, default)

    def children(self, *names: str) -> Iterator["Element"]:
        """Yields the children with one of these names and with this element's own prefix."""
        tags = [self.prefix + name for name in names]
        return (item for item in self.content if isinstance(item, Element) and item.tag in tags)

    def child(self, name: str) -> "Element | None":
        return next(self.children(name), None)

    def descendants(self, *names: str) -> Iterator["Element"]:
        """Yields the outermost elements below this one that have one of these names."""
        for item in self.content:
            if isinstance(item, Element):
                yield from [item] if item.name in names else item.descendants(*names)


def limited_parser(fail: Callable[[str, str], NoReturn]) -> expat.XMLParserType:
    """Makes a parser of UTF-8, whatever the text declares, which reports a bad entity's cause and remedy to `fail`."""

    def check_entity(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if is_parameter or value is None or len(value) > MAX_ENTITY_LENGTH or _OWN_ENTITY.search(value):
            cause = f"the entity `{name}` is past the limit: plain text of up to {MAX_ENTITY_LENGTH} characters"
            fail(cause, "Write its text out in place, without other entities or files")

    def refuse_undefined_entity(name: str, _is_parameter: bool) -> None:
        fail(f"the entity `{name}` is not defined in the file", "Write its text out in place")

    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.EntityDeclHandler, parser.SkippedEntityHandler = check_entity, refuse_undefined_entity
    return parser


def parse_xml(text: str, path: Path | None) -> Element:
    """Parses a whole document, and returns its root."""
    body = text.lstrip("\ufeff \t\r\n")  # nothing may stand before the declaration, but editors put it there
    skipped, offsets = len(text) - len(body), character_offsets(body)
    stack = [Element("", {}, 0, 0)]

    def fail(cause: str, remedy: str) -> NoReturn:
        raise InputError(path, text.count("\n", 0, skipped) + parser.CurrentLineNumber, cause, remedy) from None

    def current_tag() -> tuple[int, int]:
        if not (found := _TAG.match(text, skipped + offsets[parser.CurrentByteIndex])):
            fail("has an entity with markup in it", "Write its text out in place")
        return found.span()

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_DEPTH:
            fail(f"nests its elements deeper than the limit of {MAX_DEPTH}", _EXPORT_AGAIN)
        stack.append(Element(tag, attributes, *current_tag()))
        stack[-2].content.append(stack[-1])

    def end(_: str) -> None:
        element = stack.pop()
        is_empty = text[element.inner_start - 2] == "/"
        element.inner_end, element.end = (element.inner_start,) * 2 if is_empty else current_tag()

    parser = limited_parser(fail)
    parser.specified_attributes = True  # a long default would be copied into every element
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda characters: stack[-1].content.append(characters)
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        fail(f"is not valid XML ({expat.ErrorString(error.code)})", _EXPORT_AGAIN)
    return next(item for item in stack[0].content if isinstance(item, Element))
