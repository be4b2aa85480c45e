"""XLIFF 1.2 and 2, by the OASIS standards. Units without a translation get a draft, and their warnings as notes."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

from neureo.data.documents.segments import Document, Draft, Kind, Piece, Replacement, Segment, spliced
from neureo.data.xml import ENCODING, Element, parse_xml

_DRAFT = {
    1: {"state": "needs-review-translation", "state-qualifier": "mt-suggestion"},
    2: {"state": "initial", "subState": "neureo:draft"},
}
_UNTRANSLATED = ("new", "needs-translation", "initial")
_FINISHED = ("translated", "reviewed", "signed-off", "final")
_RANGE_ENDS: dict[str, Kind] = {
    **dict.fromkeys(("bx", "bpt", "sc", "sm"), "open"),
    **dict.fromkeys(("ex", "ept", "ec", "em"), "close"),
}
_ATTRIBUTE = re.compile(r"""(?<!\s)\s++([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')""")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class _SourceAndTarget(NamedTuple):
    """A source with its target, if any: a `<trans-unit>` of version 1, or a `<segment>` of version 2."""

    element: Element
    unit: Element
    file: Element  # the element that names the languages
    source: Element
    target: Element | None
    originals: Mapping[str, str]  # what the codes of version 2 stand for

    @property
    def marks(self) -> Mapping[str, str]:
        """The attributes that tell the translation's state."""
        holder = self.element if self.element is not self.unit else self.target
        return holder.attributes if holder else {}

    @property
    def parts(self) -> list[tuple[Element, Element | None]]:
        """Each sentence with its translation, where a tool has marked sentences in `<seg-source>`. Else the whole."""
        translations = {mark.get("mid"): mark for mark in _sentences(self.target)} if self.target else {}
        marks = list(_sentences(self.source))
        if marks and (translations or self.target is None or not self.target.text.strip()):
            return [(mark, translations.get(mark.get("mid"))) for mark in marks]
        return [(self.source, self.target)]


class Xliff(Document):
    ENCODING = ENCODING

    def parse(self) -> None:
        root = parse_xml(self.text, self.path)
        if root.name != "xliff" or not root.get("version").startswith(("1.", "2.")):
            cause = f"starts with <{root.tag}>, which is not XLIFF of version 1.2 or 2"
            self.fail(root.start, cause, 'Give a file whose root is as in <xliff version="1.2">')
        self._version = int(root.get("version")[0])
        self._language_key = "target-language" if self._version == 1 else "trgLang"
        self._entries = list(self._read_entries(root, root, is_wanted=True))
        self._gaps: list[tuple[_SourceAndTarget, list[tuple[Segment, Element | None]]]] = []
        for entry in self._entries:
            gaps = [(self._segment(entry, own), target) for own, target in entry.parts if _lacks(entry, own, target)]
            if gaps:
                self.check_language(entry.file.get(self._language_key), entry.file.start)
                self._gaps.append((entry, gaps))
                self.segments += (segment for segment, _ in gaps)

    def edits(self, drafts: Mapping[Segment, Draft]) -> Iterator[Replacement]:
        notes: dict[Element, list[str]] = {}  # by the unit of version 2
        files = set()
        for entry, gaps in self._gaps:
            if not all(segment in drafts for segment, _ in gaps):
                continue
            files.add(entry.file)
            yield self._target(entry, [(segment, target, _written(drafts[segment])) for segment, target in gaps])
            own = [note for segment, _ in gaps for note in drafts[segment].notes]
            if self._version == 1:
                end, before = (entry.target or entry.source).end, self._indent(entry.source)
                yield Replacement(end, end, "".join(before + _note(entry.unit, "from", note) for note in own))
            else:
                yield self._with_attributes(entry.element, _DRAFT[2])
                notes.setdefault(entry.unit, []).extend(own)
        yield from (self._unit_notes(unit, own) for unit, own in notes.items() if own)
        # Version 2 demands a language once there is a target.
        if language := self.language or ("und" if self._version == 2 else None):
            unnamed = (file for file in files if not file.get(self._language_key))
            yield from (self._with_attributes(file, {self._language_key: language}) for file in unnamed)

    def finished(self) -> Iterator[tuple[str | None, int, str, str]]:
        for entry in self._entries:
            approved, state = entry.unit.get("approved"), entry.marks.get("state")
            if approved == "yes" or state in _FINISHED or (state is None and approved != "no"):
                for source, target in entry.parts:
                    if target and target.text.strip() and (segment := self._segment(entry, source)).has_words:
                        translation = segment.text_of(list(self._pieces(entry, target)))
                        yield entry.file.get(self._language_key), source.start, segment.text, translation

    def _read_entries(self, parent: Element, file: Element, is_wanted: bool) -> Iterator[_SourceAndTarget]:
        for element in parent.children("file", "body", "group", "trans-unit", "unit"):
            wanted = element.get("translate", "yes" if is_wanted else "no") != "no"
            if element.name in ("file", "body", "group"):
                names_languages = element.name == "file" and self._version == 1
                yield from self._read_entries(element, element if names_languages else file, wanted)
                continue
            data = element.child("originalData")
            originals = {it.get("id"): it.text for it in data.children("data")} if data else {}
            for holder in [element] if element.name == "trans-unit" else element.children("segment"):
                if (source := holder.child("seg-source") or holder.child("source")) is None:
                    self.fail(holder.start, f"has a <{holder.tag}> without a <source>", "Export the file again")
                if wanted:
                    yield _SourceAndTarget(holder, element, file, source, holder.child("target"), originals)

    def _segment(self, entry: _SourceAndTarget, source: Element) -> Segment:
        return Segment(source.inner_start, source.inner_end, list(self._pieces(entry, source)))

    def _pieces(self, entry: _SourceAndTarget, parent: Element, scope: str = "") -> Iterator[Piece]:
        """Yields an element's content. The ends of a range pair only inside one `scope`, so none crosses XML."""
        for item in parent.content:
            if isinstance(item, str):
                yield Piece("text", item, item)
                continue
            raw = self.text[item.start : item.end]
            key = item.get("startRef") or item.get("rid") or item.get("id") or item.get("mid")
            is_protected = item.get("translate") == "no" or item.get("mtype") == "protected"
            if kind := _RANGE_ENDS.get(item.name):
                yield Piece("protect" if is_protected and kind == "open" else kind, raw, f"{scope}/{key}")
            elif item.name in ("g", "pc", "mrk") and item.content and not is_protected:
                name = f"{item.name} {key}"
                yield Piece("open", self.text[item.start : item.inner_start], name)
                yield from self._pieces(entry, item, f"{scope}/{name}")
                yield Piece("close", self.text[item.inner_end : item.end], name)
            else:
                yield Piece(_kind_of_code(item, entry.originals), raw, f"{item.name} {key}")

    def _target(self, entry: _SourceAndTarget, gaps: list[tuple[Segment, Element | None, str]]) -> Replacement:
        """Writes an entry's `<target>`. A new one is a copy of the source, with the translations in it."""
        source, target = entry.source, entry.target
        if target and all(own for _, own, _ in gaps):
            model, edits = target, [self._filled(own, text) for _, own, text in gaps if own and own is not target]
        else:
            model, edits = source, [Replacement(segment.start, segment.end, text) for segment, _, text in gaps]
        shifted = (Replacement(start - model.inner_start, end - model.inner_start, text) for start, end, text in edits)
        content = spliced(self.text[model.inner_start : model.inner_end], shifted) if edits else gaps[0][2]
        name, marks = f"{source.prefix}target", _DRAFT[1] if self._version == 1 else {}
        # The source's codes may need the namespaces that it declares.
        marks = {key: it for key, it in source.attributes.items() if key.startswith(("xml:space", "xmlns"))} | marks
        if target:
            return Replacement(
                target.start, target.end, f"{_opened(self._with_attributes(target, marks).text)}{content}</{name}>"
            )
        return Replacement(
            source.end, source.end, f"{self._indent(source)}<{name}{_attributes(marks)}>{content}</{name}>"
        )

    def _filled(self, element: Element, content: str) -> Replacement:
        opening = _opened(self.text[element.start : element.inner_start])
        return Replacement(element.start, element.end, f"{opening}{content}</{element.tag}>")

    def _unit_notes(self, unit: Element, notes: list[str]) -> Replacement:
        written = "".join(_note(unit, "category", note) for note in notes)
        if holder := unit.child("notes"):
            return self._filled(holder, self.text[holder.inner_start : holder.inner_end] + written)
        first = next(unit.children("originalData", "segment", "ignorable"))
        return Replacement(
            first.start, first.start, f"<{unit.prefix}notes>{written}</{unit.prefix}notes>{self._indent(first)}"
        )

    def _with_attributes(self, element: Element, values: Mapping[str, str]) -> Replacement:
        """Sets attributes at the end of a start tag, and keeps the spelling of its others."""
        tag = self.text[element.start : element.inner_start]
        others = _ATTRIBUTE.sub(lambda found: "" if found[1] in values else found[0], tag)
        end = len(others.rstrip("/> \t\r\n"))
        return Replacement(element.start, element.inner_start, others[:end] + _attributes(values) + others[end:])

    def _indent(self, element: Element) -> str:
        """Returns the line break and indentation before an element, if it starts its line."""
        found = re.search(r"\n[ \t]*\Z", self.text[max(element.start - 200, 0) : element.start])
        return found[0] if found else ""


def _sentences(element: Element) -> Iterator[Element]:
    for child in element.children("g", "mrk"):
        yield from [child] if child.get("mtype") == "seg" else _sentences(child)


def _lacks(entry: _SourceAndTarget, source: Element, target: Element | None) -> bool:
    """Tells whether a translation is missing. Many tools fill the target of a new entry with its source."""
    state = entry.marks.get("state")
    if _is_blank(source) or entry.unit.get("approved") == "yes" or state in ("reviewed", "signed-off", "final"):
        return False
    if target is None or _is_blank(target):
        return True
    return state in _UNTRANSLATED and target.text == source.text and "subState" not in entry.marks


def _is_blank(element: Element) -> bool:
    return all(isinstance(item, str) and not item.strip() for item in element.content)


def _kind_of_code(code: Element, originals: Mapping[str, str]) -> Kind:
    """Tells a variable, which moves like a word, from a line break and from other markup, by what it stands for."""
    if code.get("ctype") == "lb" or code.get("subType") == "xlf:lb":
        return "break"
    original = originals.get(code.get("dataRef"))
    shown = (code.text or original or code.get("equiv-text") or code.get("disp") or code.get("equiv")).strip()
    return "word" if shown and not shown.startswith("<") else "alone"


def _written(draft: Draft) -> str:
    return "".join(_escaped(piece.value) if piece.kind == "text" else piece.raw for piece in draft.pieces)


def _escaped(text: str) -> str:
    return escape(_NOT_IN_XML.sub("", text), {"\r": "&#13;"})


def _note(unit: Element, attribute: str, text: str) -> str:
    return f'<{unit.prefix}note {attribute}="neureo">{_escaped(text)}</{unit.prefix}note>'


def _attributes(values: Mapping[str, str]) -> str:
    return "".join(f" {name}={quoteattr(value)}" for name, value in values.items())


def _opened(tag: str) -> str:
    return f"{tag[:-2].rstrip()}>" if tag.endswith("/>") else tag
