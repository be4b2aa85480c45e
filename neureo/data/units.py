"""Translation units: the sentence pairs that a corpus file yields, and the choice of their languages."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.text.languages import language_code

_SCRIPT_NAMES = {
    "simplified": "hans", "chs": "hans", "traditional": "hant", "cht": "hant", "latin": "latn", "cyrillic": "cyrl",
}  # fmt: skip
_CHINESE_SCRIPTS = {"cn": "hans", "sg": "hans", "my": "hans", "tw": "hant", "hk": "hant", "mo": "hant"}

Languages = tuple[str | None, str | None]
Pair = tuple[int, str, str]  # the line on which it starts, from 1; the source; the target


class Variant(NamedTuple):
    """Holds the parts of a language tag, by which `zh-Hans` is `zh-CN`, and never `zh-TW`."""

    language: str
    script: str  # empty, like the region, if the name does not tell
    region: str

    @classmethod
    def of(cls, name: str) -> "Variant":
        """Parses a tag such as `sr-Latn-RS` or `zho_Hant`, or a heading such as `Chinese (Simplified)`."""
        subtags = [_SCRIPT_NAMES.get(subtag, subtag) for subtag in re.findall(r"[^\W_]+", name.lower())[1:]]
        script = next((subtag for subtag in subtags if len(subtag) == 4 and subtag.isalpha()), "")
        language, region = language_code(name), "-".join(subtag for subtag in subtags if subtag != script)
        return cls(language, script or (_CHINESE_SCRIPTS.get(region, "") if language == "zh" else ""), region)


def nearest_names(language: str, names: Iterable[str]) -> list[str]:
    """Returns the names that best fit the script and region of `language`. Another script never fits."""
    wanted, fits = Variant.of(language), {}
    for name in names:
        own = Variant.of(name)
        fit = _agreement(wanted.script, own.script), _agreement(wanted.region, own.region)
        if own.language == wanted.language and fit[0] >= 0:
            fits[name] = fit
    return [name for name, fit in fits.items() if fit == max(fits.values())]


def same_names(language: str, names: Iterable[str]) -> list[str]:
    """Returns the names with exactly the language, script and region of `language`."""
    return [name for name in names if Variant.of(name) == Variant.of(language)]


def _agreement(wanted: str, given: str) -> int:
    if not wanted or not given:
        return 0
    return 1 if wanted == given else -1


class Unit(NamedTuple):
    """Holds a translation unit: one text for each language."""

    line: int
    texts: dict[str, str]  # by language


def select_pairs(path: Path, read: Callable[[Path, bool], Iterator[Unit]], languages: Languages) -> Iterator[Pair]:
    """Yields one pair per unit. A side that a unit lacks is empty, so cleaning counts it.

    The last unit may bring another language, so the file is read twice, the second time quietly.
    """
    layouts = list(dict.fromkeys(tuple(unit.texts) for unit in read(path, False)))
    source, target = choose_sides(path, layouts, languages)
    for line, texts in read(path, True):
        yield line, _text(texts, source), _text(texts, target)


def choose_sides(path: Path, layouts: list[tuple[str, ...]], languages: Languages) -> tuple[list[str], list[str]]:
    """Returns the file's names for the source and the target language. A layout is the names that some unit has."""
    present = list(dict.fromkeys(chain(*layouts)))
    if not present:
        raise InputError(path, None, "holds no translations", "Check that it was exported whole")
    source, target = (_spellings(path, language, present, layouts) if language else [] for language in languages)
    others = [name for name in present if name not in source + target]
    if not source or not target:
        if len(others) != (not source) + (not target):
            raise InputError(path, None, f"holds {_listed(present)}", "Name the source and the target language")
        source, target = source or [others.pop(0)], target or [others.pop(0)]
        notice(f"{path}: taking {source[0]} as the source and {target[0]} as the target.")
    if set(source) & set(target):
        cause = f"holds {_listed(present)}, and both sides would be {source[0]}"
        raise InputError(path, None, cause, "Name two different languages, as the file spells them")
    return source, target


def _spellings(path: Path, language: str, present: list[str], layouts: list[tuple[str, ...]]) -> list[str]:
    """Returns the file's names for a language: `en` may be en-US in one unit and en-GB in the next.

    If they differ in script, or one unit has two of them, the user must name one.
    """
    names = nearest_names(language, present)
    if not names:
        raise InputError(path, None, f"holds {_listed(present)}, but not {language}", "Check the languages")
    variants = {name: Variant.of(name) for name in names}
    scripts = {variant.script for variant in variants.values()} - {""}
    if len(scripts) > 1 or any(len({variants[name] for name in layout if name in names}) > 1 for layout in layouts):
        if exact := same_names(language, names):
            return exact
        cause = f"holds {language} in the variants {', '.join(names[:10])}"
        raise InputError(path, None, cause, "Name one of them as the language")
    regions = {variant.region for variant in (*variants.values(), Variant.of(language))} - {""}
    if len(regions) > 1:
        notice(f"{path}: reading {' and '.join(names[:10])} as {language}.")
    return names


def _text(unit: Mapping[str, str], names: list[str]) -> str:
    return next((unit[name] for name in names if name in unit), "")


def _listed(names: list[str]) -> str:
    return f"the languages {', '.join(names[:10])}"
