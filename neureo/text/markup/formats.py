"""Finds the inline markup of a segment: HTML and XML, Markdown, ICU messages, subtitle codes and line breaks.

Nothing says which format a segment is in, so every finder sees it in turn, with what the earlier ones found masked.
Tags are read by `html.parser` and Markdown by markdown-it. The patterns around them keep prose from passing for markup.
"""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial, partialmethod
from html.parser import HTMLParser
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

import regex

from neureo.text.casing import Truecaser
from neureo.text.characters import UNSPACED
from neureo.text.markup.patterns import ADDRESS, BRACES, FLAGS, PLACEHOLDER, PRINTF, RARE_PRINTF, TWO_DIGIT_PLACEHOLDER
from neureo.text.markup.placeables import count_unnumbered

if TYPE_CHECKING:
    from markdown_it import MarkdownIt
    from markdown_it.rules_inline import StateInline
    from markdown_it.token import Token

# A `break` or `newline` ends a sentence, and a `wrap` is a line break inside one. A `half` starts or ends something but
# has no partner here. What is `copied` stays in the sentence, as a placeholder.
Kind = Literal["inline", "break", "half", "copied", "newline", "wrap"]
Role = Literal["start", "end", "empty"]

_SUSPECT_SIGN = re.compile(r"[<*_&`{\\\n\r~\]>%]")  # one class is searched much faster than alternatives
_SUSPECT = re.compile(r"[<*_&`{\\\n\r]|~~|\][(\[:]|\[\^|-->|%(?:[^\sA-Za-z]| s)")
_SUSPECT_START = re.compile(r"\s*(?:[\d(#>+|•◦▪‣·–—-]|\w{1,4}\))")
_MASKS = {"copied": "x", "newline": "\n"}

_SUBTITLE_CODE = re.compile(r"\{(?:\\([ibus])([01])|\\\d?[a-zA-Z][^{}]*)\}")

_ICU_HEAD = r"\{\s*[^\s{},]+\s*,\s*(?P<type>plural|selectordinal|select)\s*,\s*(?:offset:\s*\d+\s*)?=?[\w.-]+\s*\{"
_ICU_CHOICE = re.compile(_ICU_HEAD)
_ICU_SIGN = re.compile(rf"''|(?P<quoted>'[{{}}#](?:[^']|'')*+')|{_ICU_HEAD}|[{{}}#]")
_ICU_BRANCH_END = re.compile(r"\}\s*(?:(?P<last>\})|=?[\w.-]+\s*\{)")
_ICU_QUOTED_BRACES = re.compile(r"(?<!')'[{}]+'(?!')")

_MAY_BE_MARKDOWN = re.compile(r"([*_`~]).*\1|\][(\[]|<[\w.+-]+[:@]", re.DOTALL)
_NO_EMPHASIS = regex.compile(rf"(?<![A-Za-z0-9.])(?:{ADDRESS}) | {PRINTF} | {BRACES} | \b__[a-z]+__\b", FLAGS)
_REFERENCE = re.compile(r"(?<![\w\]])\[([^\[\]]*)\]\[(?!-|[A-Z_]+\])([^\[\]]*)\]")  # not `a[i][j]` or `[-v][FILE]`
# In prose a backtick is often an opening quote, as in `this' or `that'.
_OPENING_QUOTE = re.compile(r"(?<![^\s(])`(?=[^`'\s]+'(?![^\s.,:;)]))")
_CODE_SPAN = regex.compile(r"(`++) (?: \s.*\s | (?!').*\S ) \1 (?:$|\P{Latin})", FLAGS | regex.DOTALL)
_SPACED_LETTER = rf"[\p{{L}}--{UNSPACED}--\p{{Hangul}}]"
# Wildcards, paths, arithmetic and `Lehrer*innen` have no emphasis.
_BEFORE_NO_EMPHASIS = regex.compile(rf"(?<=[\d%/\\]) | (?<={_SPACED_LETTER})\*(?!\*) | \*++[.,;:)/]", FLAGS)
_AFTER_NO_EMPHASIS = regex.compile(rf"[\d/] | (?<!\*\*){_SPACED_LETTER}", FLAGS)

_OPENS_NO_TAG = regex.compile(
    r"""<(?! /?\p{L}[\w:.\-]*+ (?: \s (?:=\s*"[^"]*" | =\s*'[^']*' | [^<>])*+ | / )? >
        | /?\d\d?(?::[\d:.]+)?/?> | !-- | \?\w[^<>]*\?> | !(?i:doctype)[^<>]*> ) | &""",
    FLAGS,
)
_NO_HTML_NAME = re.compile(r"(?:(?<=<)|(?<=</))[^\WA-Za-z]")
_NAME = re.compile(r"</?([\w:.\-]*)")
_BARE_ATTRIBUTE = re.compile(r"[\w:@.#%${}()\-]+")
_CDATA = re.compile(r"<!\[CDATA\[|\]\]>")
# Without a partner or attributes these are tags still. Any other `<file>` is a word.
_NO_WORDS = re.compile(r"[abiusgpv]|w?br|h[1-6r]|em|strong|span|div|li|[uo]l|t[dhr]|su[bp]|img|.*[:.].*|\d+")
_BLOCKS = re.compile(r"p|div|li|[uod]l|d[dt]|t[dhr]|table|h[1-6r]|blockquote|title|caption|option|section")
_OPAQUE = frozenset({"bpt", "ept", "ph", "it", "script", "style"})  # their content is part of the tag
_CODE = frozenset({"code", "kbd", "samp"})
_RANGE_STARTS, _RANGE_ENDS = frozenset({"bx", "bpt", "sc", "sm"}), frozenset({"ex", "ept", "ec", "em"})  # XLIFF's
_RANGE_IDS = ("rid", "startref", "i", "id")

_BACKSLASH = regex.compile(
    r"""(?: (?<!\S)['"(]? (?:[A-Za-z]:|\.\.?|%[A-Z_]+%|\\(?=\\\w)) \\(?!n(?!\p{Ll})) \S* | \\\\   # Windows paths
        | (?<!\S)[\w\\]*? \\[^\W\dnNrth][\w\\]* | (?<=(?<!\S)\p{Quotation_Mark}) \\\w (?=\p{Quotation_Mark})
      ) (*SKIP)(*FAIL)
    | (?: (?<![^\S\r\n]) [^\S\r\n]++ )? (?: \\?(?:\r\n?|\n) | \\r\\n | \\(?P<letter>[nNrth]) ) [^\S\r\n]*+
    """,
    FLAGS,
)
_ESCAPE = regex.compile(
    r"""(?:\\\\ | \b[A-Za-z]:\\\S*) (*SKIP)(*FAIL)
    | (?P<copied> \b (?:[\p{L}\p{N}]++ \\[_*])++ [\p{L}\p{N}]++ ) | \\[*_`\[\]\#|~<>]""",
    FLAGS,
)
_SMALL_LETTERS = regex.compile(r"\p{Ll}*")

_GAP = r"[\p{Zs}\t\0\x01]"
_SIGN = r"(?: \#{1,6} | >+ | [*+•◦▪‣·–—\-] )"
_NUMBER = r"(?: (?:\d{1,3}\.)+ | \(?(?:\d{1,3}|\p{Ll}|[ivx]{2,4})\) )"
_LINE_SYNTAX = regex.compile(
    rf"""(?m) ^ {_GAP}*+ (?:
        (?P<break> \d+:[\d:,.]+ \ -->\  \d+:[\d:,.]+ .* | \|[:\-\ ]*-[|:\-\ ]*+$                   # times, table rules
            | \[[^\[\]^]+\]:\ +\S*/\S* (?:\ +"[^"]*")? $ | (?:`{{3,}}+|~{{3,}}+) [\w+\-]* $ )  # link targets, fences
        | (?: (?P<break>\|) [^|\n]*+ )+ (?P<break>\|) {_GAP}* $                                  # table rows
        | (?P<inline>{_NUMBER}|{_SIGN}) {_GAP}++
          (?: (?: (?P<inline>{_SIGN}|\[[\ xX]\]) | (?<![.)]{_GAP}+) (?P<inline>{_NUMBER}) ) {_GAP}++ )* (?=\S)
      ) | (?P<inline> \[\^[\w\-]+\] (?:(?<=^\S+):)? )                                            # footnotes
    """,
    FLAGS,
)
_BEFORE_WRAP = regex.compile(rf"(?<=(?:\ [^\n]{{0,100}}|{UNSPACED}) [\w,，、)\p{{Quotation_Mark}}]\0*)", FLAGS)
_AFTER_WRAP = regex.compile(r"[\0(\p{Quotation_Mark}]*+(\p{L}+)")
_SENTENCE_END = regex.compile(r"\p{Sentence_Terminal}(?![\p{Latin}\d])")


class MarkupSpan(NamedTuple):
    """A stretch of a segment that is markup."""

    start: int
    end: int
    kind: Kind = "inline"
    partner: int | None = None  # where the other piece of its pair starts

    @property
    def opens(self) -> bool:
        return self.partner is not None and self.partner > self.start


class HtmlTag(NamedTuple):
    """A tag of HTML or XML. A comment or a declaration is an empty tag without a name."""

    start: int
    end: int
    name: str  # in lower case, as the names of attributes are
    role: Role
    attributes: dict[str, str | None]


def may_have_layout(line: str) -> bool:
    """Test quickly whether a line may have markup. Most lines fail."""
    return bool((_SUSPECT_SIGN.search(line) and _SUSPECT.search(line)) or _SUSPECT_START.match(line))


def find_pieces(
    line: str, truecaser: Truecaser | None = None, tags_only: bool = False, bare_placeholders: bool = True
) -> list[MarkupSpan]:
    """Find a segment's markup, in order. No two pieces overlap, and the pairs nest.

    The `truecaser` knows the language's words. With `tags_only`, for older models, nothing is left to be `copied`.
    """
    finders: list[Callable[[str], Iterable[MarkupSpan]]] = [
        partial(_html, copies=not tags_only),
        partial(_line_breaks, truecaser=truecaser),
    ]
    if not tags_only:
        placeholders = partial(_rare_placeholders, bare=bare_placeholders)
        finders = [placeholders, _subtitle_codes, _icu, _markdown, _escapes, *finders, _line_syntax]
    pieces: list[MarkupSpan] = []
    masked = line
    for find in finders:
        if found := list(find(masked)):
            pieces = _outermost([*pieces, *found])
            masked = _masked(line, pieces)
    if count_unnumbered(line) > 1:  # those inside a tag keep their order only if no word passes it
        fixed = {it.start for it in pieces if it.kind != "copied" and count_unnumbered(line[it.start : it.end])}
        pieces = [it._replace(kind="break") if fixed & {it.start, it.partner} else it for it in pieces]
    return _nested(_with_wraps(line, masked, pieces, truecaser) if "\n" in masked else pieces)


def _outermost(pieces: list[MarkupSpan]) -> list[MarkupSpan]:
    """Sort the pieces, and drop each that starts inside another, such as emphasis in an attribute."""
    kept: list[MarkupSpan] = []
    for piece in sorted(pieces, key=lambda piece: (piece.start, -piece.end)):
        if not kept or piece.start >= kept[-1].end:
            kept.append(piece)
    return kept


def _masked(line: str, pieces: list[MarkupSpan]) -> str:
    """Overwrite what is copied with `x`, line breaks with LF, inline pairs with NUL, and other markup with U+0001."""
    parts, done = [], 0
    for start, end, kind, partner in pieces:
        parts += [
            line[done:start],
            _MASKS.get(kind, "\0" if kind == "inline" and partner is not None else "\1") * (end - start),
        ]
        done = end
    return "".join([*parts, line[done:]])


def _nested(pieces: list[MarkupSpan]) -> list[MarkupSpan]:
    """Undo the pairs that cross or have lost a piece. Their pieces then only keep their order."""
    partners = {piece.start: piece.partner for piece in pieces if piece.partner is not None}
    opened: dict[int, None] = {}
    uncrossed: list[int] = []
    whole: set[int] = set()
    for start, partner in partners.items():
        if partners.get(partner) != start:
            continue
        if partner > start:
            opened[start] = None
            uncrossed.append(start)
            continue
        if uncrossed[-1:] == [partner] == [next(reversed(opened))]:
            whole |= {partner, start}
        del opened[partner], uncrossed[bisect(uncrossed, partner - 1) :]
    return [piece if piece.partner is None or piece.start in whole else _alone(piece) for piece in pieces]


def _alone(piece: MarkupSpan) -> MarkupSpan:
    return piece._replace(kind="break" if piece.kind == "break" else "half", partner=None)


def _paired(ends: Iterable[tuple[str, Role]]) -> dict[int, int]:
    """Match each end with the latest open start of the same key, and map the number of each to that of the other."""
    opened: defaultdict[str, list[int]] = defaultdict(list)
    partners = {}
    for at, (key, role) in enumerate(ends):
        if role == "start":
            opened[key].append(at)
        elif role == "end" and opened[key]:
            partners[at] = first = opened[key].pop()
            partners[first] = at
    return partners


def _pair(first: Sequence[int], second: Sequence[int]) -> list[MarkupSpan]:
    return [MarkupSpan(first[0], first[1], partner=second[0]), MarkupSpan(second[0], second[1], partner=first[0])]


def _rare_placeholders(line: str, bare: bool) -> Iterator[MarkupSpan]:
    """Find the placeholders that are no single tokens, such as `%,d`."""
    for match in _rare_placeholder_pattern(bare).finditer(line) if "%" in line else ():
        yield MarkupSpan(*match.span(), "copied")


@cache
def _rare_placeholder_pattern(bare: bool) -> regex.Pattern[str]:
    known = rf"(?: %% | (?<![A-Za-z0-9.])(?:{ADDRESS}) | {PLACEHOLDER} ) (*SKIP)(*FAIL)"
    return regex.compile(rf"{known} | {RARE_PRINTF}" + bare * f"| {TWO_DIGIT_PLACEHOLDER}", FLAGS)


def _subtitle_codes(line: str) -> Iterator[MarkupSpan]:
    r"""Find override codes such as `{\an8}`. `{\i1}` and `{\i0}` are a pair."""
    codes = list(_SUBTITLE_CODE.finditer(line))
    partners = _paired((code[1], "empty" if not code[1] else "start" if code[2] == "1" else "end") for code in codes)
    for at, code in enumerate(codes):
        yield (
            MarkupSpan(*code.span(), partner=codes[partners[at]].start())
            if at in partners
            else MarkupSpan(*code.span(), "half")
        )


def _icu(line: str) -> Iterator[MarkupSpan]:
    """Find what lies around the branches of an ICU message, each `#` that stands for a number, and quoted syntax."""
    if not _ICU_CHOICE.search(line):
        yield from (MarkupSpan(*match.span(), "copied") for match in _ICU_QUOTED_BRACES.finditer(line))
        return
    position = 0
    opened = [("text", False)]  # what each open brace starts, and whether `#` is a number there
    while sign := _ICU_SIGN.search(line, position):
        (start, position), (inside, counts) = sign.span(), opened[-1]
        if sign["type"]:
            opened.append(("branch", counts or sign["type"] != "select"))
            yield MarkupSpan(start, position, "break")
        elif sign[0].startswith("'#") and not counts:
            position = start + 1
        elif sign["quoted"] or (sign[0] == "#" and counts):
            yield MarkupSpan(start, position, "copied")
        elif sign[0] == "{":
            opened.append(("argument", False))
        elif sign[0] == "}" and inside == "argument":
            opened.pop()
        elif inside == "branch" and (end := _ICU_BRANCH_END.match(line, start)):
            position = end.end()
            yield MarkupSpan(start, position, "break")
            if end["last"]:
                opened.pop()


def _markdown(line: str) -> Iterator[MarkupSpan]:
    """Find emphasis, links, images and code spans, by CommonMark's rules for inline content."""
    if not _MAY_BE_MARKDOWN.search(line):
        return
    from markdown_it.common.utils import normalizeReference

    # The definitions of reference links are elsewhere in the document.
    labels = (normalizeReference(label or text) for text, label in _REFERENCE.findall(line))
    context = {"references": {label: {"href": "", "title": ""} for label in labels}}
    text = _NO_EMPHASIS.sub(lambda match: re.sub("[*_~]", "x", match[0]), _OPENING_QUOTE.sub("'", line))
    parser = _markdown_parser()
    yield from _markdown_pieces(text, parser.inline.parse(text, parser, context, []), 0)


def _markdown_pieces(line: str, tokens: list["Token"], offset: int) -> Iterator[MarkupSpan]:
    opened: list[tuple[int, int]] = []
    for token in tokens:
        start, end = (offset + place for place in token.map or (0, 0))
        if token.tag == "strong":  # it was read as two signs, of which this is the inner one
            start, end = (start - 1, end) if token.nesting > 0 else (start, end + 1)
        if token.type == "code_inline" and _CODE_SPAN.fullmatch(line, start, end + 1):
            yield MarkupSpan(start, end, "copied")
        elif token.type in ("link_open", "image"):
            inner = start + 1 + (token.type == "image")
            tail = offset + token.meta.get("label_end", 0)
            if token.markup == "autolink" or line[tail:end] == "][]":  # its text says where it leads
                yield MarkupSpan(start, end, "copied")
            elif line[tail:end] != "]":
                yield from _pair((start, inner), (tail, end))
                yield from _markdown_pieces(line, token.children or [], inner)
        elif token.tag in ("em", "strong", "s") and token.nesting > 0:
            opened.append((start, end))
        elif token.tag in ("em", "strong", "s"):
            first = opened.pop()
            if not _BEFORE_NO_EMPHASIS.match(line, first[0]) and not _AFTER_NO_EMPHASIS.match(line, end):
                yield from _pair(first, (start, end))


@cache
def _markdown_parser() -> "MarkdownIt":
    """Make an inline parser that gives its tokens their characters as `map`, which markdown-it does not record."""
    from markdown_it import MarkdownIt

    def locating(rule: Callable[["StateInline", bool], bool], state: "StateInline", silent: bool) -> bool:
        start, first = state.pos, len(state.tokens) + bool(state.pending)
        if not rule(state, silent):
            return False
        for token in state.tokens[first:]:
            if token.type == "text" and token.map is None:  # perhaps a sign of emphasis
                token.map = [start, start := start + len(token.content)]
            else:
                token.map = [start, state.pos]
                if state.src[start] in "[!":
                    label = start + (token.type == "image")
                    token.meta["label_end"] = state.md.helpers.parseLinkLabel(state, label)
                break
        return True

    parser = MarkdownIt("commonmark").enable("strikethrough").disable(["entity", "newline"])
    parser.validateLink = lambda url: True  # type: ignore[method-assign]
    ruler = parser.inline.ruler
    for name, rule in zip(ruler.get_active_rules(), ruler.getRules(""), strict=True):
        ruler.at(name, partial(locating, rule))
    return parser


def _escapes(line: str) -> Iterator[MarkupSpan]:
    r"""Find Markdown's escaped signs. A word that has one inside, such as `max\_size`, is copied whole."""
    for match in _ESCAPE.finditer(line) if "\\" in line else ():
        yield MarkupSpan(*match.span(), "copied" if match["copied"] else "half")


class _TagReader(HTMLParser):
    """Lists where each tag and each text starts."""

    CDATA_CONTENT_ELEMENTS = RCDATA_CONTENT_ELEMENTS = ()  # type: ignore[misc]  # a lone <title> may be a word

    def __init__(self) -> None:
        super().__init__()
        self.events: list[tuple[int, Role | None, Sequence[tuple[str, str | None]]]] = []

    def _note(self, role: Role | None, _text: str, attributes: Sequence[tuple[str, str | None]] = ()) -> None:
        self.events.append((self.getpos()[1], role, attributes))

    handle_starttag = partialmethod(_note, "start")
    handle_endtag = partialmethod(_note, "end")
    handle_startendtag = handle_comment = handle_decl = handle_pi = partialmethod(_note, "empty")
    handle_data = partialmethod(_note, None)


def html_tags(line: str) -> list[HtmlTag]:
    """List a segment's tags. Names may be XML's, or numbers as in `<0>`, and the `<` of `a <b` opens none."""
    closed, end_of_comment, rest = _OPENS_NO_TAG.sub("x", line).rpartition("-->")
    text = _NO_HTML_NAME.sub("x", closed + end_of_comment + rest.replace("<!--", "x!--"))
    reader = _TagReader()
    reader.feed(text.replace("\n", " "))
    reader.close()
    return [
        HtmlTag(start, end, name[1].lower(), role, dict(attributes))
        for (start, role, attributes), (end, _, _) in pairwise([*reader.events, (len(line), None, ())])
        if role and (name := _NAME.match(line, start))
        if any(value is not None for _, value in attributes)
        or all(_BARE_ATTRIBUTE.fullmatch(it) for it, _ in attributes)
    ]


def _html(line: str, copies: bool) -> Iterator[MarkupSpan]:
    """Find tags, and the text that they protect. Unless that can be `copied`, it is one piece with its tags."""
    if "<" not in line:
        return
    if "<![CDATA[" in line:
        yield from (MarkupSpan(*match.span()) for match in _CDATA.finditer(line))
    tags = _without_opaque_content(html_tags(line))
    ends = list(map(_pairing, tags))
    partners = _paired(ends)
    translated = sorted(at for at in partners if ends[at][1] == "start" and _is_protected(tags[at]) is False)
    for at, (tag, (_, role)) in enumerate(zip(tags, ends, strict=True)):
        piece = MarkupSpan(tag.start, tag.end, "break" if _BLOCKS.fullmatch(tag.name) else "inline")
        if at in partners:
            other = tags[partners[at]]
            yield piece._replace(partner=other.start)
            if role == "start" and _is_protected(tag) and not copies:
                yield piece._replace(end=other.end)
            elif role == "start" and _is_protected(tag):
                exempt = translated[bisect(translated, at) : bisect(translated, partners[at])]
                texts = _protected_texts(tags, range(at, partners[at]), [range(it, partners[it]) for it in exempt])
                yield from (MarkupSpan(start, end, "copied") for start, end in texts if line[start:end].strip())
        elif role == "empty":
            yield piece
        elif tag.role != "start" or _NO_WORDS.fullmatch(tag.name) or set(tag.attributes.values()) - {None}:
            yield _alone(piece)


def _without_opaque_content(tags: list[HtmlTag]) -> list[HtmlTag]:
    """Make one empty tag of each element such as `<ph>` or `<script>`."""
    partners = _paired((tag.name, tag.role if tag.name in _OPAQUE else "empty") for tag in tags)
    merged: list[HtmlTag] = []
    for at, tag in enumerate(tags):
        if not merged or tag.start >= merged[-1].end:
            merged.append(tag._replace(end=tags[partners[at]].end, role="empty") if partners.get(at, at) > at else tag)
    return merged


def _pairing(tag: HtmlTag) -> tuple[str, Role]:
    """Give the key that a tag's partner has too, and its role. XLIFF also pairs empty tags, by their ids."""
    if tag.role == "empty" and (tag.name in _RANGE_STARTS or tag.name in _RANGE_ENDS):
        key = next((tag.attributes[name] for name in _RANGE_IDS if name in tag.attributes), None)
        return f" {key}", "start" if tag.name in _RANGE_STARTS else "end"
    return tag.name.partition(".")[0], tag.role  # WebVTT closes <c.yellow> with </c>


def _is_protected(tag: HtmlTag) -> bool | None:
    """Say whether an element's content must be left as it is, or None if it does not say."""
    if "translate" in tag.attributes:
        return (tag.attributes["translate"] or "").lower() == "no"
    classes = (tag.attributes.get("class") or "").split()
    return tag.name in _CODE or tag.attributes.get("mtype") == "protected" or "notranslate" in classes or None


def _protected_texts(tags: list[HtmlTag], inside: range, exempt: list[range]) -> list[tuple[int, int]]:
    """Give an element's whole content, or else its texts outside the `exempt` elements. Text n follows tag n."""
    if not exempt:
        return [(tags[inside.start].end, tags[inside.stop].start)]
    return [(tags[at].end, tags[at + 1].start) for at in sorted(set(inside).difference(*exempt))]


def _line_breaks(line: str, truecaser: Truecaser | None) -> Iterator[MarkupSpan]:
    r"""Find line breaks, real or written as `\n` or `\N`, with the spaces around them. A written tab counts as one."""
    if "\\" not in line and "\n" not in line and "\r" not in line:
        return
    knows = truecaser.knows if truecaser else lambda _: False
    for match in _BACKSLASH.finditer(line):
        if letter := match["letter"]:  # `\name` and `\tmp` are words
            rest = _SMALL_LETTERS.match(line, match.end("letter"))[0]  # type: ignore[index]
            if rest and not knows(rest) and (letter not in "nN" or knows(letter + rest)):
                continue
        yield MarkupSpan(*match.span(), "newline")


def _line_syntax(line: str) -> Iterator[MarkupSpan]:
    """Find what a line of Markdown or of a list has around its text: markers, table bars and footnotes."""
    for match in _LINE_SYNTAX.finditer(line):
        yield from (MarkupSpan(*span, "break") for span in match.spans("break"))
        yield from (MarkupSpan(*span) for span in match.spans("inline"))


def _with_wraps(line: str, masked: str, pieces: list[MarkupSpan], truecaser: Truecaser | None) -> list[MarkupSpan]:
    """Mark the line breaks that only wrap a sentence. They stand between two of its words, and it has a stop.

    Lines without one are more often a list, whose items must stay on their lines.
    """
    marked, is_ended, limit = [], False, len(line)
    for piece in reversed(pieces):
        if piece.kind in ("newline", "break"):
            is_ended = is_ended or bool(_SENTENCE_END.search(masked, piece.end, limit))
            word = _AFTER_WRAP.match(masked, piece.end)
            goes_on = word and (not word[1].istitle() or (truecaser and truecaser.usual(word[1])[0].isupper()))
            is_line_end = piece.kind == "newline" and line[piece.start : piece.end].strip() not in (r"\t", r"\h")
            is_ended, limit = bool(is_ended and is_line_end and goes_on), piece.start
            if is_ended and _BEFORE_WRAP.match(masked, piece.start):
                piece = piece._replace(kind="wrap")
        marked.append(piece)
    return marked[::-1]
