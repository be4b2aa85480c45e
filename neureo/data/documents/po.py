"""Gettext catalogues, PO and POT, by the grammar in the GNU gettext manual.

The parser is Neureo's own, since Python's PO libraries write a whole file anew, and read past a damaged string.
"""

import gettext
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

from neureo.core.console import notice
from neureo.data.documents.segments import Document, Draft, Piece, Replacement, Segment
from neureo.data.reader import name_of

_STRING = r'"((?:[^"\\\n]++|\\.)*+)"'
_ITEM = re.compile(
    rf"(?P<comment>#[^\r\n]*)|(?P<keyword>msgctxt|msgid_plural|msgid|msgstr(?:\[\d{{1,2}}\])?)(?:\s*+{_STRING})++|\S"
)
_ESCAPE = re.compile(r"((?:\\[0-7]{1,3}|\\x[0-9A-Fa-f]{1,2})+)|\\(.)")
_CHARACTERS = dict(zip('abfnrtv"\\', '\a\b\f\n\r\t\v"\\', strict=True))
_ESCAPES = {ord(character): f"\\{letter}" for letter, character in _CHARACTERS.items()}
_FOLLOWING = {
    "": ("msgctxt", "msgid"),
    "msgctxt": ("msgid",),
    "msgid": ("msgstr", "msgid_plural"),
    "msgid_plural": ("msgstr[0]",),
}
_PLURAL_FORMS = re.compile(r"^Plural-Forms:\s*nplurals\s*=\s*([1-9])\s*;\s*plural\s*=([^;\n]+)", re.MULTILINE)
_LANGUAGE = re.compile(r"^Language: *([\w-]+)", re.MULTILINE)
_PRINTF_FLAGS = {f"{name}-format" for name in ("c", "objc", "python", "perl", "php", "awk", "lua", "ruby", "tcl")}
_DIRECTIVE = re.compile(r"(?s)%%|(%(\d+\$|\(\w+\))?[-+ #']*[\d*$.]*[hlLqjzt]{0,2}(?:<\w+>|.?))")
_MEND = "Mend the entry, or export the catalogue again"


@dataclass
class _Entry:
    comments: list[re.Match[str]] = field(default_factory=list)
    items: dict[str, re.Match[str]] = field(default_factory=dict)  # by keyword, in the file's order
    strings: dict[str, str] = field(default_factory=dict)

    @property
    def forms(self) -> list[str]:
        return [keyword for keyword in self.items if keyword.startswith("msgstr")]

    @property
    def flags(self) -> list[re.Match[str]]:
        return [comment for comment in self.comments if comment[0].startswith("#,")]

    @property
    def flag_names(self) -> set[str]:
        return {name for flags in self.flags for name in re.split(r"[\s,]+", flags[0])}


class Po(Document):
    """Fills each empty `msgstr`, marks its entry as fuzzy, and writes the warnings as translator's comments."""

    ENCODING = re.compile(r'"Content-Type: *text/plain; *charset=([\w.:-]+)', re.IGNORECASE)
    ALLOWS_BYTE_ORDER_MARK = False

    def parse(self) -> None:
        entries = list(self._read_entries())
        header = next((it for it in entries if not it.strings["msgid"] and "msgctxt" not in it.items), None)
        self._entries = [entry for entry in entries if entry.strings["msgid"]]
        self._read_header(header)
        self._gaps: list[tuple[_Entry, dict[str, Segment]]] = []
        for entry in self._entries:
            # A template has two forms, whatever the language.
            is_blank = "msgid_plural" in entry.items and not any(map(entry.strings.get, entry.forms))
            forms = [f"msgstr[{form}]" for form in range(self._form_count)] if is_blank else []
            span = entry.items["msgid"].span()
            gaps = {
                form: Segment.plain(*span, self._source(entry, form))
                for form in forms or entry.forms
                if not entry.strings.get(form)
            }
            self._gaps += [(entry, gaps)] if gaps else []
            self.segments += gaps.values()

    def edits(self, drafts: Mapping[Segment, Draft]) -> Iterator[Replacement]:
        if not self._form_count and any("msgid_plural" in entry.items for entry, _ in self._gaps):
            notice(f"{name_of(self.path)} has no Plural-Forms, so English's are assumed. `msginit` writes them.")
        for entry, gaps in self._gaps:
            if not all(segment in drafts for segment in gaps.values()):
                continue
            # The translator takes the `% u` of `% used` for per cent. Here the flag says that printf will not.
            if entry.flag_names & _PRINTF_FLAGS and any(
                _directives(segment.pieces) != _directives(drafts[segment].pieces) for segment in gaps.values()
            ):
                self.pass_over(next(iter(gaps.values())))
                continue
            start = next(iter(entry.items.values())).start()
            notes = dict.fromkeys(note for segment in gaps.values() for note in drafts[segment].notes)
            top = entry.comments[0].start() if entry.comments else start
            yield Replacement(top, top, "".join(f"# {note}\n" for note in notes))
            if entry.flags and "fuzzy" not in entry.flag_names:
                yield Replacement(entry.flags[-1].start(), entry.flags[-1].start() + 2, "#, fuzzy,")
            elif not entry.flags:
                place = next((comment.start() for comment in entry.comments if comment[0].startswith("#|")), start)
                yield Replacement(place, place, "#, fuzzy\n")
            kept = {form: entry.items[form][0] for form in entry.forms if entry.strings[form]}
            new = {form: _written(form, drafts[segment]) for form, segment in gaps.items()}
            lines = "\n".join(text for _, text in sorted((kept | new).items()))
            yield Replacement(entry.items[entry.forms[0]].start(), entry.items[entry.forms[-1]].end(), lines)

    def finished(self) -> Iterator[tuple[str | None, int, str, str]]:
        # Of the forms for more than one, that of 5 is the general one in languages that have several.
        plurals = [f"msgstr[{self._form_of(count)}]" for count in (1, 5)]
        for entry in self._entries:
            if "fuzzy" not in entry.flag_names and all(map(entry.strings.get, entry.forms)):
                start = entry.items["msgid"].start()
                for form in filter(("msgstr", *plurals).__contains__, entry.forms):
                    yield self._language, start, self._source(entry, form).strip(), entry.strings[form].strip()

    def _source(self, entry: _Entry, form: str) -> str:
        """Chooses the string that a form translates. `One file` will not do for a form that serves 21 too."""
        singular, plural = entry.strings["msgid"], entry.strings.get("msgid_plural")
        if plural is None:
            return singular
        if form != f"msgstr[{self._form_of(1)}]" or self._form_of(1) == self._form_of(2):
            return plural
        is_shared = self._form_of(1) in map(self._form_of, (0, 21, 101))
        return plural if is_shared and any(singular.count(sign) < plural.count(sign) for sign in "%{") else singular

    def _read_header(self, header: _Entry | None) -> None:
        text, start = (header.strings.get("msgstr", ""), header.items["msgid"].start()) if header else ("", 0)
        language, plural_forms = _LANGUAGE.search(text), _PLURAL_FORMS.search(text)
        self._language = language[1] if language else None
        self.check_language(self._language, start)
        self._form_count = int(plural_forms[1]) if plural_forms else 0
        try:
            self._form_of: Callable[[int], int] = cache(gettext.c2py(plural_forms[2] if plural_forms else "n != 1"))
            for count in range(102):
                self._form_of(count)
        except (ValueError, SyntaxError, ZeroDivisionError) as error:
            self.fail(start, f"its Plural-Forms cannot be computed ({error})", "Mend the header, as `msginit` does")

    def _read_entries(self) -> Iterator[_Entry]:
        entry, last = _Entry(), ""
        for item in _ITEM.finditer(self.text):
            keyword = item["keyword"]
            if not keyword and not item["comment"]:
                cause = "has text that is no keyword with a string in quotes, and no comment"
                self.fail(item.start(), cause, 'Close each string on its line, and write a quote in it as \\"')
            if entry.forms and not (keyword or "").startswith("msgstr"):
                yield entry
                entry, last = _Entry(), ""
            following = _FOLLOWING.get(last, ("msgid",) if last == "msgstr" else (f"msgstr[{len(entry.forms)}]",))
            if keyword not in following and (keyword or last):
                self.fail(item.start(), f"has {keyword or 'a comment'} where {following[0]} should be", _MEND)
            if keyword:
                entry.items[keyword], entry.strings[keyword], last = item, self._unquoted(item), keyword
            elif item[0].startswith("#~"):  # an obsolete entry, to which the comments so far belong
                entry.comments = []
            else:
                entry.comments.append(item)
        if entry.forms:
            yield entry
        elif last:
            self.fail(entry.items[last].start(), "ends in an entry without msgstr, so it is cut short", _MEND)

    def _unquoted(self, item: re.Match[str]) -> str:
        def character(escape: re.Match[str]) -> str:
            if escape[2] is not None:
                return _CHARACTERS[escape[2]]
            return bytes(int(code.lstrip("x"), 16 if "x" in code else 8) for code in escape[1].split("\\")[1:]).decode()

        strings = []
        for string in re.finditer(_STRING, item[0]):
            try:
                strings.append(_ESCAPE.sub(character, string[1]))
            except (KeyError, ValueError):
                self.fail(item.start() + string.start(), "has an escape that is not valid", r"Write a backslash as \\")
        return "".join(strings)


def _directives(pieces: list[Piece]) -> list[str]:
    """Lists printf's directives. Those with a number or a name may come in any order."""
    found = [match for match in _DIRECTIVE.finditer("".join(piece.value for piece in pieces)) if match[1]]
    return [match[0] for match in sorted(found, key=lambda match: match[2] or "")]


def _written(keyword: str, draft: Draft) -> str:
    """Writes a string as gettext does, with a line of the file for each of its lines."""
    text = "".join(piece.value for piece in draft.pieces)
    lines = [f'"{line.translate(_ESCAPES)}"' for line in re.findall(r"[^\n]*\n|[^\n]+", text)]
    return f"{keyword} {lines[0]}" if len(lines) == 1 else "\n".join([f'{keyword} ""', *lines])
