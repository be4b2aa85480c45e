"""What leaves a line before it is tokenised: tags, Markdown, list numbers, ICU syntax and an accelerator."""

import html
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import regex

from neureo.text.markup.accelerators import Accelerator, find_accelerator
from neureo.text.markup.parsing import Piece, find_syntax
from neureo.text.markup.patterns import ENTITY
from neureo.text.scripts import is_unspaced
from neureo.text.tokenizer import NO_GAP
from neureo.text.tracing import Span, Traced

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
