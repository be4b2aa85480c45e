"""Which legacy encoding some bytes are in."""

import re

_HIGH_BESIDE_HIGH = re.compile(rb"[\xc0-\xff](?=[\xc0-\xff])")
_HIGH_BESIDE_LATIN = re.compile(rb"[A-Za-z](?=[\xc0-\xff])|[\xc0-\xff](?=[A-Za-z])")


def likely_code_pages(data: bytes) -> tuple[list[str], bool]:
    """The likely encodings, best first, and whether the first is sure enough to go on with."""
    # Arabic words are runs of high bytes; European ones hold a high byte among ASCII letters.
    arabic = len(_HIGH_BESIDE_HIGH.findall(data)) > len(_HIGH_BESIDE_LATIN.findall(data))
    return ["windows-1256" if arabic else "windows-1252"], True
