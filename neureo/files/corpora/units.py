"""Translation units, which hold a text under each language's name, as sentence pairs."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from neureo.console import notice
from neureo.errors import InputError
from neureo.text.languages import language_code

Languages = tuple[str | None, str | None]


def select_pairs(path: Path, units: Sequence[Mapping[str, str]], languages: Languages) -> list[tuple[str, str]]:
    """One pair per unit. A side that a unit lacks is empty, so cleaning counts it."""
    present = list(dict.fromkeys(name for unit in units for name in unit))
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
    return [(_text(unit, source), _text(unit, target)) for unit in units]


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
