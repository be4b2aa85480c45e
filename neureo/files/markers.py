"""The sentence markers in a language model's text."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from neureo.console import notice
from neureo.files.sources import name_of

_BEGIN, _END = re.compile(r"^\s*<s>(\s+|$)"), re.compile(r"(^|\s)</s>\s*$")


def without_markers(lines: Iterable[str], path: Path | None) -> Iterator[str]:
    """A language model's text without the `<s>` and `</s>` around its lines, which estimation adds itself."""
    marked = 0
    for line in lines:
        bare = _END.sub("", _BEGIN.sub("", line)) if "s>" in line else line
        marked += len(bare) != len(line)
        yield bare
    if marked:
        notice(f"{name_of(path)}: <s> and </s> around {marked:,} lines are read as sentence markers.")
