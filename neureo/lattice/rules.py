"""Reordering rules over tags and words (Niehues and Kolss 2009), and the file that holds them."""

import math
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, get_args

from neureo.core.errors import InputError
from neureo.core.storage import write_text
from neureo.data.reader import read_lines
from neureo.lattice.settings import RuleKind

GAP, BEGIN, END = "*", "<s>", "</s>"
WORD_MARK = "="
KINDS: tuple[str, ...] = get_args(RuleKind)
SHORT_KINDS = ("short", "lexical")

_ARROW = "->"
_EXAMPLE = "Write rules as in `left-all 0.25 VAFIN * VVPP -> 0 2 1`"
HEADER = """\
# KIND SCORE PATTERN -> NEW ORDER, as positions in the pattern from 0
# In a pattern: TAG, =word, * for one word or more, <s> and </s> for the sentence's edges.
# A tag that looks like one of the others has a backslash before it."""

Pattern = tuple[str, ...]


class Rule(NamedTuple):
    kind: str
    score: float
    pattern: Pattern  # symbols, as they are written in the file
    order: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.kind}\t{self.score}\t{' '.join(self.pattern)} {_ARROW} {' '.join(map(str, self.order))}"


@lru_cache(maxsize=4096)
def tag_symbol(tag: str) -> str:
    return "\\" + tag if tag in (GAP, BEGIN, END) or tag.startswith((WORD_MARK, "\\")) else tag


def split_at_gap(pattern: Pattern) -> tuple[Pattern, Pattern]:
    gap = pattern.index(GAP)
    return pattern[:gap], pattern[gap + 1 :]


def write_rules(rules: Iterable[Rule], path: Path) -> None:
    with write_text(path) as stream:
        stream.writelines(f"{line}\n" for line in (HEADER, *rules))


def read_rules(path: Path) -> list[Rule]:
    return [
        parse_rule(line, path, line_number)
        for line_number, line in enumerate(read_lines(path), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]


def parse_rule(line: str, path: Path | None = None, line_number: int = 1) -> Rule:
    left, _, right = " ".join(line.split()).rpartition(f" {_ARROW} ")
    try:
        kind, score, *pattern = left.split()
        rule = Rule(kind, float(score), tuple(pattern), tuple(map(int, right.split())))
    except ValueError:
        raise InputError(path, line_number, "is not a rule", _EXAMPLE) from None
    if fault := _find_fault(rule):
        raise InputError(path, line_number, fault, _EXAMPLE)
    return rule


def _find_fault(rule: Rule) -> str | None:
    kind, score, pattern, order = rule
    if kind not in KINDS:
        return f"the kind {kind[:30]!r} is none of {', '.join(KINDS)}"
    if not (math.isfinite(score) and 0 < score <= 1):
        return "the score is not above 0 and at most 1"
    if sorted(order) != list(range(len(pattern))):
        return f"the new order does not name each of the pattern's {len(pattern)} positions once"
    if list(order) == sorted(order):
        return "the rule moves nothing"
    if pattern.count(GAP) != (kind not in SHORT_KINDS) or GAP in (pattern[0], pattern[-1]):
        return "a long rule has one `*` between other symbols, and a short rule has none"
    for edge, index in ((BEGIN, 0), (END, len(pattern) - 1)):
        if edge in pattern and (pattern.count(edge), pattern[index], order[index]) != (1, edge, index):
            return f"`{edge}` must stay at the edge of the pattern"
    return None
