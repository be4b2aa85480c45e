"""The sentence markers in a language model's text."""

import re
from collections.abc import Sequence
from pathlib import Path

from neureo.console import notice
from neureo.files.sources import name_of

_BEGIN, _END = re.compile(r"^\s*<s>(\s+|$)"), re.compile(r"(^|\s)</s>\s*$")


def strip_markers(lines: Sequence[str], path: Path | None) -> list[str]:
    """A language model's text without the `<s>` and `</s>` around its lines, which estimation adds itself."""
    bare = [_END.sub("", _BEGIN.sub("", line)) if "s>" in line else line for line in lines]
    if marked := sum(len(line) != len(stripped) for line, stripped in zip(lines, bare, strict=True)):
        notice(f"{name_of(path)}: <s> and </s> around {marked:,} lines are read as sentence markers.")
    return bare
