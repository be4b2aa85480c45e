"""Joins tokens and tags into a line. No space appears inside a pair of tags that the input did not have there."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, groupby, pairwise

from neureo.text.markup.layout import Tag
from neureo.text.markup.reinsertion import leans_right
from neureo.text.tokenizer import Tokens
from neureo.text.tracing import Span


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
            is_whole = numbers == sorted(numbers) and all(tag.cluster == its[0].cluster for tag in its)
            own = _as_written(its) if is_whole and len(its) == sizes[its[0].cluster] else None
            has_space = any(tag.space_before or tag.space_after for tag in its)
            if own is None or not (is_edge or its[0].breaks or its[0].is_glued or has_space == (gap == " ")):
                own = _spaced(numbers, tags, gap, slot == 0)
            own = own.lstrip() if slot == 0 else own
            gap = own.rstrip() if slot == count else own
        line += gap
        spans.append((len(line), len(line) + len(token)))
        line += token
    return line, spans[:-1]


def _as_written(cluster: list[Tag]) -> str:
    return cluster[0].space_before + "".join(tag.text + tag.space_after for tag in cluster)


def _spaced(numbers: list[int], tags: Sequence[Tag], gap: str, is_first: bool) -> str:
    """Join the tags of one slot. The gap goes after the pairs that end here, and before those that start."""
    roles = ["" if (other := tags[at].partner) is None or other in numbers else "<>"[other < at] for at in numbers]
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
