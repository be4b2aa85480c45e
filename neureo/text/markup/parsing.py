"""Takes the inline markup off a line, and records where it stood."""

import html
import re
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import regex

from neureo.text.characters import UNSPACED, is_unspaced
from neureo.text.markup.patterns import ADDRESS, BRACES, ENTITY, FLAGS, PRINTF, TAG, icu_syntax
from neureo.text.markup.placeables import count_unnumbered
from neureo.text.tokenizer import NO_GAP
from neureo.text.tracing import Span, Traced

_IN_WORD = regex.compile(
    r"(?<![\w&$%{/\\.@=<`*]|^-+|\s-+)(?P<before>\p{L}*)(?P<sign>[_&])(?P<after>\p{L}+)(?![\w&;(/=}>`]|\.\w)"
)
_APPENDED = regex.compile(r" ?\((?P<sign>[_&])(?P<letter>[A-Z0-9])\)")  # in scripts that no key types: 開く(_O)
_TYPED = regex.compile(r"[\p{L}--\p{Han}--\p{Hiragana}--\p{Katakana}--\p{Hangul}--ー]", regex.V1)
_ENDING = regex.compile(r"[.…:：。]*$")


class Accelerator(NamedTuple):
    start: int  # of the characters that leave the line
    end: int
    sign: str
    letter: str


def find_accelerator(line: str, knows: Callable[[str], bool]) -> Accelerator | None:
    """A line has one at most. `off_t` and `R&D` have none, since they are no words without the sign."""
    if appended := _APPENDED.search(line):
        return Accelerator(*appended.span(), appended["sign"], appended["letter"])
    found = []
    for match in _IN_WORD.finditer(line):
        before, after = match["before"], match["after"]
        word = before + after
        is_word = knows(word) or (word.istitle() and not (len(before) > 2 and knows(before)))
        if is_word and (not before or after.islower()):
            found.append(Accelerator(*match.span("sign"), match["sign"], after[0]))
    return found[0] if len(found) == 1 else None


def with_accelerator(tokens: Sequence[str], candidates: Sequence[int], accelerator: Accelerator) -> list[str]:
    """On the same letter if one of the candidates has it, or else on the first letter that a key types."""
    marked, sign, wanted = list(tokens), accelerator.sign, accelerator.letter.lower()
    letters = [(at, match.start(), match[0]) for at in candidates for match in _TYPED.finditer(tokens[at])]
    if letters:
        at, place, _ = min(
            letters,
            key=lambda it: (it[2].lower() != wanted, not it[2].isascii(), tokens[it[0]][: it[1]][-1:].isalpha()),
        )
        marked[at] = tokens[at][:place] + sign + tokens[at][place:]
    elif marked:
        at = max((at for at, token in enumerate(tokens) if not _ENDING.match(token)), default=0)
        marked[at] += f"({sign}{wanted.upper()})"
    return marked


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


_STAND_IN = f"{NO_GAP}{{x}}{NO_GAP}"  # a placeholder, for what is copied like one
_SUSPECT = re.compile(r"[<*_&`{]|~~|\]\(")
_LIST_ITEM = re.compile(r"\s*(?:[\d(#>+•◦▪‣·–—-]|\w{1,4}\))")
_ENTITY = regex.compile(ENTITY)
_WORD_BEFORE = regex.compile(r"(?r)[\p{L}\p{M}]*$")
_WORD_AFTER = regex.compile(r"[\p{L}\p{M}]*")
_INSIDE_WORD = regex.compile(r"\p{L}(?:[\-'’]\0|\0-)\p{L}")


class Tag(NamedTuple):
    """Any piece of markup that goes back into the translation letter for letter."""

    text: str
    span: Span  # in the user's line
    partner: int | None  # the number of the other tag of its pair
    space_before: str
    space_after: str
    cluster: int  # the same for tags with only white space between them
    breaks: bool  # whether no sentence goes on over it
    is_glued: bool  # whether it is all that parts a word from a figure, as in CO<sub>2</sub>
    is_half: bool  # whether it starts or ends something, although it has no partner here


class Layout(NamedTuple):
    plain: Traced
    tags: Sequence[Tag] = ()
    copied: Sequence[tuple[Span, str]] = ()  # what the stand-ins stand for
    accelerator: Accelerator | None = None


def may_have_layout(line: str) -> bool:
    """A quick test, which most lines fail."""
    return bool(_SUSPECT.search(line) or _LIST_ITEM.match(line))


def read_layout(line: Traced, knows: Callable[[str], bool], tags_only: bool = False) -> Layout:
    """`knows` says whether something is a word. A tag inside a known word does not divide it."""
    if not may_have_layout(line.text):
        return Layout(line)
    pieces = find_syntax(line.text, tags_only)
    copies = [piece for piece in pieces if piece.kind == "copied"]
    edits = [(piece.start, piece.end, _STAND_IN) for piece in copies]
    markup = [piece for piece in pieces if piece.kind != "copied"]
    numbers: dict[int | None, int] = {piece.start: number for number, piece in enumerate(markup)}
    tags: list[Tag] = []
    joined_up_to = -1
    for cluster, members in enumerate(_clusters(line.text, markup)):
        start, end = members[0].start, members[-1].end
        breaks = any(piece.kind == "break" for piece in members)
        sides = line.text[max(start - 1, 0) : start] + line.text[end : end + 1]
        is_second = start <= joined_up_to and any(piece.opens for piece in members)
        if breaks or any(_spaces(line.text, piece) != ("", "") for piece in members):
            gap, is_glued = NO_GAP + " ", False  # two characters, or `184<g> </g>000` would be one token
        elif not is_second and (word_end := _word_around(line.text, members, knows)):
            gap, is_glued, joined_up_to = "", False, word_end
        else:
            is_tight = len(sides) == 2 and sides.isalnum() and not any(map(is_unspaced, sides))
            gap, is_glued = NO_GAP, is_tight and any(map(str.isdigit, sides))
            breaks = is_tight and all(piece.partner is None for piece in members)
        edits.append((start, end, gap))
        for piece in members:
            text, partner = line.text[piece.start : piece.end], numbers.get(piece.partner)
            spaces, span = _spaces(line.text, piece), line.span(piece.start, piece.end)
            tags.append(Tag(text, span, partner, *spaces, cluster, breaks, is_glued, piece.kind == "half"))
    copied = [(line.span(piece.start, piece.end), line.text[piece.start : piece.end]) for piece in copies]
    plain = line.replaced(sorted(edits)) if edits else line
    if tags_only:
        return Layout(plain, tags, copied)
    if "&" in plain.text:
        letters = ((*match.span(), html.unescape(match[0])) for match in _ENTITY.finditer(plain.text))
        plain = plain.replaced(edit for edit in letters if edit[2].isalpha() or edit[2] == "\xad")
    if accelerator := find_accelerator(plain.text, knows):
        start, end = plain.span(accelerator.start, accelerator.end)
        plain = plain.replaced([(accelerator.start, accelerator.end, "")])
        accelerator = accelerator._replace(start=start, end=end)
    return Layout(plain, tags, copied, accelerator)


def _clusters(line: str, pieces: list[Piece]) -> Iterator[list[Piece]]:
    count, end, numbers = 0, 0, []
    for piece in pieces:
        count += bool(line[end : piece.start].strip())
        numbers.append(count)
        end = piece.end
    for _, members in groupby(zip(numbers, pieces, strict=True), lambda item: item[0]):
        yield [piece for _, piece in members]


def _spaces(line: str, piece: Piece) -> tuple[str, str]:
    before, after = line[max(piece.start - 1, 0) : piece.start], line[piece.end : piece.end + 1]
    return before * before.isspace(), after * after.isspace()


def _word_around(line: str, cluster: list[Piece], knows: Callable[[str], bool]) -> int | None:
    """Where the word ends that these tags stand inside, if they do."""
    start, end = cluster[0].start, cluster[-1].end
    if any(piece.opens for piece in cluster) and any(
        piece.partner is not None and not piece.opens for piece in cluster
    ):
        return None
    before, after = line[max(start - 40, 0) : start], line[end : end + 40]
    left, right = _WORD_BEFORE.search(before)[0], _WORD_AFTER.match(after)[0]  # type: ignore[index]
    if is_unspaced(left[-1:]) or is_unspaced(right):
        return None
    if _INSIDE_WORD.search(f"{before[-2:]}\0{after[:2]}") or (left and right and knows(left + right)):
        return end + 1 + len(_WORD_AFTER.match(after, 1)[0])  # type: ignore[index]
    return None
