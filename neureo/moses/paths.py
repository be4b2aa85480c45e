"""Find the files that an ini names, though it was written on another machine or for binary tables.

This uses os.path, since Path's methods raise on an overlong name or an unknown user.
"""

# ruff: noqa: PTH111, PTH112, PTH113
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from neureo.console import notice
from neureo.moses.sections import Line

_BINARY_ENDINGS = (".minphr", ".minlexr", ".binphr.idx", ".binlexr.idx")
_BINARY_NAME = re.compile(r"\.(minphr|minlexr|binphr\..*|binlexr\..*|bin|probing)$")
_MOST_FOLDERS = 5_000  # an ini may lie in a home folder
_LEVELS_UP = 3  # as far as the root of a usual working folder


def find_file(line: Line, name: str, stated: str) -> Path | None:
    """The file that a feature's path means, or None if it is a binary table."""
    path = _as_stated(line, stated)
    # Like Moses, take `table.gz` for `table`.
    for file in (path, Path(f"{path}.gz")):
        if os.path.isfile(file):
            return None if file.name.endswith(_BINARY_ENDINGS) else file
    if os.path.isdir(path) or any(os.path.isfile(f"{path}{ending}") for ending in _BINARY_ENDINGS):
        return None
    base = _parts(stated)[-1]
    if not base.endswith(_BINARY_ENDINGS):
        for names in ({base}, {f"{base}.gz", base.removesuffix(".gz")}):
            if found := _namesakes(line, stated, names):
                if len(found) > 1:
                    cause = f"{name}: there is no file {stated}, and both {found[0]} and {found[1]} might stand for it"
                    raise line.error(cause, "Correct the path")
                notice(f"{line.path}, line {line.number}: there is no file {stated}; using {found[0]}.")
                return found[0]
    if base.endswith(_BINARY_ENDINGS) or _namesakes(line, stated, {base + ending for ending in _BINARY_ENDINGS}):
        return None
    remedy = "Correct the path, or put the file under the ini's folder, where a relative path starts"
    raise line.error(f"{name}: there is no file {path}", remedy)


def was_moved(line: Line, stated: str) -> bool:
    return not any(os.path.isfile(f"{_as_stated(line, stated)}{ending}") for ending in ("", ".gz"))


def find_text_table(line: Line, stated: str, orientation: str | None) -> Path | None:
    """The text table that a binary one seems to be made from: beside it, or where Moses' training writes it."""
    base = _parts(stated)[-1]
    stem = _BINARY_NAME.sub("", base)
    moved = _namesakes(line, stated, {base, *(stem + ending for ending in _BINARY_ENDINGS)})
    near = [_as_stated(line, stated).parent, *(file.parent for file in moved), line.path.absolute().parent]
    roots = [root for folder in near for root in [folder, *folder.parents][:_LEVELS_UP]]
    usual = "reordering-table" if orientation else "phrase-table"
    for folder in dict.fromkeys([*near, *(root / model for root in roots for model in ("train/model", "model"))]):
        texts = [file for file in _listing(folder) if os.path.isfile(file) and not _BINARY_NAME.search(file.name)]
        named = [file for file in texts if file.name in (stem, f"{stem}.gz")]
        alike = [file for file in texts if file.name.startswith(usual) and ".half." not in file.name]
        alike.sort(key=lambda file: (("hier" in file.name) != (orientation == "hierarchical"), len(file.name)))
        if named or alike:
            return (named or alike)[0]
    return None


def _as_stated(line: Line, stated: str) -> Path:
    return line.path.absolute().parent / os.path.expanduser(stated)


def _parts(stated: str) -> list[str]:
    return re.split(r"[/\\]+", stated.rstrip("/\\"))


def _namesakes(line: Line, stated: str, names: set[str]) -> list[Path]:
    """The likeliest files of these names under the ini's folder: by how their folders match, then by nearness."""
    folders = _parts(stated)[-2::-1]

    def rank(file: Path) -> tuple[int, int]:
        return -sum(takewhile(bool, map(str.__eq__, folders, file.parts[-2::-1]))), len(file.parts)

    found = [file for file in _walk(line.path.absolute().parent) if file.name in names and os.path.isfile(file)]
    best = min(map(rank, found), default=None)
    return list({file.resolve(): file for file in found if rank(file) == best}.values())


def _walk(root: Path) -> Iterator[Path]:
    folders, seen = [root], {os.path.realpath(root)}
    for folder in folders:  # breadth first
        for entry in _listing(folder):
            yield entry
            if len(folders) < _MOST_FOLDERS and not entry.name.startswith(".") and os.path.isdir(entry):
                if (real := os.path.realpath(entry)) not in seen:  # links may form a cycle
                    folders.append(entry)
                seen.add(real)


def _listing(folder: Path) -> list[Path]:
    with suppress(OSError):
        return sorted(folder.iterdir())
    return []
