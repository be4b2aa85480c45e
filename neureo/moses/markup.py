"""Parses Moses' XML input for constrained decoding: `<wall/>`, `<zone>`, and tags that give translations."""

import math
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from neureo.text.escapes import unescape

# A `<` that no name follows is text, as in `a < b`.
_TAG_START = re.compile(r"</?[^\W\d]")
_QUOTED = r"""(?>"(?:\\"|[^"])*+"(?=[\s/>]|$)|"[^"]*"|'[^']*')"""
_ATTRIBUTE = re.compile(rf"""\s+([\w.:-]++)(?:\s*=\s*(?:({_QUOTED})|(?:[^\s"'<>/]|/(?!>))++))?""")
_TAG = re.compile(rf"<(?P<closes>/)?(?P<name>[\w.:-]++)(?P<attributes>(?:{_ATTRIBUTE.pattern})*+)\s*(?P<empty>/)?>")
_TRANSLATION = ("translation", "english")  # the second is its name in Moses 1
_OWN_KEYS = (*_TRANSLATION, "prob", "entity")
_LIMITS = ("wall", "zone")
_WELL_FORMED = 'Write <name key="value">, </name> or <name/>'
_ESCAPE_IT = "A < that is text is written &lt;"
_LOWEST_LOG_PROB = -100.0  # Moses' floor, for a probability of 0


class MarkupError(Exception):
    def __init__(self, column: int, cause: str, remedy: str) -> None:
        super().__init__(column, cause, remedy)
        self.cause, self.remedy = f"at column {column}, {cause}", remedy


class Choice(NamedTuple):
    start: int
    end: int
    text: str
    log_prob: float


class Markup(NamedTuple):
    """The text and constraints of a line. Place n lies before `texts[n]`, and only the texts still have escapes."""

    texts: list[str]  # what stands between the tags
    zones: list[tuple[int, int]]
    walls: list[tuple[int, int, int]]  # the start of the zone or line that it divides, the wall, and the end
    choices: list[Choice]
    entities: Sequence[Choice] = ()  # choices that are exclusive under either `--xml-input`
    starts: Sequence[int] = (0,)  # where each of the texts starts in the line


class _Open(NamedTuple):
    name: str
    column: int
    start: int
    translations: list[tuple[str, float]]
    is_entity: bool
    walls: list[int]


def parse_markup(line: str, table_scores: int = 1) -> Markup:
    """Parses a line's tags, and drops those that ask nothing of the decoder, such as `<a href="x">`.

    As in Moses, a tag may have any name, and a choice's log probability is shared out among the table's scores.
    """
    entities: list[Choice] = []
    markup, starts = Markup([], [], [], []), [0]
    stack = [_Open("", 0, 0, [], False, [])]
    while found := _TAG_START.search(line, starts[-1]):
        column, tag = found.start() + 1, _TAG.match(line, found.start())
        if tag is None or (tag["closes"] and (tag["attributes"] or tag["empty"])):
            raise MarkupError(column, "a tag is malformed", f"{_WELL_FORMED}. {_ESCAPE_IT}")
        markup.texts.append(line[starts[-1] : tag.start()])
        starts.append(tag.end())
        name, place = tag["name"], len(markup.texts)
        if not tag["closes"]:
            own = _attributes(tag, column)
            _open(_Open(name, column, place, _translations(own, column, table_scores), "entity" in own, []), stack)
        elif name != stack[-1].name:
            cause = f"comes while <{stack[-1].name}> is open" if len(stack) > 1 else "closes nothing"
            raise MarkupError(column, f"</{name}> {cause}", "Close each tag, the innermost first")
        if tag["closes"] or tag["empty"]:
            _close(stack.pop(), place, markup, entities)
    if len(stack) > 1:
        name = stack[-1].name
        remedy = "Write <wall/>" if name == "wall" else f"Add </{name}>. {_ESCAPE_IT}"
        raise MarkupError(stack[-1].column, f"<{name}> is never closed", remedy)
    markup.texts.append(line[starts[-1] :])
    _close(stack.pop(), len(markup.texts), markup, entities)
    return markup._replace(entities=entities, starts=starts)


def _open(tag: _Open, stack: list[_Open]) -> None:
    if any(outer.translations for outer in stack) and (tag.translations or tag.name in _LIMITS):
        raise MarkupError(tag.column, f"<{tag.name}> lies inside a tag with a translation", "Move it outside")
    if tag.name == "wall":
        next(outer for outer in reversed(stack) if outer.name in ("zone", "")).walls.append(tag.start)
    stack.append(tag)


def _close(tag: _Open, end: int, markup: Markup, entities: list[Choice]) -> None:
    if tag.translations and not "".join(markup.texts[tag.start : end]).strip():
        raise MarkupError(tag.column, f"<{tag.name}> has a translation but no words", "Put it around the source words")
    (entities if tag.is_entity else markup.choices).extend(Choice(tag.start, end, *own) for own in tag.translations)
    markup.walls.extend((tag.start, wall, end) for wall in tag.walls)
    if tag.name == "zone":
        markup.zones.append((tag.start, end))


def _attributes(tag: re.Match[str], column: int) -> dict[str, str]:
    """Returns the attributes that the decoder uses. Others are ignored, unless they look like a misspelling."""
    quoted = dict(_ATTRIBUTE.findall(tag["attributes"]))
    own = {key: value[1:-1].replace('\\"', '"') for key, value in quoted.items() if key in _OWN_KEYS}
    if not all(quoted[key] for key in own):
        raise MarkupError(column, "a tag is malformed", _WELL_FORMED)
    if "span" in quoted and (own or tag["name"] in _LIMITS):
        raise MarkupError(column, "`span` is not supported", "Put the tag around the source words")
    if "entity" in own and not _tidy(own["entity"]):
        raise MarkupError(column, "`entity` is empty", "Give the text that the placeholder stands for")
    if own.keys() <= {"prob"}:
        # `translate` is an attribute of HTML.
        slips = get_close_matches("translation", [key.lower() for key in quoted if key != "translate"], cutoff=0.8) or [
            *own
        ]
        if slips:
            raise MarkupError(column, f"<{tag['name']}> has `{slips[0]}` but no `translation`", "Check the spelling")
    return own


def _translations(attributes: dict[str, str], column: int, table_scores: int) -> list[tuple[str, float]]:
    if "entity" in attributes:
        return [(_tidy(attributes["entity"]), 0.0)]
    given = next((attributes[key] for key in _TRANSLATION if key in attributes), None)
    if given is None:
        return []
    texts = list(map(_tidy, given.split("||")))
    if not all(texts):
        raise MarkupError(column, "a translation is empty", "Give its words, and || between alternatives")
    numbers = attributes["prob"].split("||") if "prob" in attributes else ["1"] * len(texts)
    if len(numbers) != len(texts):
        cause = f"`prob` has {len(numbers)} values and `translation` has {len(texts)}"
        raise MarkupError(column, cause, "Give one for each translation, or none")
    return [(text, _log_prob(number, column) / table_scores) for text, number in zip(texts, numbers, strict=True)]


def _tidy(text: str) -> str:
    return " ".join(filter(None, unescape(text).strip().split(" ")))


def _log_prob(number: str, column: int) -> float:
    try:
        probability = float(number)
    except ValueError:
        probability = math.nan
    if not 0 <= probability < math.inf:
        raise MarkupError(column, f"{number!r} is no probability", "Write a number such as 0.6")
    return max(math.log(probability), _LOWEST_LOG_PROB) if probability else _LOWEST_LOG_PROB
