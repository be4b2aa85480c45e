"""The pieces of markup in a raw line, and which of them are pairs."""

from bisect import bisect
from collections.abc import Iterator
from typing import Literal, NamedTuple

import regex

from neureo.text.markup.icu import icu_syntax
from neureo.text.markup.patterns import ADDRESS, BRACES, FLAGS, PRINTF, TAG
from neureo.text.markup.words import count_unnumbered
from neureo.text.scripts import UNSPACED

# Without a partner or attributes these are tags still. Any other `<file>` is a word.
_NO_WORDS = regex.compile(r"[abiusgp]|w?br|h[1-6r]|em|strong|span|div|li|[uo]l|t[dhr]|su[bp]|img|.*[:.].*|\d+")
_BLOCKS = regex.compile(r"p|div|li|[uod]l|d[dt]|t[dhr]|table|h[1-6r]|blockquote|title|caption|option|section", regex.I)
_RANGE_ENDS = {"bx": True, "bpt": True, "sc": True, "ex": False, "ept": False, "ec": False}  # XLIFF's: which open
_RANGE_ID = regex.compile(r"""\b(?:rid|startRef|i)=["']([^"']*)|\bid=["']([^"']*)(?!.*\b(?:rid|startRef|i)=)""")

_XML = regex.compile(
    rf"""(?P<whole> <!--.*?--> | <!\[CDATA\[ | \]\]>(?<=<!\[CDATA\[.*) | <\?\w[^<>]*\?> | <!DOCTYPE[^<>]*> )
    | (?P<whole> <(?P<inert>bpt|ept|ph|it|script|style)\b(?P<ids>[^<>]*)(?<!/)> .*? </(?P=inert)> )
    | {TAG} | <(?P<closes>/)?(?P<name>\d\d?)(?P<empty>/)?>""",
    FLAGS,
)
_CODE = regex.compile(r"<(code|kbd|samp)\b[^<>]*>(?P<code>\s*[^<>\s][^<>]*)</\1>")
_FREE = rf"[[\0\s\p{{P}}\p{{S}}{UNSPACED}]--[_%\\/]]"
_MARKDOWN = regex.compile(
    rf"""(?P<code> (?<!`)(?P<ticks>`{{1,2}}) [^`'\s] [^`]{{0,200}} (?<!\s) (?P=ticks)(?![`\p{{Latin}}]) )
    | (?: (?<![A-Za-z0-9.])(?:{ADDRESS}) | {PRINTF} | {BRACES} | \b__[a-z]+__\b ) (*SKIP)(*FAIL)
    | (?P<open>!?\[) (?=(?:[^\[\]]|\[[^\[\]]*\])*+ (?P<close>\]\((?:[^()\s]|\([^()\s]*\))++(?:[ ]"[^"]*")?\)))
    | (?<=^|{_FREE}) (?P<open>\*{{1,3}}+|_{{1,3}}+|~~) (?=[^\s.,;:*)])
      (?=.{{1,1000}}? (?<![\s\\]|%[.\-]?) (?P<close>(?P=open)) (?![*_]) (?=$|{_FREE}|\p{{Hangul}}))
    """,
    FLAGS,
)
_LIST_NUMBER = regex.compile(
    r"""[\s\0]* (?P<item> (?:\d{1,3}\.)+ | \(?(?:\d{1,3}|\p{Ll}|[ivx]{2,4})\) | \#{1,6} | >+ | [*+•◦▪‣·–—\-] )
    (?=[\s\0]+[^\s\0])""",
    FLAGS,
)


class Piece(NamedTuple):
    start: int
    end: int
    kind: Literal["inline", "break", "half", "copied"] = "inline"
    partner: int | None = None  # where the other piece of its pair starts

    @property
    def opens(self) -> bool:
        return self.partner is not None and self.partner > self.start


def find_syntax(line: str, tags_only: bool) -> list[Piece]:
    """In order. No two overlap, and the pairs nest."""
    pieces = list(_xml(line)) if "<" in line else []
    if not tags_only:
        for find in (_code, _icu, _markdown, _list_number):
            pieces += find(_masked(line, pieces) if find is not _code else line, pieces)
    if count_unnumbered(line) > 1:  # those inside a tag keep their order only if no word passes it
        fixed = {it.start for it in pieces if it.kind != "copied" and count_unnumbered(line[it.start : it.end])}
        pieces = [it._replace(kind="break") if fixed & {it.start, it.partner} else it for it in pieces]
    return _nested(sorted(pieces))


def _masked(line: str, pieces: list[Piece]) -> str:
    letters = list(line)
    for start, end, kind, _ in pieces:
        letters[start:end] = ("x" if kind == "copied" else "\0") * (end - start)
    return "".join(letters)


def _xml(line: str) -> Iterator[Piece]:
    opened: list[tuple[str, Piece, bool]] = []
    for match in _XML.finditer(line):
        name = match["name"] or match["inert"] or ""
        piece = Piece(*match.span(), "break" if _BLOCKS.fullmatch(name) else "inline")
        attributes = match["attributes"] or match["ids"] or ""
        if match["whole"] or match["empty"]:
            if name not in _RANGE_ENDS:
                yield piece
                continue
            ids = _RANGE_ID.search(attributes)
            key, opens = f" {ids and (ids[1] or ids[2])}", _RANGE_ENDS[name]
        else:
            key, opens = name.lower(), not match["closes"]
        if opens:
            opened.append((key, piece, not ("=" in attributes or _NO_WORDS.fullmatch(key) or name in _RANGE_ENDS)))
        elif (at := max((at for at, item in enumerate(opened) if item[0] == key), default=None)) is not None:
            _, first, _ = opened.pop(at)
            yield from (first._replace(partner=piece.start), piece._replace(partner=first.start))
        else:
            yield _alone(piece)
    yield from (_alone(piece) for _, piece, is_word in opened if not is_word)


def _alone(piece: Piece) -> Piece:
    return piece._replace(kind="break" if piece.kind == "break" else "half", partner=None)


def _code(line: str, tags: list[Piece]) -> list[Piece]:
    starts = {tag.start for tag in tags}
    return [Piece(*match.span("code"), "copied") for match in _CODE.finditer(line) if match.start() in starts]


def _icu(line: str, others: list[Piece]) -> list[Piece]:
    found = (Piece(start, end, "copied" if line[start] == "#" else "break") for start, end in icu_syntax(line))
    return [piece for piece in found if _is_free(piece, others)]


def _markdown(line: str, others: list[Piece]) -> list[Piece]:
    pieces: list[Piece] = []
    for match in _MARKDOWN.finditer(line):
        if match["code"]:
            found = [Piece(*match.span(), "copied")]
        else:
            first, second = match.span("open"), match.span("close")
            found = [Piece(*first, partner=second[0]), Piece(*second, partner=first[0])]
        if all(_is_free(piece, [*others, *pieces]) for piece in found):
            pieces += found
    return pieces


def _list_number(line: str, others: list[Piece]) -> list[Piece]:
    match = _LIST_NUMBER.match(line)
    return [Piece(*match.span("item"))] if match else []


def _is_free(piece: Piece, others: list[Piece]) -> bool:
    return not any(piece.start < other.end and other.start < piece.end for other in others)


def _nested(pieces: list[Piece]) -> list[Piece]:
    """Pairs that cross are pairs no longer, and their pieces only keep their order."""
    starts, crossing = [piece.start for piece in pieces], set()
    opened: list[int] = []
    for at, piece in enumerate(pieces):
        if piece.opens:
            opened.append(at)
        elif piece.partner is not None:
            first = bisect(starts, piece.partner) - 1
            if opened[-1] != first:
                crossing |= set(opened[opened.index(first) :])
            opened.remove(first)
    crossing |= {bisect(starts, pieces[at].partner or 0) - 1 for at in crossing}
    return [_alone(piece) if at in crossing else piece for at, piece in enumerate(pieces)]
