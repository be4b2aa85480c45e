"""What all document formats share: segments, their inline markup, and putting translations in their place.

A format's parser cuts each segment into pieces of text and of markup. The translator never sees that markup, only
numbered tags of one small vocabulary, and each tag that comes back is replaced by the markup that it stood for.
"""

import re
from abc import ABC, abstractmethod
from bisect import bisect
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, NoReturn, Protocol
from xml.sax.saxutils import escape, unescape

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.data.reader import name_of
from neureo.text.languages import is_language, language_code

# A `word` is markup with content that is copied, and moves like a word. `protect` opens a pair that becomes one.
Kind = Literal["text", "open", "protect", "close", "alone", "word", "break"]

_LONE_TAGS = {
    "open": '<bx id="{0}"/>',
    "close": '<ex id="{0}"/>',
    "alone": '<x id="{0}"/>',
    "break": '<br id="{0}"/>',
    "word": '<code id="{0}">{0}</code>',
}
_TAG = re.compile(r'(<g id="\d+">|</g>|<(?:bx|ex|x|br) id="\d+"/>|<code id="\d+">\d+</code>)')
_NO_TEXT = re.compile("[\0\ud800-\udfff]")
_WARNINGS = {"untranslated": "not translated", "dropped": "left out", "negation": "check the negation"}


class _Translation(Protocol):
    @property
    def text(self) -> str: ...
    @property
    def warnings(self) -> Sequence[Mapping[str, Any]]: ...


Translated = str | _Translation | None  # None leaves a segment as it is


class Piece(NamedTuple):
    """A stretch of text or one item of inline markup."""

    kind: Kind
    raw: str  # as the document spells it
    value: str = ""  # of text, its characters; of markup, a name that the two ends of a pair share
    start: int = -1  # in the document


class Replacement(NamedTuple):
    start: int
    end: int
    text: str


class Draft(NamedTuple):
    """A segment's translation: new text between the source's own pieces of markup."""

    pieces: list[Piece]
    notes: list[str]
    is_changed: bool


class Segment:
    """A stretch of a document that is translated as a whole.

    `text` is what the translator gets: plain text, or an XML fragment if there is markup between the words. White
    space and markup around the words are held back, so a heading is the same segment in bold as without.
    """

    def __init__(self, start: int, end: int, pieces: Sequence[Piece]) -> None:
        self.start, self.end = start, end
        self.pieces = pieces = _merged(pieces)
        partners = _partners(pieces)
        self._inner = _trimmed(pieces, partners)
        self._tags: dict[int, str] = {}  # by the number of the piece
        self._places: dict[str, tuple[int, int | None]] = {}  # by the tag: its piece, and the one that closes it
        for at in self._inner:
            if pieces[at].kind == "text":
                continue
            if partners.get(at, at) < at:
                self._tags[at] = "</g>"
                continue
            form = '<g id="{0}">' if at in partners else _LONE_TAGS[pieces[at].kind]
            self._tags[at] = form.format(len(self._places) + 1)
            self._places[self._tags[at]] = at, partners.get(at)
        self._spaced = "".join(self._tags.get(at) or self._escaped(pieces[at].value) for at in self._inner)
        self.text = self._spaced.strip()
        self.has_words = any(piece.kind == "text" and any(map(str.isalnum, piece.value)) for piece in pieces)

    @classmethod
    def plain(cls, start: int, end: int, text: str) -> "Segment":
        return cls(start, end, [Piece("text", text, text)])

    @property
    def spellings(self) -> dict[int, str]:
        """The characters that the source always writes as entities or escapes, as a table for `str.translate`."""
        texts = [piece for piece in self.pieces if piece.kind == "text" and piece.value != " "]
        spelled = {it.value: it.raw for it in texts if len(it.value) == 1 and re.fullmatch(r"&.+;|\\.", it.raw)}
        bare = {character for piece in texts if piece.raw == piece.value for character in piece.value}
        return {ord(character): raw for character, raw in spelled.items() if character not in bare}

    def draft(self, translated: Translated) -> Draft | None:
        """Puts the source's markup into a translation. One that is empty or has damaged the tags gives None."""
        text = (translated if isinstance(translated, str) else translated.text if translated else "").strip()
        before, _, after = self._spaced.partition(self.text) if self.text else (self._spaced, "", "")
        if bool(text) != bool(self.text) or (inner := self._restored(before + text + after)) is None:
            return None
        warnings = () if translated is None or isinstance(translated, str) else translated.warnings
        pieces = [*self.pieces[: self._inner.start], *inner, *self.pieces[self._inner.stop :]]
        return Draft(pieces, list(dict.fromkeys(map(self._note, warnings))), text != self.text)

    def text_of(self, translation: Sequence[Piece]) -> str:
        """Writes a person's translation as the translator would give it: with this segment's tags, and no others."""
        tags: defaultdict[tuple[bool, str], deque[str]] = defaultdict(deque)
        for at, tag in self._tags.items():
            tags[self.pieces[at].kind == "close", self.pieces[at].value].append(tag)
        parts = []
        for piece in _merged(translation):
            if piece.kind == "text":
                parts.append(self._escaped(piece.value))
            elif own := tags[piece.kind == "close", piece.value]:
                parts.append(own.popleft())
            elif piece.kind == "break":
                parts.append(" ")
        return "".join(parts).strip()

    def _escaped(self, text: str) -> str:
        return escape(text) if self._tags else text

    def _restored(self, text: str) -> list[Piece] | None:
        if not self._tags:
            return [Piece("text", text, text)]
        pieces, order, closers = [], [], list[int]()
        for index, part in enumerate(_TAG.split(text)):
            if index % 2 == 0:
                pieces += [Piece("text", part, unescape(part))] if part else []
                continue
            if part == "</g>" and closers:
                at = closers.pop()
            elif part in self._places:
                at, closer = self._places[part]
                closers += [] if closer is None else [closer]
            else:
                return None
            order.append(at)
            pieces.append(self.pieces[at])
        halves = [at for at in order if self._tags[at].startswith(("<bx", "<ex"))]
        return pieces if sorted(order) == list(self._tags) and halves == sorted(halves) else None

    def _note(self, warning: Mapping[str, Any]) -> str:
        words = self.text[slice(*warning["span"])]
        words = unescape(_TAG.sub("", words)) if self._tags else words
        return f"Neureo: {_WARNINGS.get(warning['kind'], warning['kind'])}: {' '.join(words.split())}"


class Document(ABC):
    """A parsed document. `texts` are what there is to translate, and `translated` writes it with their translations."""

    ENCODING: ClassVar[re.Pattern[str] | None] = None  # its first group is the encoding that a document declares
    ALLOWS_BYTE_ORDER_MARK: ClassVar[bool] = True

    def __init__(self, text: str, path: Path | None, language: str | None) -> None:
        self.path, self.language = path, language
        self._mark = "\ufeff" if text.startswith("\ufeff") and self.ALLOWS_BYTE_ORDER_MARK else ""
        self._line_end = "\r\n" if text.count("\r\n") == text.count("\n") > 0 else "\n" if "\n" in text else "\r"
        self.text = text.removeprefix("\ufeff").replace(self._line_end, "\n")
        if self._line_end == "\r" and "\r" not in text:
            self._line_end = "\n"
        if found := _NO_TEXT.search(self.text):
            self.fail(found.start(), f"holds U+{ord(found[0]):04X}, which is no text", "Remove it")
        self.segments: list[Segment] = []
        self.parse()

    @abstractmethod
    def parse(self) -> None:
        """Fills `segments` from `text`."""

    @abstractmethod
    def edits(self, drafts: Mapping[Segment, Draft]) -> Iterable[Replacement]:
        """Yields the changes to `text` that put the drafts in. A segment without a draft stays as it is."""

    def finished(self) -> Iterator[tuple[str | None, int, str, str]]:
        """Yields the target language, place, source and translation of each finished entry of a bilingual format."""
        return iter(())

    @cached_property
    def starts(self) -> dict[str, int]:
        """Where each distinct text to translate first stands."""
        starts: dict[str, int] = {}
        for segment in self.segments:
            if segment.has_words:
                starts.setdefault(segment.text, segment.start)
        return starts

    @property
    def texts(self) -> list[str]:
        return list(self.starts)

    def translated(self, translations: Sequence[Translated]) -> str:
        """Returns the document with these translations of its `texts`."""
        given, drafts = dict(zip(self.starts, translations, strict=True)), {}
        for segment in self.segments:
            translation = given[segment.text] if segment.has_words else segment.text
            if draft := segment.draft(translation):
                drafts[segment] = draft
            elif translation is not None:
                self.pass_over(segment)
        return self._mark + spliced(self.text, self.edits(drafts)).replace("\n", self._line_end)

    def pass_over(self, segment: Segment) -> None:
        place = f"{name_of(self.path)}, line {self.line_of(segment.start)}"
        notice(f"{place}: left as it was, since its translation is empty, or does not keep its markup.")

    def line_of(self, offset: int) -> int:
        return bisect(self._line_starts, offset)

    def fail(self, offset: int, cause: str, remedy: str) -> NoReturn:
        raise InputError(self.path, self.line_of(offset), cause, remedy) from None

    def check_language(self, declared: str | None, offset: int) -> None:
        """Refuses to fill a file with another language than the one that it is for."""
        if is_other_language(declared, self.language):
            cause = f"is for {declared}, but the model translates into {self.language}"
            self.fail(offset, cause, "Use another model, or mend the file's language")

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(found.end() for found in re.finditer("\n", self.text))]


def is_other_language(first: str | None, second: str | None) -> bool:
    """Tells whether two languages are known to differ. Rare ones have too many codes to tell."""
    codes = {language_code(name) for name in (first, second) if name}
    return len(codes) == 2 and all(map(is_language, codes))


def spliced(text: str, edits: Iterable[Replacement]) -> str:
    """Applies the edits to the text. One that lies inside another is left to that other."""
    parts, done = list[str](), 0
    for start, end, new in sorted(edits, key=lambda edit: edit.start):
        if start >= done:
            parts += text[done:start], new
            done = end
    return "".join([*parts, text[done:]])


def _merged(pieces: Sequence[Piece]) -> list[Piece]:
    """Makes one piece of each protected pair with its content, and of each pair with nothing in it."""
    merged: list[Piece] = []
    remaining = iter(pieces)
    for piece in remaining:
        if piece.kind == "protect":
            raws, depth = [piece.raw], 1
            while depth and (inner := next(remaining, None)):
                raws.append(inner.raw)
                if inner.value == piece.value:
                    depth += (inner.kind in ("open", "protect")) - (inner.kind == "close")
            merged.append(piece._replace(kind="word", raw="".join(raws)))
        elif piece.kind == "close" and merged and (merged[-1].kind, merged[-1].value) == ("open", piece.value):
            merged[-1] = merged[-1]._replace(kind="alone", raw=merged[-1].raw + piece.raw)
        else:
            merged.append(piece)
    return merged


def _partners(pieces: Sequence[Piece]) -> dict[int, int]:
    """Maps each end of a pair to the other. Of two pairs that cross, the one that closes first counts."""
    partners, stack, waiting = {}, [], defaultdict[str, int](int)
    for at, (kind, _, name, _) in enumerate(pieces):
        if kind == "open":
            stack.append(at)
            waiting[name] += 1
        while kind == "close" and waiting[name] and at not in partners:
            first = stack.pop()
            waiting[pieces[first].value] -= 1
            if pieces[first].value == name:
                partners[first], partners[at] = at, first
    return partners


def _trimmed(pieces: Sequence[Piece], partners: Mapping[int, int]) -> range:
    """Finds the pieces that lie inside all the white space and markup around the words."""

    def is_outside(at: int) -> bool:
        kind, _, value, _ = pieces[at]
        return not value.strip() if kind == "text" else kind != "word" and at not in partners

    first, last = 0, len(pieces) - 1
    while first <= last:
        if is_outside(first):
            first += 1
        elif is_outside(last):
            last -= 1
        elif partners.get(first) == last:
            first, last = first + 1, last - 1
        else:
            break
    return range(first, last + 1)
