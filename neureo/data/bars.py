"""Reads `source ||| target` lines, the format of fast_align, eflomal and awesome-align."""

import re
from collections.abc import Iterator
from pathlib import Path

from neureo.core.errors import InputError
from neureo.data.reader import read_lines
from neureo.data.units import Pair

SEPARATOR = "|||"
_BETWEEN_SPACES = re.compile(r"(?<!\S)\|\|\|(?!\S)")


def read_bars(path: Path, columns: tuple[int, int] | None) -> Iterator[Pair]:
    """Yields a pair for every line, even a blank one, so that files of word alignments and tags stay in step."""
    source, target = columns or (1, 2)
    for number, line in enumerate(read_lines(path), 1):
        fields = _BETWEEN_SPACES.split(line) if _BETWEEN_SPACES.search(line) else line.split(SEPARATOR)
        if not line.strip():
            yield number, "", ""
        elif len(fields) == 1:
            raise InputError(path, number, f"has no {SEPARATOR}", f"Write each pair as `source {SEPARATOR} target`")
        elif len(fields) < max(source, target) or (columns is None and len(fields) > 2):
            remedy = f"Write each pair as `source {SEPARATOR} target`, or choose two fields, as in `columns: [1, 2]`"
            raise InputError(path, number, f"has {len(fields)} fields", remedy)
        else:
            yield number, fields[source - 1], fields[target - 1]
