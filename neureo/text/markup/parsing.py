"""Takes the inline markup and the accelerator off a segment before it is tokenised, and records where they stood."""

import html
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import regex

from neureo.text.casing import Truecaser
from neureo.text.characters import is_unspaced
from neureo.text.markup.formats import Kind, MarkupSpan, find_pieces, may_have_layout
from neureo.text.markup.patterns import ENTITY
from neureo.text.tokenizer import NO_GAP
from neureo.text.tracing import Span, Traced

_DUMMY = f"{NO_GAP}{{x}}{NO_GAP}"  # a placeholder, for what is copied like one
_LONGEST_ENTITY = 40
_ICU_ARGUMENT = re.compile(r"\{\s*\w+\s*[,}]")
_SPACES_BEFORE, _SPACES_AFTER = regex.compile(r"(?r)\s*"), regex.compile(r"\s*")
_ENTITY = regex.compile(ENTITY)
_WORD_BEFORE = regex.compile(r"(?r)[\p{L}\p{M}]*$")
_WORD_AFTER = regex.compile(r"[\p{L}\p{M}]*")
_INSIDE_WORD = regex.compile(r"\p{L}(?:[\-'’]\0|\0-)\p{L}")

_IN_WORD = regex.compile(
    r"(?<![\w&$%{/\\.@=<`*]|^-+|\s-+)(?P<before>\p{L}*)(?P<sign>[_&])(?P<after>\p{L}+)(?![\w&;(/=}>`]|\.\w)"
)
_APPENDED = regex.compile(r" ?\((?P<sign>[_&])(?P<letter>[A-Z0-9])\)")  # in scripts that no key types: 開く(_O)
_TYPED = regex.compile(r"[\p{L}--\p{Han}--\p{Hiragana}--\p{Katakana}--\p{Hangul}--ー]", regex.V1)
_ENDING = regex.compile(r"[.…:：。]*$")


class Accelerator(NamedTuple):
    """The sign before the letter that opens a menu item from the keyboard, as in `_Apply` and `E&xit`."""

    start: int  # of the characters that leave the line
    end: int
    sign: str
    letter: str


def find_accelerator(line: str, knows: Callable[[str], bool]) -> Accelerator | None:
    """Find a line's one accelerator. `off_t` and `R&D` have none, since they are no words without the sign."""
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
    """Put the sign before the same letter in one of the `candidates`, or else before the first that a key types."""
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


class Tag(NamedTuple):
    """Any piece of markup that goes back into the translation letter for letter."""

    text: str
    span: Span  # in the user's line
    kind: Kind
    partner: int | None  # the number of the other tag of its pair
    space_before: str
    space_after: str
    cluster: int  # the same for tags with only white space between them
    breaks: bool  # whether no sentence goes on over it
    is_glued: bool  # whether it is all that parts a word from a figure, as in CO<sub>2</sub>


class Layout(NamedTuple):
    """A segment's plain text, and all that was taken off it."""

    plain: Traced
    tags: Sequence[Tag] = ()
    copied: Sequence[tuple[Span, str]] = ()  # what each dummy placeholder stands for
    accelerator: Accelerator | None = None
    doubles_apostrophes: bool = False  # whether it is an ICU message that writes `''` for `'`


def read_layout(
    line: Traced, truecaser: Truecaser | None, tags_only: bool = False, bare_placeholders: bool = True
) -> Layout:
    """Take a segment's markup off. The `truecaser` knows the words: a tag inside a known word does not divide it."""
    if not may_have_layout(line.text):
        return Layout(line)
    if (text := line.text.strip()) != line.text:  # the margins return on their own
        first = len(line.text) - len(line.text.lstrip())
        line = Traced(text, line.starts[first : first + len(text)], line.ends[first : first + len(text)])
    knows = truecaser.knows if truecaser else lambda _: False
    pieces = find_pieces(text, truecaser, tags_only, bare_placeholders)
    copies = [piece for piece in pieces if piece.kind == "copied"]
    tags, edits = _tags(_hiding(line, copies), [piece for piece in pieces if piece.kind != "copied"], knows)
    edits += [(piece.start, piece.end, _DUMMY) for piece in copies]
    copied = [(line.span(piece.start, piece.end), text[piece.start : piece.end]) for piece in copies]
    plain = line.replaced(sorted(edits)) if edits else line
    if tags_only:
        return Layout(plain, tags, copied)
    if "&" in plain.text:
        entities = (match for match in _ENTITY.finditer(plain.text) if len(match[0]) < _LONGEST_ENTITY)
        letters = ((*match.span(), html.unescape(match[0])) for match in entities)
        plain = plain.replaced(edit for edit in letters if edit[2].isalpha() or edit[2] == "\xad")
    if doubles := "''" in plain.text and "'" not in plain.text.replace("''", "") and "``" not in text:
        doubles = bool(_ICU_ARGUMENT.search(text))
    if doubles:
        plain = plain.replaced((*match.span(), "'") for match in re.finditer("''", plain.text))
    if accelerator := find_accelerator(plain.text, knows):
        start, end = plain.span(accelerator.start, accelerator.end)
        plain = plain.replaced([(accelerator.start, accelerator.end, "")])
        accelerator = accelerator._replace(start=start, end=end)
    return Layout(plain, tags, copied, accelerator, doubles)


def _hiding(line: Traced, copies: list[MarkupSpan]) -> Traced:
    """Overwrite what is copied, so that no tag takes its spaces or letters for the line's."""
    letters = list(line.text)
    for piece in copies:
        letters[piece.start : piece.end] = "\ufffc" * (piece.end - piece.start)
    return line._replace(text="".join(letters))


def _tags(
    line: Traced, pieces: list[MarkupSpan], knows: Callable[[str], bool]
) -> tuple[list[Tag], list[tuple[int, int, str]]]:
    """Describe each piece as a tag, and list the edits that put a gap, or none, in the place of each cluster."""
    numbers: dict[int | None, int] = {piece.start: number for number, piece in enumerate(pieces)}
    tags, edits, joined_up_to = [], [], -1
    for cluster, members in enumerate(_clusters(line.text, pieces)):
        start, end = members[0].start, members[-1].end
        kinds = {piece.kind for piece in members}
        breaks = "break" in kinds or "newline" in kinds
        spaces = _spaces(line.text, members, is_padding=breaks or start == 0)
        sides = line.text[max(start - 1, 0) : start] + line.text[end : end + 1]
        is_second = start <= joined_up_to and any(piece.opens for piece in members)
        if breaks or "wrap" in kinds or any(spaces):
            gap, is_glued = NO_GAP + " ", False  # two characters, or `184<g> </g>000` would be one token
        elif not is_second and (word_end := _word_around(line.text, members, knows)):
            gap, is_glued, joined_up_to = "", False, word_end
        else:
            is_tight = len(sides) == 2 and sides.isalnum() and not any(map(is_unspaced, sides))
            gap, is_glued = NO_GAP, is_tight and any(map(str.isdigit, sides))
            breaks = is_tight and all(piece.partner is None for piece in members)
        edits.append((start, end, gap))
        for piece, around in zip(members, pairwise(spaces), strict=True):
            text, span = line.text[piece.start : piece.end], line.span(piece.start, piece.end)
            tags.append(Tag(text, span, piece.kind, numbers.get(piece.partner), *around, cluster, breaks, is_glued))
    return tags, edits


def _clusters(line: str, pieces: list[MarkupSpan]) -> Iterator[list[MarkupSpan]]:
    """Group the pieces that have only white space between them."""
    count, end, numbers = 0, 0, []
    for piece in pieces:
        count += bool(line[end : piece.start].strip())
        numbers.append(count)
        end = piece.end
    for _, members in groupby(zip(numbers, pieces, strict=True), lambda item: item[0]):
        yield [piece for _, piece in members]


def _spaces(line: str, cluster: list[MarkupSpan], is_padding: bool) -> list[str]:
    """List the white space before, between and after the pieces of a cluster. Unless it pads, one space is enough."""
    before = _SPACES_BEFORE.match(line, 0, cluster[0].start)[0]  # type: ignore[index]
    after = _SPACES_AFTER.match(line, cluster[-1].end)[0]  # type: ignore[index]
    between = [line[one.end : other.start] for one, other in pairwise(cluster)]
    return [before, *between, after] if is_padding else [before[-1:], *between, after[:1]]


def _word_around(line: str, cluster: list[MarkupSpan], knows: Callable[[str], bool]) -> int | None:
    """Find the end of the word that these tags stand inside, if they do."""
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
