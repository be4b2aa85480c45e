"""Language codes, as file names, table headers and corpus files spell them."""

import re
from pathlib import Path

_NAMES = {
    "ar": "ara arb arabic العربية", "bg": "bul bulgarian", "cs": "ces cze czech čeština", "da": "dan danish dansk",
    "de": "deu ger german deutsch", "el": "ell gre greek", "en": "eng english englisch anglais",
    "es": "spa spanish español", "et": "est estonian", "fa": "fas per persian", "fi": "fin finnish suomi",
    "fr": "fra fre french français", "he": "heb hebrew", "hi": "hin hindi", "hu": "hun hungarian magyar",
    "it": "ita italian italiano", "ja": "jpn japanese 日本語", "km": "khm khmer", "ko": "kor korean",
    "nl": "nld dut dutch nederlands", "no": "nor norwegian norsk", "pl": "pol polish polski",
    "pt": "por portuguese português", "ro": "ron rum romanian", "ru": "rus russian русский",
    "sv": "swe swedish svenska", "th": "tha thai", "tr": "tur turkish türkçe", "uk": "ukr ukrainian",
    "vi": "vie vietnamese", "zh": "zho chi cmn chinese 中文",
}  # fmt: skip
_CODES = {name: code for code, names in _NAMES.items() for name in (code, *names.split())}
_PACKAGING = {"gz", "bz2", "xz", "txt", "text", "raw", "tok", "tc", "lc"}


def language_code(name: str) -> str:
    """`de` for `de`, `DE-at`, `deu_Latn` or `German`. A name that is not known here is only lowercased."""
    primary = re.split(r"[-_ (]", name.strip().lower())[0]
    return _CODES.get(primary, primary)


def language_name(code: str) -> str:
    """Return a language's English name, or the code itself if it has a region or is not known here."""
    return next((name.title() for name in _NAMES.get(code, "").split() if len(name) > 3), code)


def is_language(name: str) -> bool:
    """Whether this is the name or code of a common language, with a region or script at most."""
    return language_code(name) in _NAMES and bool(re.fullmatch(r"[^\W_]+([-_]\w{2,4}| \(.*\))?", name.strip()))


def content_suffixes(path: Path) -> list[str]:
    """The endings of a file's name that say more than how it is packed: `["de"]` for `news.de.txt.gz`."""
    return [suffix[1:] for suffix in path.suffixes if suffix[1:].lower() not in _PACKAGING]


def language_of(path: Path) -> str | None:
    """The language that a file's ending names, as in `news.de.gz`."""
    ending = (content_suffixes(path) or [""])[-1]
    names_one = re.fullmatch(r"[a-z]{2}([-_][A-Z]\w+)?|[A-Z]{2}", ending) or ending.split("_")[0].lower() in _CODES
    return language_code(ending) if names_one else None
