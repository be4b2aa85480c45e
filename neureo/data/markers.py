"""Removes the sentence markers from a language model's training text."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from neureo.core.console import notice
from neureo.data.sources import name_of

_BEGIN, _END = re.compile(r"^\s*<s>(\s+|$)"), re.compile(r"(^|\s)</s>\s*$")


def without_markers(lines: Iterable[str], path: Path | None) -> Iterator[str]:
    """Yields the lines without the `<s>` and `</s>` around them, which estimation adds itself."""
    marked = 0
    for line in lines:
        bare = _END.sub("", _BEGIN.sub("", line)) if "s>" in line else line
        marked += len(bare) != len(line)
        yield bare
    if marked:
        notice(f"{name_of(path)}: <s> and </s> around {marked:,} lines are read as sentence markers.")
