"""Reads JSON Lines with a `translation` object: `{"translation": {"de": "Ja.", "en": "Yes."}}`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from neureo.core.errors import InputError
from neureo.data.reader import read_lines
from neureo.data.units import Unit

_REMEDY = 'Write one object per line, as in {"translation": {"de": "Ja.", "en": "Yes."}}'
_SURROGATE = re.compile("[\ud800-\udfff]")


def read_jsonl(path: Path, quiet: bool) -> Iterator[Unit]:
    for number, line in enumerate(read_lines(path, quiet), 1):
        if line.strip():
            yield Unit(number, _texts(path, number, line))


def _texts(path: Path, number: int, line: str) -> dict[str, str]:
    try:
        record = json.loads(line.strip(), strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(path, number, f"is not valid JSON ({getattr(error, 'msg', error)})", _REMEDY) from None
    unit = record.get("translation") if isinstance(record, dict) else None
    if not isinstance(unit, dict) or not all(isinstance(text, str | None) for text in unit.values()):
        raise InputError(path, number, "has no `translation` object with a text for each language", _REMEDY)
    if any(text and _SURROGATE.search(text) for text in unit.values()):
        raise InputError(path, number, "holds half of a \\u surrogate pair", "Mend or remove the line")
    return {language: text or "" for language, text in unit.items()}
