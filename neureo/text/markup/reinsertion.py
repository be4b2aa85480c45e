"""Puts inline markup back into a translation, by the word alignment (Hanneman and Dinu 2020).

Tags go around the translation of their words, nested as they were. No space appears inside a pair that the input did
not have there, and the translation's own words neither run into placeables nor look like new markup.
"""

import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import regex

from neureo.text.characters import is_unspaced
from neureo.text.markup.parsing import Layout, Tag
from neureo.text.markup.patterns import ENTITY, FLAGS, PRINTF, RARE_PRINTF
from neureo.text.tokenizer import Tokens
from neureo.text.tracing import Span

_PHRASE_WEIGHT = 0.1  # of a token's phrase, against its word alignment
_WRAP_REACH = 8  # tokens
_LINE_BREAKS = ("newline", "wrap")


_PRINTF = regex.compile(f"{PRINTF} | {RARE_PRINTF}", FLAGS)
_QUOTABLE = re.compile(r"\{(?!\{)|[}#']")
_LONE_AMPERSAND = regex.compile(rf"(?!{ENTITY})&")
_LEADING_GROUP, _GROUP = re.compile(r"(?<![\d.,])\d{1,3}$|\s\d{3}$"), re.compile(r"\d{3}(?!\d)")


class InlineElement(NamedTuple):
    """A pair of tags around words, or tags that stand together between two words."""

    tags: list[int]
    words: range
    children: list["InlineElement"]


class SourceWords(NamedTuple):
    """The source words that a token of the translation comes from."""

    linked: set[int]
    phrase: set[int]


def elements_of(tags: Sequence[Tag], words: Sequence[Span]) -> InlineElement:
    """Build the tree of a line's tags, whose root is the whole line. A pair that cuts a word takes all of it."""
    starts, ends = [start for start, _ in words], [end for _, end in words]
    opened = [InlineElement([], range(len(words)), [])]
    for number, tag in enumerate(tags):
        siblings, node = opened[-1].children, bisect_left(starts, tag.span[0])
        if tag.partner is not None and tag.partner > number:
            inside = range(bisect_right(ends, tag.span[1]), bisect_left(starts, tags[tag.partner].span[0]))
            if inside:
                siblings.append(InlineElement([number, tag.partner], inside, []))
                opened.append(siblings[-1])
                continue
        last = siblings[-1] if siblings and not siblings[-1].words else None
        if number in opened[-1].tags:
            opened.pop()
        elif last and (last.words.start == node or (tag.partner is not None and last.tags[0] <= tag.partner < number)):
            last.tags.append(number)
        else:
            siblings.append(InlineElement([number], range(node, node), []))
    return opened[0]


def all_elements(root: InlineElement) -> Iterator[InlineElement]:
    waiting = [root]
    while waiting:
        yield (element := waiting.pop())
        waiting += element.children


class TagPlacer:
    """Chooses a slot for each tag. A slot is a place between the translation's tokens: slot n lies before token n."""

    def __init__(
        self, tags: Sequence[Tag], tokens: Tokens, origins: Sequence[SourceWords], sentences: Mapping[int, int]
    ) -> None:
        """`sentences` gives the slot for each source word that starts one."""
        self._tags, self._tokens, self._origins, self._sentences = tags, tokens, origins, sentences
        self._starts = sorted(sentences)
        self._touched: defaultdict[int, list[int]] = defaultdict(list)  # the tokens of each source word's phrase
        for at, origin in enumerate(origins):
            for word in origin.phrase:
                self._touched[word].append(at)

    def slots(self, root: InlineElement) -> list[tuple[int, int]]:
        """List each tag's slot and number, in the order of the output."""
        wanted: dict[int, range] = {}
        for pair in reversed([each for each in all_elements(root) if each.tags and each.words]):
            spans = [self._best_span(pair.words), *(wanted[child.tags[0]] for child in pair.children if child.words)]
            wanted[pair.tags[0]] = range(min(span.start for span in spans), max(span.stop for span in spans))
        placed: list[tuple[int, int]] = []
        waiting = [(root, range(len(self._origins)))]
        while waiting:
            element, room = waiting.pop()
            placed += [(room.start, number) for number in (element.tags[:1] if element.words else element.tags)]
            if element.words and element.tags:
                waiting.append((InlineElement(element.tags[1:], range(0), []), range(room.stop, room.stop)))
            waiting += reversed(self._arranged(element, room, wanted))
        return placed

    def _best_span(self, words: range) -> range:
        """Find the run of tokens that has most from these words, less what it has from others."""
        best, best_gain = range(0), -float("inf")
        start, total = None, 0.0
        touched = {at for word in words for at in self._touched[word]}
        for at in range(min(touched, default=0), max(touched, default=-1) + 1):
            linked, phrase = self._origins[at]
            gain = _inwardness(linked, words) + _PHRASE_WEIGHT * _inwardness(phrase, words)
            is_touched = at in touched
            if is_touched and (start is None or total < 0):
                start, total = at, 0.0
            total += gain
            if is_touched and start is not None and total > best_gain:
                best, best_gain = range(start, at + 1), total
        return best

    def _arranged(
        self, parent: InlineElement, room: range, wanted: Mapping[int, range]
    ) -> list[tuple[InlineElement, range]]:
        """Share the room out among the children, in order. Each pair gets a token of its own, while there are any."""
        pairs = [(child, wanted[child.tags[0]]) for child in parent.children if child.words]
        pairs.sort(key=lambda pair: (pair[1].start, pair[1].stop))
        placed: list[tuple[InlineElement, range]] = []
        free = room.start
        for number, (child, span) in enumerate(pairs):
            last = room.stop - (len(pairs) - number - 1)
            following = pairs[number + 1][1].start if number + 1 < len(pairs) else room.stop
            start = min(max(min(span.start, last - 1), free), room.stop)
            free = min(max(min(span.stop, following, last), start + 1), room.stop)
            is_whole = len(pairs) == 1 and child.words == parent.words
            placed.append((child, room if is_whole else range(start, free)))
        lone = [child for child in parent.children if not child.words]
        # A slot inside a pair belongs to that pair, so it gives way to the one after.
        ends = {slot: span.stop for _, span in placed for slot in span[1:]} if lone else {}
        earliest = room.start
        for child in lone:
            kinds = {self._tags[number].kind for number in child.tags}
            if kinds == {"wrap"} and parent.words.start < child.words.start < parent.words.stop:
                slot = self._wrap_slot(child.words.start, parent.words, room, earliest, ends)
            else:
                slot = min(max(self._slot(child, parent.words, room), room.start), room.stop)
            slot = ends.get(slot, slot)
            if kinds & {"half", "wrap"} or any(self._tags[number].breaks for number in child.tags):
                earliest = slot = max(slot, earliest)
            placed.append((child, range(slot, slot)))
        return sorted(placed, key=lambda item: (item[1].start, len(item[1]) > 0, item[0].tags[0]))

    def _wrap_slot(self, node: int, around: range, room: range, earliest: int, taken: Container[int]) -> int:
        """Choose where to wrap a line: as far into the sentence as in the input, and at a space before a word.

        The word alignment would make lines of any length, and empty ones.
        """
        following = bisect_right(self._starts, node)
        first, start = around.start, room.start
        if following and (word := self._starts[following - 1]) > first:
            first, start = word, max(self._sentences[word], start)
        last, stop = around.stop, room.stop
        if following < len(self._starts) and (word := self._starts[following]) < last:
            last, stop = word, min(self._sentences[word], stop)
        wanted = start + (stop - start) * (node - first) / (last - first)
        written, gaps = self._tokens

        def cost(slot: int) -> tuple[bool, bool, float]:
            is_space = not gaps or gaps[slot] == " " or is_unspaced(written[slot])
            return not is_space, not written[slot][:1].isalpha(), abs(slot - wanted)

        near = range(max(start, earliest, int(wanted) - _WRAP_REACH) + 1, stop)[: 2 * _WRAP_REACH]
        return min((slot for slot in near if slot not in taken), key=cost, default=min(int(wanted), room.stop))

    def _slot(self, element: InlineElement, around: range, room: range) -> int:
        node = element.words.start
        if node <= around.start or node >= around.stop:
            return room.start if node <= around.start else room.stop
        if node in self._sentences:
            return self._sentences[node]
        if leans_right(self._tags[element.tags[0]], self._tags[element.tags[-1]]):
            return self._best_span(range(node, node + 1)).start
        return self._best_span(range(node - 1, node)).stop


def leans_right(first: Tag, last: Tag) -> bool:
    """Say whether tags between two words belong to the second, which they do if they touch only that one."""
    return bool(first.space_before and not last.space_after)


def _inwardness(positions: set[int], words: range) -> float:
    """Rate from -1 to 1 how far a token comes from these words. One that is shared evenly counts as inside."""
    return (sum(1.0 if position in words else -0.9 for position in positions) / len(positions)) if positions else 0.0


def with_tags(tokens: Tokens, tags: Sequence[Tag], slots: Sequence[tuple[int, int]]) -> tuple[str, list[Span]]:
    """Return the line with each tag in its slot, and where each token stands in it."""
    if not slots:
        pieces = [""] * (2 * len(tokens.written))
        pieces[1::2], pieces[2::2] = tokens.written, (tokens.gaps or [" "] * len(tokens.written))[1:]
        ends = list(accumulate(map(len, pieces)))
        return "".join(pieces), list(zip(ends[::2], ends[1::2], strict=True))
    at_slot = {slot: [number for _, number in its] for slot, its in groupby(slots, lambda item: item[0])}
    sizes, count = Counter(tag.cluster for tag in tags), len(tokens.written)
    line, spans = "", []
    for slot, token in enumerate([*tokens.written, ""]):
        is_edge = slot in (0, count)
        gap = "" if is_edge else tokens.gaps[slot] if tokens.gaps else " "
        if numbers := at_slot.get(slot):
            its = [tags[number] for number in numbers]
            gap = "" if any(tag.kind in _LINE_BREAKS for tag in its) else gap  # they hold their own spaces
            is_whole = numbers == sorted(numbers) and all(tag.cluster == its[0].cluster for tag in its)
            own = _as_written(its) if is_whole and len(its) == sizes[its[0].cluster] else None
            has_space = any(tag.space_before or tag.space_after for tag in its)
            if own is None or not (is_edge or its[0].breaks or its[0].is_glued or has_space == (gap == " ")):
                own = _spaced(numbers, tags, gap, slot == 0)
            own = own.lstrip() if slot == 0 and its[0].kind != "newline" else own
            gap = own.rstrip() if slot == count and its[-1].kind != "newline" else own
        line += gap
        spans.append((len(line), len(line) + len(token)))
        line += token
    return line, spans[:-1]


def _as_written(cluster: list[Tag]) -> str:
    return cluster[0].space_before + "".join(tag.text + tag.space_after for tag in cluster)


def _spaced(numbers: list[int], tags: Sequence[Tag], gap: str, is_first: bool) -> str:
    """Join the tags of one slot. The gap goes after the pairs that end here, and before those that start."""
    here = set(numbers)
    roles = ["" if (other := tags[at].partner) is None or other in here else "<>"[other < at] for at in numbers]
    its = [tags[number] for number in numbers]
    first = max((at + 1 for at, role in enumerate(roles) if role == ">"), default=0)
    last = next((at for at, role in enumerate(roles) if role == "<" and at >= first), len(its))
    split = 0 if is_first else first if first < last and leans_right(its[first], its[last - 1]) else last
    texts = [tag.text for tag in its]
    for at, (one, other) in enumerate(pairwise(numbers), 1):
        if other == one + 1 and tags[one].cluster == tags[other].cluster and not (at == split and gap):
            texts[at] = tags[other].space_before + texts[at]
        elif not gap and roles[at - 1 : at + 1] in (["", "<"], [">", ""]):  # a lone tag keeps its own space
            texts[at] = (tags[one].space_after if roles[at] else tags[other].space_before) + texts[at]
    before = its[0].space_before if split > 0 and not roles[0] else ""
    after = its[-1].space_after if split < len(its) and not roles[-1] else ""
    return before + "".join(texts[:split]) + gap + "".join(texts[split:]) + after


def guarded(tokens: Tokens, exact: Collection[int], layout: Layout) -> Tokens:
    """Escape `%`, `'`, `&` and `<` where the input does, and keep numbers apart. `exact` tokens are not escaped."""
    source, written = layout.plain.text, list(tokens.written)
    if "%" in written and "%" not in _PRINTF.sub("", source.replace("%%", "")):
        is_printf = _PRINTF.search(source) or any(_PRINTF.fullmatch(text) for _, text in layout.copied)
        written = ["%%" if token == "%" and is_printf else token for token in written]
    if layout.doubles_apostrophes:
        written = [token if at in exact else token.replace("'", "''") for at, token in enumerate(written)]
    if any(tag.text[0] == "<" for tag in layout.tags):
        free = [at for at in range(len(written)) if at not in exact]
        for at in () if _LONE_AMPERSAND.search(source) else free:
            written[at] = _LONE_AMPERSAND.sub("&amp;", written[at])
        for at in () if "<" in source else free:
            written[at] = written[at].replace("<", "&lt;")
    return Tokens(written, _numbers_apart(written, tokens.gaps or [" "] * len(written), source))


def _numbers_apart(written: list[str], gaps: list[str], source: str) -> list[str]:
    """Mend the gap between two numbers that reordering brought together, and that read as one: `5 100`, `1,500`."""
    gaps = list(gaps)
    for at in [at for at, token in enumerate(written) if at and token[:1].isdigit()]:
        before, gap = written[at - 1], gaps[at]
        if before[-1:].isdigit() and not re.search(rf"{re.escape(before)}\s+{re.escape(written[at])}", source):
            gaps[at] = ", " if _LEADING_GROUP.search(before) and _GROUP.match(written[at]) else gap or " "
        elif not gap and (before[:-1] or written[max(at - 2, 0)])[-1:].isdigit() and before[-1] in ".,":
            gaps[at] = " "
    return gaps


def without_icu_quoting(line: str, spans: Sequence[Span], exact: Collection[int], layout: Layout) -> str:
    """Make each apostrophe typographic that would start a quotation in an ICU message, as in `d'{name}`.

    Unlike doubling it, that is also right in the other formats with braces. `spans` are the tokens of the line.
    """
    if "'" not in line or "{" not in line or layout.doubles_apostrophes:
        return line
    letters, is_open = list(line), False
    for at, (start, end) in enumerate(spans):
        if at in exact or line[end - 1] != "'":
            continue
        quotes = _QUOTABLE.match(line, end) and line[end - 1 : end + 1] not in layout.plain.text
        opens = end - start == 1 and not is_open and not line[:start][-1:].isalnum() and line[end : end + 1] != "}"
        if quotes or (is_open and end - start == 1):
            letters[end - 1] = "‘" if opens else "’"
            is_open = opens or (is_open and end - start > 1)
    return "".join(letters)


def margins_of(line: str) -> tuple[str, str]:
    """Give the white space at the start and at the end of a segment, which its translation gets too."""
    rest = line.lstrip()
    return line[: len(line) - len(rest)], rest[len(rest.rstrip()) :]
