"""Moses' input markup: `<wall/>`, `<zone>`, and tags that offer translations."""

import math
import re
from typing import NamedTuple

from neureo.text.escapes import unescape

# A `<` that no name follows is text, as in `a < b`.
_TAG_START = re.compile(r"</?[^\W\d]")
_ATTRIBUTE = r"""\s+([\w.:-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')"""
_TAG = re.compile(rf"<(?P<closes>/)?(?P<name>[\w.:-]+)(?P<attributes>(?:{_ATTRIBUTE})*)\s*(?P<empty>/)?>")
_TRANSLATION = ("translation", "english")  # the second is its name in Moses 1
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
    """Place n lies before `texts[n]`. The texts still have their escapes; the translations have not."""

    texts: list[str]  # what stands between the tags
    zones: list[tuple[int, int]]
    walls: list[tuple[int, int, int]]  # the start of the zone or line that it divides, the wall, and the end
    choices: list[Choice]


class _Open(NamedTuple):
    name: str
    column: int
    start: int
    translations: list[tuple[str, float]]
    walls: list[int]


def parse_markup(line: str) -> Markup:
    """As in Moses, a tag may have any name, and one without attributes that is no wall or zone is dropped."""
    markup, position = Markup([], [], [], []), 0
    stack = [_Open("", 0, 0, [], [])]
    while found := _TAG_START.search(line, position):
        column, tag = found.start() + 1, _TAG.match(line, found.start())
        if tag is None or (tag["closes"] and (tag["attributes"] or tag["empty"])):
            raise MarkupError(
                column, "a tag is malformed", f'Write <name key="value">, </name> or <name/>. {_ESCAPE_IT}'
            )
        markup.texts.append(line[position : tag.start()])
        position, name, place = tag.end(), tag["name"], len(markup.texts)
        if not tag["closes"]:
            opened = _Open(name, column, place, _translations(tag, column), [])
            if any(outer.translations for outer in stack) and (opened.translations or name in ("wall", "zone")):
                raise MarkupError(column, f"<{name}> lies inside a tag with a translation", "Move it outside")
            if name == "wall":
                next(outer for outer in reversed(stack) if outer.name in ("zone", "")).walls.append(place)
            stack.append(opened)
        elif name != stack[-1].name:
            cause = f"comes while <{stack[-1].name}> is open" if len(stack) > 1 else "closes nothing"
            raise MarkupError(column, f"</{name}> {cause}", "Close each tag, the innermost first")
        if tag["closes"] or tag["empty"]:
            _close(stack.pop(), place, markup)
    if len(stack) > 1:
        name = stack[-1].name
        remedy = "Write <wall/>" if name == "wall" else f"Add </{name}>. {_ESCAPE_IT}"
        raise MarkupError(stack[-1].column, f"<{name}> is never closed", remedy)
    markup.texts.append(line[position:])
    _close(stack.pop(), len(markup.texts), markup)
    return markup


def _close(tag: _Open, end: int, markup: Markup) -> None:
    if tag.translations and not "".join(markup.texts[tag.start : end]).strip():
        raise MarkupError(tag.column, f"<{tag.name}> has a translation but no words", "Put it around the source words")
    markup.choices.extend(Choice(tag.start, end, *translation) for translation in tag.translations)
    markup.walls.extend((tag.start, wall, end) for wall in tag.walls)
    if tag.name == "zone":
        markup.zones.append((tag.start, end))


def _translations(tag: re.Match[str], column: int) -> list[tuple[str, float]]:
    attributes = {key: double or single for key, double, single in re.findall(_ATTRIBUTE, tag["attributes"])}
    given = next((attributes[key] for key in _TRANSLATION if key in attributes), None)
    if "span" in attributes:
        raise MarkupError(column, "`span` is not supported", "Put the tag around the source words")
    if given is None:
        if attributes:
            cause = f"<{tag['name']}> has `{next(iter(attributes))}` but no `translation`"
            raise MarkupError(column, cause, f"Check the spelling. {_ESCAPE_IT}")
        return []
    texts = [" ".join(filter(None, unescape(text).strip().split(" "))) for text in given.split("||")]
    if not all(texts):
        raise MarkupError(column, "a translation is empty", "Give its words, and || between alternatives")
    numbers = attributes["prob"].split("||") if "prob" in attributes else ["1"] * len(texts)
    if len(numbers) != len(texts):
        cause = f"`prob` has {len(numbers)} values and `translation` has {len(texts)}"
        raise MarkupError(column, cause, "Give one for each translation, or none")
    return [(text, _log_prob(number, column)) for text, number in zip(texts, numbers, strict=True)]


def _log_prob(number: str, column: int) -> float:
    try:
        probability = float(number)
    except ValueError:
        probability = math.nan
    if not 0 <= probability < math.inf:
        raise MarkupError(column, f"{number!r} is no probability", "Write a number such as 0.6")
    return max(math.log(probability), _LOWEST_LOG_PROB) if probability else _LOWEST_LOG_PROB
