"""Learning from the user's own segmenter. It runs in training only, so a model never holds or runs a command."""

import re
import shlex
import subprocess
from collections import Counter
from collections.abc import Sequence

from neureo.core.console import notice, status
from neureo.core.errors import NeureoError
from neureo.text.characters import normalize
from neureo.text.clitics import group_parts

_REMEDY = "It must answer each line with one line of the same words, their clitics marked as in `و+ كتاب +ه`"
# CAMeL Tools' way to write the marks.
_UNDERSCORE = re.compile(r"(?<=[ء-ْ]\+)_|_(?=\+[ء-ي])")


def segment(command: str, sentences: Sequence[Sequence[str]]) -> Counter[tuple[str, str]]:
    """How often the command gave each word each segmentation, whose parts are separated by spaces."""
    lines = _run(command, [" ".join(words) for words in sentences])
    if len(lines) != len(sentences):
        raise NeureoError(f"The segmenter `{command}` wrote {len(lines)} lines for {len(sentences)}. {_REMEDY}.")
    seen: Counter[tuple[str, str]] = Counter()
    misfits = []
    for number, (words, line) in enumerate(zip(sentences, lines, strict=True), 1):
        groups = [" ".join(group) for group in group_parts(_UNDERSCORE.sub(" ", line).split())]
        if len(groups) == len(words):
            seen.update(zip(words, groups, strict=True))
        else:
            misfits.append(number)
    if misfits:
        fault = (
            f"The segmenter `{command}` changed the number of words in {len(misfits)} lines, first in line {misfits[0]}"
        )
        if 2 * len(misfits) > len(lines):
            raise NeureoError(f"{fault}. {_REMEDY}.")
        notice(f"{fault}; learning from the other lines.")
    if not any(" " in parts for _, parts in seen):
        raise NeureoError(f"The segmenter `{command}` split no word. {_REMEDY}.")
    return seen


def _run(command: str, lines: list[str]) -> list[str]:
    status(f"Running the segmenter `{command}`")
    try:
        text = "".join(f"{line}\n" for line in lines).encode()
        output = subprocess.run(shlex.split(command) or [""], input=text, stdout=subprocess.PIPE, check=True).stdout
        return normalize(output.decode()).removesuffix("\n").split("\n")
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        raise NeureoError(f"The segmenter `{command}` failed ({error}). Try it alone on some UTF-8 text.") from None
