"""SubRip subtitles. Numbers, times, positions and style codes stay, and each cue keeps its number of lines."""

import re
from bisect import bisect
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise

import regex

from neureo.data.documents.segments import Document, Draft, Piece, Replacement, Segment
from neureo.text.characters import UNSPACED

_TIME = r"-?\d+:\d\d?:\d\d?(?:[,.:]\d+)?"
_TIMES = re.compile(rf"\s*{_TIME} *--> *{_TIME}(?:\s.*)?")
_MEANT_AS_TIMES = re.compile(r"\s*\d+:\d+:.*->|\s*\d+:\d\d:\d\d,\d*[ -]*$")
_NUMBER = re.compile(r"[\s\ufeff]*\d+\s*")
_STYLE = re.compile(
    r"(<(/?)([bius]|font)(?:\s[^<>]*)?>|\{(/?)([biu])\}|\{\\([bius])([01])\}|\{(?:\\|[A-Za-z]:)[^{}]*\})", re.IGNORECASE
)
_SPEAKER = re.compile(r"[-–—] *(?=\D)")
_SENTENCE_END = re.compile(r"[.!?。！？♪\])][\"”’»]?$")
# Where a line may end: at a space, or between two letters of a script without spaces.
_GAP = regex.compile(rf" +|(?<={UNSPACED}|[、，。])(?=[{UNSPACED}--\p{{M}}--ー])", regex.V1)
_REMEDY = "Write each cue as its number, a line such as 00:01:02,500 --> 00:01:04,000, and its text"


class Srt(Document):
    """A sentence that is wrapped within a cue is one segment. Each speaker and finished line is one of its own."""

    def parse(self) -> None:
        lines = list(re.finditer(r"^[^\r\n]*", self.text, re.MULTILINE))
        times = [bool(_TIMES.fullmatch(line[0])) for line in lines] + [False]
        wrapped: list[re.Match[str]] = []
        has_begun = False
        for at, line in enumerate(lines):
            words = _STYLE.sub("", line[0]).strip()
            is_number = bool(_NUMBER.fullmatch(line[0]))
            is_text = bool(line[0].strip()) and not times[at] and not (is_number and times[at + 1])
            if is_text and _MEANT_AS_TIMES.match(line[0]):
                self.fail(line.start(), "has times that cannot be read", _REMEDY)
            if is_text and is_number and not (at and lines[at - 1][0].strip()):
                self.fail(lines[min(at + 1, len(lines) - 1)].start(), f"cue {words} has no times here", _REMEDY)
            if is_text and not has_begun:
                self.fail(line.start(), "has text before the first cue, so it is not SubRip", _REMEDY)
            has_begun |= times[at]
            if not is_text or _SPEAKER.match(words):
                self._add(wrapped)
            wrapped += [line] if is_text else []
            if _SENTENCE_END.search(words):
                self._add(wrapped)
        self._add(wrapped)

    def edits(self, drafts: Mapping[Segment, Draft]) -> Iterator[Replacement]:
        for segment, draft in drafts.items():
            if draft.is_changed:
                lines = self.text.count("\n", segment.start, segment.end) + 1
                yield Replacement(segment.start, segment.end, _wrapped(draft.pieces, lines))

    def _add(self, lines: list[re.Match[str]]) -> None:
        if lines:
            text = " ".join(line[0].strip() for line in lines)
            self.segments.append(Segment(lines[0].start(), lines[-1].end(), list(_pieces(text))))
        lines.clear()


def _pieces(text: str) -> Iterator[Piece]:
    done, is_first = 0, True
    for code in [*_STYLE.finditer(text), None]:
        words = text[done : code.start() if code else None]
        if is_first and (dash := _SPEAKER.match(words)):
            yield Piece("alone", dash[0])
            words = words[dash.end() :]
        if words:
            is_first = False
            yield Piece("text", words, words)
        if code:
            name, closes, done = code[3] or code[5] or code[6], code[2] or code[4] or code[7] == "0", code.end()
            yield Piece("close" if closes else "open", code[0], name.lower()) if name else Piece("alone", code[0])


def _wrapped(pieces: list[Piece], line_count: int) -> str:
    """Breaks a translation into lines of about equal length. A blank line would end the cue, so none arises."""
    texts = [piece.value.replace("\n", " ") if piece.kind == "text" else piece.raw for piece in pieces]
    whole = "".join(texts)
    visible = "".join(it if piece.kind == "text" else "\0" * len(it) for it, piece in zip(texts, pieces, strict=True))
    first, last = len(visible) - len(visible.lstrip("\0 ")), len(visible.rstrip("\0 "))
    gaps = [gap.span() for gap in _GAP.finditer(visible, first, last)]
    widths = list(accumulate((character != "\0" for character in visible), initial=0))
    breaks = set()
    for line in range(1, line_count) if gaps else ():
        wanted = line * widths[-1] / line_count
        after = bisect(gaps, wanted, key=lambda gap: widths[gap[0]])
        breaks.add(min((abs(widths[gap[0]] - wanted), gap) for gap in gaps[max(after - 1, 0) : after + 1])[1])
    return "\n".join(whole[a[1] : b[0]] for a, b in pairwise([(0, 0), *sorted(breaks), (len(whole), 0)]))
