"""Translation units, which hold a text under each language's name, as sentence pairs."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from neureo.console import notice
from neureo.errors import InputError
from neureo.text.languages import language_code

Languages = tuple[str | None, str | None]
Pair = tuple[int, str, str]  # the line on which it starts, from 1; the source; the target


class Unit(NamedTuple):
    line: int
    texts: dict[str, str]  # by language


def select_pairs(path: Path, read: Callable[[Path, bool], Iterator[Unit]], languages: Languages) -> Iterator[Pair]:
    """One pair per unit. A side that a unit lacks is empty, so cleaning counts it.

    The last unit may bring another language, so the file is read twice, the second time quietly.
    """
    present = list({name: None for unit in read(path, False) for name in unit.texts})
    source, target = _choose_sides(path, present, languages)
    for line, texts in read(path, True):
        yield line, _text(texts, source), _text(texts, target)


def _choose_sides(path: Path, present: list[str], languages: Languages) -> tuple[list[str], list[str]]:
    if not present:
        raise InputError(path, None, "holds no translations", "Check that it was exported whole")
    source, target = (_spellings(path, language, present) if language else [] for language in languages)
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


def _spellings(path: Path, language: str, present: list[str]) -> list[str]:
    """`en` stands for en-US and en-GB alike, but `en-GB` only for itself if the file has it."""
    same = [name for name in present if language_code(name) == language_code(language)]
    exact = [name for name in same if name.lower().replace("_", "-") == language.lower().replace("_", "-")]
    if not same:
        raise InputError(path, None, f"holds {_listed(present)}, but not {language}", "Check the languages")
    return exact if exact and language.lower() != language_code(language) else list(dict.fromkeys(exact + same))


def _text(unit: Mapping[str, str], names: list[str]) -> str:
    return next((unit[name] for name in names if name in unit), "")


def _listed(names: list[str]) -> str:
    return f"the languages {', '.join(names[:10])}"
