"""Markdown: CommonMark with GitHub's extensions, parsed by pulldown-cmark, which tells where each item stands.

Whether a sign is syntax depends on its neighbours, which a translation changes. So each translation is parsed again,
and is written with more escapes, or with HTML for its emphasis, until it reads as it is meant.
"""

import re
from collections.abc import Iterator
from typing import Any

import pyromark
from pyromark import Options

from neureo.data.documents.html import Html
from neureo.data.documents.segments import Kind, Piece, Segment
from neureo.data.reader import character_offsets

_OPTIONS = (
    Options.ENABLE_TABLES
    | Options.ENABLE_STRIKETHROUGH
    | Options.ENABLE_TASKLISTS
    | Options.ENABLE_FOOTNOTES
    | Options.ENABLE_GFM
    | Options.ENABLE_MATH
    | Options.ENABLE_HEADING_ATTRIBUTES
)
_FRONT_MATTER = re.compile(r"\A(---|\+\+\+)[ \t\r]*\n(?=[^\s]).*?\n(?:\1|\.\.\.)[ \t\r]*(?=\n|\Z)", re.DOTALL)
# Lines that site generators read, and that CommonMark would take for part of a paragraph.
_DIRECTIVE = re.compile(
    r"^( *)(:::.*|(?:!!!|\?\?\?\+?) \w.*|\{(?:%.*%|\{[<%].*[>%]\}|:.*)\} *|\[TOC\]|\[\[_TOC_\]\])(?=\r?$)", re.MULTILINE
)
_EMPHASIS = {"Emphasis": "em", "Strong": "strong", "Strikethrough": "del"}
_LINKS = {"Link": "a", "Image": "image"}
_ATOMS: dict[str, Kind] = {"Code": "word", "InlineMath": "word", "DisplayMath": "word", "FootnoteReference": "alone"}
_LONE_TAG = re.compile(r" *<[^<>]*>[ \t\r]*\n")

_ALL_ESCAPES = {ord(sign): f"\\{sign}" for sign in "\\`*_[]<&~$!"}
_STARTS_BLOCK = re.compile(r"\d{1,9}(?=[.)](?: |$))|(?=(?:#{1,6}|[-+*])(?: |$)|>|```|~~~|[-=_* |:]+$)")
_ENDS_HEADING = re.compile(r"(?<![^ ])(?=#+ *$)")


class Markdown(Html):
    """A segment is a paragraph, a heading, a list item's text or a table's cell. HTML in it is read as in a page."""

    def _read(self) -> None:
        self._blocks: dict[Segment, str] = {}  # the kind of block around each segment that is no HTML
        # Hiding keeps every offset. A rule of underscores ends a paragraph, as a directive does.
        text = _FRONT_MATTER.sub(lambda found: re.sub("[^\n]", " ", found[0]), self.text)
        text = _DIRECTIVE.sub(lambda found: found[1] + "_" * len(found[2]), text)
        self._links: list[dict[str, Any]] = []  # those that are open
        self._done = 0  # where the last piece ends
        events, block, depth = _events(text), "", 0
        for edge, name, value, start, end in events:
            if name in _EMPHASIS or name in _LINKS:
                if edge == "Start" and name == "Link" and value["link_type"] in ("Autolink", "Email"):
                    self._add("word", start, end)
                    _content(events, name)
                else:
                    self._add_pair(edge, name, value, start, end)
            elif name in _ATOMS:
                self._add(_ATOMS[name], start, end)
            elif name == "Text":
                self._add_words(start, end, value)
            elif name == "SoftBreak":
                self._add("text", start, end, " ")
            elif name == "HardBreak":
                self._add("break", start, end)
            elif name == "InlineHtml":
                self._reach(start)
                count = len(self._run)
                if self._read_html(start, self.text[start:end], is_inline=True) < end - start:
                    self._run[count:] = [Piece("alone", self.text[start:end], "", start)]
                self._done = end
            else:
                if self._run:
                    self._blocks |= dict.fromkeys(self._end_run(self._done), block)
                while len(self._open) > depth:  # an inline tag that was left open ends with its paragraph
                    self._close()
                if name == "CodeBlock":
                    _content(events, name)
                elif name == "HtmlBlock":
                    self._read_html_block(start, end, _content(events, name))
                block, depth = name if edge == "Start" else "", len(self._open)

    def _read_html_block(self, start: int, end: int, lines: list[tuple[int, int]]) -> None:
        """Reads the block with spaces in place of the `>` of the quotes that it stands in."""
        visible = [" "] * (end - start)
        for first, last in lines:
            visible[first - start : last - start] = self.text[first:last]
        text = "".join(visible)
        # A tag that is alone on the first line is what makes the block HTML, so that line must stay.
        cut = found.end() if (found := _LONE_TAG.match(text)) and not re.match(r" *<(script|style)", text) else 0
        for offset, part in ((start, text[:cut]), (start + cut, text[cut:])):
            self._read_html(offset, part)
            self._end_run()

    def _reach(self, start: int) -> None:
        """Gives a line break what the parser skips after it: indentation, and the `>` of quotes."""
        if self._run and self._done < start:
            self._run[-1] = self._run[-1]._replace(raw=self._run[-1].raw + self.text[self._done : start])
        self._done = start

    def _add(self, kind: Kind, start: int, end: int, value: str = "") -> None:
        self._reach(start)
        self._run.append(Piece(kind, self.text[start:end], value, start))
        self._done = end

    def _add_words(self, start: int, end: int, text: str) -> None:
        kind: Kind = "text" if self._is_prose else "word"
        if self.text[start - 1 : start] == "\\" and (start > self._done or not self._run):
            self._add(kind, start - 1, start + 1, text[0])
            start, text = start + 1, text[1:]
        if text:
            self._add(kind, start, end, text)

    def _add_pair(self, edge: str, name: str, value: Any, start: int, end: int) -> None:
        pair = _LINKS.get(name, name)
        size = 2 if name in ("Strong", "Image") or self.text.startswith("~~", start) else 1
        if edge == "Start":
            self._add("open", start, start + size, pair)
            self._links += [value] if name in _LINKS else []
        elif name in _EMPHASIS:
            self._add("close", end - size, end, pair)
        else:
            link = self._links.pop()
            is_collapsed = link["link_type"] == "Collapsed" and self.text.startswith("[]", end)
            self._add("close", self.text.index("]", self._done), end + 2 * is_collapsed, pair)
            if link["link_type"] in ("Shortcut", "Collapsed"):  # its text was its label, and will be no longer
                self._run[-1] = self._run[-1]._replace(raw=f"][{link['id']}]")

    def _written(self, segment: Segment, pieces: list[Piece]) -> str | None:
        if (block := self._blocks.get(segment)) is None:
            return super()._written(segment, pieces)
        spellings = {ord("\n"): " "} | segment.spellings | ({ord("|"): "\\|"} if block == "TableCell" else {})
        # What the source escapes once is always escaped, since a definition elsewhere could make a link of `[x]`.
        raws = {piece.raw for piece in segment.pieces}
        spellings |= {sign: escaped for sign, escaped in _ALL_ESCAPES.items() if escaped in raws}
        meant = "".join(piece.value.replace("\n", " ") if piece.kind == "text" else "\0" for piece in pieces)
        escapes = _ALL_ESCAPES | spellings
        for table, own in ((spellings, pieces), (escapes, pieces), (escapes, list(map(_as_html, pieces)))):
            texts = [piece.value.translate(table) if piece.start < 0 else piece.raw for piece in own]
            for at, piece in enumerate(own):
                starts_line = own[at - 1].kind == "break" if at else block not in ("Heading", "TableCell")
                if piece.start < 0 and starts_line and (found := _STARTS_BLOCK.match(texts[at].lstrip(" "))):
                    texts[at] = f"{found[0]}\\{found.string[found.end() :]}" if found.string else texts[at]
            if block == "Heading" and own[-1].start < 0:
                texts[-1] = _ENDS_HEADING.sub(r"\\", texts[-1])
            if _reading("".join(map(_stand_in, own, texts))).split() == meant.split():
                return "".join(texts)
        return None


def _events(text: str) -> Iterator[tuple[str, str, Any, int, int]]:
    """Yields whether each item starts or ends a container, its name, its value, and where it stands."""
    offsets = character_offsets(text)
    for event, place in pyromark.events_with_range(text, options=_OPTIONS):
        edge, (name, value) = "", _unpacked(event)
        if name in ("Start", "End"):
            edge, (name, value) = name, _unpacked(value)
        yield edge, name, value, offsets[place["start"]], offsets[place["end"]]


def _unpacked(event: Any) -> tuple[str, Any]:
    return (event, None) if isinstance(event, str) else next(iter(event.items()))


def _content(events: Iterator[tuple[str, str, Any, int, int]], container: str) -> list[tuple[int, int]]:
    """Takes the events up to a container's end, and returns their places."""
    places = []
    for edge, name, _, start, end in events:
        if (edge, name) == ("End", container):
            break
        places.append((start, end))
    return places


def _as_html(piece: Piece) -> Piece:
    if piece.kind in ("open", "close") and piece.value in _EMPHASIS:
        return piece._replace(raw=f"<{'/' * (piece.kind == 'close')}{_EMPHASIS[piece.value]}>")
    return piece


def _stand_in(piece: Piece, written: str) -> str:
    """Replaces the markup that needs the rest of the document, such as a reference, by some that parses alone."""
    if piece.kind == "text":
        return written if piece.start < 0 else piece.value
    if piece.kind in ("open", "close") and not written.startswith("<"):
        return "](x)" if written.startswith("]") else written.partition("\n")[0]
    if piece.kind == "break" and not written.startswith("<"):
        return "\\\n"
    return "`x`" if written.startswith("`") else "<x>"


def _reading(text: str) -> str:
    """Returns the words that a line of Markdown shows, with a NUL for each item of markup."""
    events = [_unpacked(event) for event in pyromark.events(f"x {text} x", options=_OPTIONS)][1:-1]
    return "".join(value if name == "Text" else "\0" for name, value in events)[1:-1]
