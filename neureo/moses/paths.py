"""Finds the files that a moses.ini names, which may have been written on another machine or for binary tables.

This uses os.path, since Path's methods raise on an overlong name or an unknown user.
"""

# ruff: noqa: PTH111, PTH112, PTH113
import os
import re
from pathlib import Path, PureWindowsPath

from neureo.core.console import notice
from neureo.moses.sections import Line

_BINARY_ENDINGS = (".minphr", ".minlexr", ".binphr.idx", ".binlexr.idx")
_BINARY_NAME = re.compile(r"\.(minphr|minlexr|binphr\..*|binlexr\..*|bin|probing)$")


def find_file(line: Line, name: str, stated: str) -> Path | None:
    """Returns the file at the stated path, or else the one of that name beside the ini. None means a binary table."""
    places = _places(line, stated)
    for path in places:
        if file := _file_at(path):
            if path != places[0]:
                notice(f"{line.path}, line {line.number}: there is no file {stated}; using {file}.")
            return None if file.name.endswith(_BINARY_ENDINGS) else file
        if os.path.isdir(path) or any(os.path.isfile(f"{path}{ending}") for ending in _BINARY_ENDINGS):
            return None
    if stated.endswith(_BINARY_ENDINGS):
        return None
    remedy = "Correct the path, or put the file beside the ini, where a relative path starts"
    raise line.error(f"{name}: there is no file {places[0]}", remedy)


def was_moved(line: Line, stated: str) -> bool:
    return _file_at(_places(line, stated)[0]) is None


def find_text_table(line: Line, stated: str) -> Path | None:
    """Returns the text table that has a binary table's name, and lies beside it or beside the ini."""
    return next(filter(None, map(_file_at, _places(line, _BINARY_NAME.sub("", stated.rstrip("/\\"))))), None)


def _places(line: Line, stated: str) -> tuple[Path, Path]:
    folder = line.path.absolute().parent
    return folder / os.path.expanduser(stated), folder / PureWindowsPath(stated).name  # it splits at / and at \


def _file_at(path: Path) -> Path | None:
    """Returns the file, compressed or not, since Moses takes `table.gz` for `table`."""
    return next(map(Path, filter(os.path.isfile, (str(path), f"{path}.gz", str(path).removesuffix(".gz")))), None)
