"""Matches a language against a file's language tags: `zh-Hans` is `zh-CN`, and never `zh-TW`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from neureo.text.languages import language_code

_SCRIPT_NAMES = {
    "simplified": "hans", "chs": "hans", "traditional": "hant", "cht": "hant", "latin": "latn", "cyrillic": "cyrl",
}  # fmt: skip
_CHINESE_SCRIPTS = {"cn": "hans", "sg": "hans", "my": "hans", "tw": "hant", "hk": "hant", "mo": "hant"}


class Variant(NamedTuple):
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
