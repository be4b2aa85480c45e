"""The folders that users name as `--out`: what may be in them, and replacing their contents whole.

A folder itself never moves, so it may be a mount point, and it keeps its permissions. Its next contents are written
inside it under a spare name, and one rename to `.neureo-next` commits them. From then on readers use that copy, while
its files are linked into place. Whoever next takes the folder's lock finishes what a killed writer left.
"""

import os
import re
import shutil
import stat
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

from neureo.core.errors import NeureoError
from neureo.core.hub import is_from_hub
from neureo.core.storage import PARTIAL_SUFFIX, atomic_path, link_or_copy, remove

Result = TypeVar("Result")

_WORK = ".neureo-"  # how the names of unfinished work inside a folder begin
_NEXT, _LOCK = f"{_WORK}next", f"{_WORK}folder.lock"
# What file managers and file systems put into folders unasked.
_LITTER = re.compile(
    r"\.DS_Store|\._.*|\.Spotlight-V100|\.Trash.*|\.fseventsd|\.directory|\.nfs\w+|lost\+found|"
    r"Thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|System Volume Information",
    re.IGNORECASE,
)


def file_names(folder: Path) -> list[str]:
    """List all files below a folder, except for litter and unfinished work."""
    return sorted(
        name
        for entry in _entries(folder)
        for name in ([f"{entry.name}/{inner}" for inner in file_names(entry)] if entry.is_dir() else [entry.name])
    )


def require_replaceable(folder: Path, own_files: Container[str] = (), holder: str = "") -> Path:
    """Fail before any work is done, unless the folder can be made or holds only the `own_files` of a `holder`."""
    require_writable(folder)
    if others := [name for name in file_names(folder) if name not in own_files]:
        named = ", ".join(others[:3]) + (f" and {len(others) - 3:,} more" if others[3:] else "")
        cause = f"holds files that are no part of {holder}" if holder else "is not empty"
        raise NeureoError(f"{folder} exists, and {cause}: {named}. Choose another --out, or move them.")
    return folder


def require_writable(folder: Path) -> None:
    """Fail unless the folder can be made, or written to."""
    if is_from_hub(folder):
        raise NeureoError(f"{folder} belongs to the Hub. Choose another --out, or copy the model by `neureo export`.")
    if folder.exists() and not folder.is_dir():
        raise NeureoError(f"{folder} exists, and is no folder. Choose another --out.")
    nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise NeureoError(f"{folder} cannot be written, for {nearest} is no folder open to you. Choose another --out.")


def work_folder(folder: Path, purpose: str) -> Path:
    """Choose where the work for a folder waits: beside it, or in it if only that is on its disk and can be written."""
    import psutil

    folder = folder.resolve()
    mount_points = {disk.mountpoint for disk in psutil.disk_partitions(all=True)}  # `ismount` misses bind mounts
    is_alone = str(folder) in mount_points or not os.access(folder.parent, os.W_OK) or folder == Path.cwd()
    return folder / f"{_WORK}{purpose}" if folder.is_dir() and is_alone else Path(f"{folder}.{purpose}")


@contextmanager
def replacing_folder(folder: Path, last: str, like: Path | None = None) -> Iterator[Path]:
    """Yield an empty folder, whose contents replace those of `folder` if the block ends well.

    The caller checks that the old contents may go, and can read them inside the block. `last` names the file that
    marks the contents as whole. They get the permissions of the old ones, or else those of the folder `like`.
    """
    is_new = not folder.exists()
    folder.mkdir(_mode(like) if like else 0o777, parents=True, exist_ok=True)
    try:
        with locked_folder(folder, last):
            with atomic_path(folder / _NEXT) as partial:
                partial.mkdir()
                yield partial
                if (folder / last).exists():
                    _copy_permissions(folder, partial, last)
                elif like:
                    read_folder(like, last, lambda now: _copy_permissions(now, partial, last))
            _finish(folder, last)
    finally:
        if is_new:
            with suppress(OSError):  # it goes only if nothing came of it
                folder.rmdir()


@contextmanager
def locked_folder(folder: Path, last: str, timeout: float = -1) -> Iterator[None]:
    """Wait until nobody else writes to a folder, and finish or clear away what a killed writer left in it."""
    with FileLock(folder / _LOCK, timeout, mode=0o666):
        try:
            for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
                remove(leftover)
            _finish(folder, last)
            yield
        finally:
            with suppress(OSError):  # Windows refuses, and there filelock removes it
                (folder / _LOCK).unlink()


def read_folder(folder: Path, last: str, read: Callable[[Path], Result]) -> Result:
    """Call `read` with the place of a folder's whole contents, and again if they were replaced meanwhile.

    It never waits for a writer, and works on a read-only folder.
    """
    if (folder / _LOCK).exists() or any(folder.glob(f"{_NEXT}*")):  # Ctrl-C leaves work, but no lock
        with suppress(OSError), locked_folder(folder, last, timeout=0):  # a timeout is an OSError too
            pass
    while True:
        version = _version(folder, last)
        try:
            result = read(version[0])
        except Exception:
            if _version(folder, last) == version:
                raise
        else:
            if _version(folder, last) == version:
                return result


def is_litter(path: Path) -> bool:
    """Tells whether a file manager or the file system made this file unasked."""
    return bool(_LITTER.fullmatch(path.name))


def _entries(folder: Path) -> list[Path]:
    unfinished = (f"{_WORK}*", f".*{PARTIAL_SUFFIX}")
    return [entry for entry in folder.glob("*") if not is_litter(entry) and not any(map(entry.match, unfinished))]


def _version(folder: Path, last: str) -> tuple[Path, int, int]:
    """Return where the whole contents are, and numbers that change whenever those are replaced."""
    for place in (folder / _NEXT, folder):
        with suppress(OSError):
            marker = (place / last).stat()
            return place, marker.st_ino, marker.st_mtime_ns
    return folder, 0, 0


def _finish(folder: Path, last: str) -> None:
    """Put committed contents in place. It can be killed at any point and begun again."""
    if not (committed := folder / _NEXT).exists():
        return
    for entry in sorted(_entries(folder), key=lambda entry: entry.name != last):
        remove(entry)
    for entry in sorted(committed.iterdir(), key=lambda entry: entry.name == last):
        if entry.is_dir():
            shutil.copytree(entry, folder / entry.name, copy_function=link_or_copy)
        else:
            link_or_copy(entry, folder / entry.name)
    remove(committed.rename(folder / f"{_NEXT}{PARTIAL_SUFFIX}"))


def _copy_permissions(template: Path, folder: Path, last: str) -> None:
    """Give each entry the permissions of its namesake. One that has none takes those of `last`, or of the folder."""
    for path in list(folder.rglob("*")):
        namesake = template / path.relative_to(folder)
        mode = _mode(namesake if namesake.exists() else template if path.is_dir() else template / last)
        if mode != _mode(path):
            if path.is_file() and path.stat().st_nlink > 1:  # a stage or another model shares it
                with atomic_path(path) as own:
                    shutil.copyfile(path, own)
            path.chmod(mode)


def _mode(path: Path) -> int:
    """Return a path's permissions. A folder stays open to its owner, or it could not be filled."""
    return stat.S_IMODE(path.stat().st_mode) | (stat.S_IRWXU if path.is_dir() else 0)
