"""Splits a moses.ini into sections, whose lines keep their file and number for error messages."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from neureo.core.errors import InputError
from neureo.data.reader import read_lines
from neureo.moses import support


class Line(NamedTuple):
    path: Path
    number: int
    text: str
    old_fields: str | None = None  # for a feature from Moses 1's format: what stands before the path of a text table

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(self.path, self.number, cause, remedy)

    def integer(self, name: str, text: str, lowest: int) -> int:
        if not re.fullmatch(r"[-+]?[0-9]{1,9}", text) or int(text) < lowest:
            raise self.error(f"{name} is {text[:40]!r}", f"Give a whole number from {lowest} up")
        return int(text)

    def real(self, name: str, text: str) -> float:
        try:
            if math.isfinite(value := float(text)) and abs(value) < 1e30:
                return value
        except ValueError:
            pass
        raise self.error(f"{name} holds {text[:40]!r}", "Give a finite number")

    def boolean(self, name: str, text: str) -> bool:
        if text.lower() not in support.TRUE | support.FALSE:
            raise self.error(f"{name} is {text[:40]!r}", "Give true or false")
        return text.lower() in support.TRUE


Sections = dict[str, list[Line]]


def read_sections(path: Path) -> Sections:
    sections: Sections = {}
    name = None
    for number, raw in enumerate(read_lines(path), 1):
        line = Line(path, number, raw.partition("#")[0].strip())
        if line.text.startswith("[") and line.text.endswith("]"):
            name = line.text[1:-1].strip()
            name = support.SHORT_NAMES.get(name, name)
            # Moses takes a switch without a value as on.
            sections.setdefault(name, [line._replace(text="true")] if name in support.SWITCHES else [])
        elif line.text and name is None:
            raise line.error(f"{line.text[:40]!r} comes before any [section]", "Give a moses.ini or a model directory")
        elif line.text and name is not None:
            sections[name].append(line)
    return sections
