"""HTML pages and fragments. A segment is the text and inline elements between two blocks, or an attribute's text."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from html import escape, unescape
from html.parser import HTMLParser
from itertools import pairwise
from typing import NamedTuple

from neureo.data.documents.segments import Document, Draft, Kind, Piece, Replacement, Segment, spliced

# Any other element, also an unknown one, ends a sentence.
_INLINE = {
    *("a", "abbr", "acronym", "b", "bdi", "bdo", "big", "cite", "code", "data", "del", "dfn", "em", "font", "i", "img"),
    *("input", "ins", "kbd", "mark", "math", "nobr", "q", "rb", "rp", "rt", "ruby", "s", "samp", "small", "span"),
    *("strike", "strong", "sub", "sup", "svg", "time", "tt", "u", "var", "wbr"),
}
_VOID = {"area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "param", "source", "track", "wbr"}
_NO_PROSE = {"code", "kbd", "math", "pre", "samp", "script", "style", "svg", "textarea", "tt", "var", "xmp"}
# The open elements that a start tag closes, since their end tags are optional. Every block closes a paragraph.
_IMPLIED_ENDS = {
    **dict.fromkeys(("td", "th"), ("td", "th")),
    **dict.fromkeys(("dd", "dt"), ("dd", "dt")),
    **{"tr": ("td", "th", "tr"), "li": ("li",), "option": ("option",), "body": ("head",)},
}
_TEXT_ATTRIBUTES = {"alt", "title", "placeholder", "label", "aria-label", "aria-description"}
_TEXT_META = re.compile(r"(og:|twitter:)?(description|title)|keywords", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""([^\s/>="']++)(?:\s*+=\s*+("[^"]*"|'[^']*'|[^\s>]*))?""")
_SPACE = r" \t\n\r\f"
_SPACES = re.compile(f"[{_SPACE}]+")
_TEXT_PIECE = re.compile(rf"[{_SPACE}]+|&#?\w*;?|[^&](?:[^&]*[^&{_SPACE}])?")


class _Token(NamedTuple):
    start: int
    kind: str  # text, start, empty, end or other
    name: str = ""
    attributes: Mapping[str, str | None] = {}


class _Tokenizer(HTMLParser):
    """Lists the tokens of a text with their places. The last marks where the parser could read no further."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.tokens: list[_Token] = []
        self._line_starts = [0, *(found.end() for found in re.finditer("\n", f"{text}\n"))]
        self._size = len(text)
        with suppress(AssertionError):  # how the parser refuses `<![unknown]>`
            # The line end shows that the last text is whole. `close` would take a cut tag for text, and slowly.
            self.feed(f"{text}\n")
        self._add("other")

    def _add(self, kind: str, name: str = "", attributes: list[tuple[str, str | None]] | None = None) -> None:
        line, column = self.getpos()
        start = min(self._line_starts[line - 1] + column, self._size)
        self.tokens.append(_Token(start, kind, name, dict(reversed(attributes or []))))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add("empty" if tag in _VOID else "start", tag, attrs)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add("empty", tag, attrs)

    def handle_endtag(self, tag: str) -> None:
        self._add("end", tag)

    def handle_data(self, data: str) -> None:
        self._add("text")

    def handle_comment(self, data: str) -> None:
        self._add("other")

    handle_decl = handle_pi = unknown_decl = handle_comment  # type: ignore[assignment]


class Html(Document):
    """Code, scripts and whatever has `translate="no"` or the class `notranslate` stay as they are."""

    ENCODING = re.compile(r"""<(?:meta\s[^<>]*?charset|\?xml\s[^<>]*?encoding)\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE)

    def parse(self) -> None:
        self._open: list[tuple[str, bool]] = []  # each open element, and whether its text is translated
        self._open_names: Counter[str] = Counter()
        self._run: list[Piece] = []
        self._attributes: dict[Segment, int] = {}  # with where their tag starts
        self._read()

    def edits(self, drafts: Mapping[Segment, Draft]) -> Iterator[Replacement]:
        changed = {segment: draft for segment, draft in drafts.items() if draft.is_changed}
        in_tags = defaultdict(list)
        for segment, tag in self._attributes.items():
            if draft := changed.pop(segment, None):
                quote = "'" if self.text[segment.start] == "'" else '"'
                value = escape("".join(piece.value for piece in draft.pieces), quote=False)
                value = quote + value.replace(quote, escape(quote)) + quote
                in_tags[tag].append(Replacement(segment.start - tag, segment.end - tag, value))
                yield Replacement(segment.start, segment.end, value)
        for segment, draft in changed.items():
            pieces = [it._replace(raw=spliced(it.raw, in_tags.get(it.start, ()))) for it in draft.pieces]
            if (text := self._written(segment, pieces)) is None:
                self.pass_over(segment)
            else:
                yield Replacement(segment.start, segment.end, text)

    def _read(self) -> None:
        if (end := self._read_html(0, self.text)) < len(self.text):
            cause = "has a tag, a comment or a script that never ends"
            self.fail(end, cause, "Check that the file is whole, and write a < in the text as &lt;")
        self._end_run()

    def _written(self, segment: Segment, pieces: list[Piece]) -> str | None:
        """Writes a translation. Only its new text, which has no `start` in the document, needs escaping."""
        spellings = {ord(sign): escape(sign) for sign in "&<>"} | segment.spellings
        return "".join(piece.value.translate(spellings) if piece.start < 0 else piece.raw for piece in pieces)

    def _read_html(self, offset: int, text: str, is_inline: bool = False) -> int:
        """Reads HTML that stands at `offset`, and returns how much of it was whole. Inline, no block ends a segment."""
        tokens = _Tokenizer(text).tokens
        for token, following in pairwise(tokens):
            start, end = offset + token.start, offset + following.start
            if token.kind == "text":
                for found in _TEXT_PIECE.finditer(text, token.start, following.start):
                    self._add_text(offset + found.start(), offset + found.end(), unescape(_SPACES.sub(" ", found[0])))
            elif token.kind == "other":
                self._run.append(Piece("alone", self.text[start:end], "", start))
            else:
                self._add_tag(token, start, end, text[token.start : following.start], is_inline)
        return tokens[-1].start

    def _add_text(self, start: int, end: int, text: str) -> None:
        self._run.append(Piece("text" if self._is_prose else "word", self.text[start:end], text, start))

    def _add_tag(self, token: _Token, start: int, end: int, tag: str, is_inline: bool) -> None:
        # The parts of a formula or a drawing belong to it, whatever their names.
        is_block = token.name not in _INLINE and not (self._open_names["math"] or self._open_names["svg"])
        kind: Kind = "close"
        if token.kind == "end":
            while self._open_names[token.name] and self._close() != token.name:
                pass
        else:
            ended = ("p", *_IMPLIED_ENDS.get(token.name, ())) if is_block and token.name != "br" else ()
            while self._open and self._open[-1][0] in ended and not is_inline:
                self._close()
            is_prose = _holds_prose(token, self._is_prose)
            if is_prose or (token.name == "textarea" and self._is_prose):
                self._add_attributes(token, start, tag)
            kind = "alone" if token.kind == "empty" else "protect" if self._is_prose and not is_prose else "open"
            if token.kind == "start":
                self._open.append((token.name, is_prose))
                self._open_names[token.name] += 1
        if is_block and not is_inline:
            self._end_run()
        else:
            self._run.append(Piece("break" if token.name == "br" else kind, self.text[start:end], token.name, start))

    def _add_attributes(self, token: _Token, start: int, tag: str) -> None:
        given, names = token.attributes, set() if token.name == "link" else _TEXT_ATTRIBUTES
        if token.name == "meta" and _TEXT_META.fullmatch(given.get("name") or given.get("property") or ""):
            names = {"content"}
        elif token.name == "input" and (given.get("type") or "").lower() in ("button", "reset", "submit"):
            names = names | {"value"}
        for found in _ATTRIBUTE.finditer(tag, 1) if names & given.keys() else ():
            if found[2] and found[1].lower() in names:
                text = unescape(found[2][1:-1] if found[2][0] in "\"'" else found[2])
                self.segments.append(Segment.plain(start + found.start(2), start + found.end(2), text))
                self._attributes[self.segments[-1]] = start

    @property
    def _is_prose(self) -> bool:
        return not self._open or self._open[-1][1]

    def _close(self) -> str:
        name, _ = self._open.pop()
        self._open_names[name] -= 1
        return name

    def _end_run(self, end: int | None = None) -> list[Segment]:
        """Makes a segment of the pieces so far. A row of links with no word between them gives one for each.

        `end` is needed where the last piece is no longer spelled as in the document.
        """
        run, self._run = self._run, []
        if not run:
            return []
        starts, in_link, is_menu = [0], False, True
        for at, piece in enumerate(run):
            if piece.kind == "text":
                is_menu &= in_link or not any(map(str.isalnum, piece.value))
            elif piece.value == "a":
                in_link = piece.kind == "open"
                starts += [at] if in_link else [at + 1]
        cuts = sorted({*starts, len(run)}) if is_menu else [0, len(run)]
        places = [*(piece.start for piece in run), end or run[-1].start + len(run[-1].raw)]
        segments = [Segment(places[first], places[last], run[first:last]) for first, last in pairwise(cuts)]
        self.segments += [segment for segment in segments if segment.has_words]
        return segments


def _holds_prose(token: _Token, is_in_prose: bool) -> bool:
    """Tells whether an element's text is to be translated. Its own word on that overrides its parent's."""
    wish = (token.attributes.get("translate") or "").lower()
    if wish == "no" or "notranslate" in (token.attributes.get("class") or "").split():
        return False
    return (wish == "yes" and token.name not in ("script", "style")) or (is_in_prose and token.name not in _NO_PROSE)
