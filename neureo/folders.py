"""The folders that users name as `--out`: what may be in them, and replacing them whole, on a mount point too."""

import os
import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path

from neureo.errors import NeureoError
from neureo.storage import atomic_path, remove

_WORK = ".neureo-"  # how the names of unfinished work inside a folder begin
# What file managers and file systems put into folders unasked.
_LITTER = re.compile(
    r"\.DS_Store|\._.*|\.Spotlight-V100|\.Trash.*|\.fseventsd|\.directory|\.nfs\w+|lost\+found|"
    r"Thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|System Volume Information",
    re.IGNORECASE,
)


def file_names(folder: Path) -> list[str]:
    """All files below a folder, but for litter and unfinished work."""
    return sorted(
        name
        for entry in _entries(folder)
        for name in ([f"{entry.name}/{inner}" for inner in file_names(entry)] if entry.is_dir() else [entry.name])
    )


def require_replaceable(folder: Path, own_files: Container[str] = (), holder: str = "") -> Path:
    """Fail now, and not after the work, unless the folder can be made, or holds only the `own_files` of a `holder`."""
    if folder.exists() and not folder.is_dir():
        raise NeureoError(f"{folder} exists, and is no folder. Choose another --out.")
    if others := [name for name in file_names(folder) if name not in own_files]:
        named = ", ".join(others[:3]) + (f" and {len(others) - 3:,} more" if others[3:] else "")
        cause = f"holds files that are no part of {holder}" if holder else "is not empty"
        raise NeureoError(f"{folder} exists, and {cause}: {named}. Choose another --out, or move them.")
    nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise NeureoError(f"{folder} cannot be written, for {nearest} is no folder open to you. Choose another --out.")
    return folder


def work_folder(folder: Path, purpose: str) -> Path:
    """Where the work for a folder waits: beside it, or in it if only that is on the same disk and can be written."""
    folder = folder.resolve()
    return folder / f"{_WORK}{purpose}" if _is_fixed(folder) else folder.with_name(f"{folder.name}.{purpose}")


@contextmanager
def replacing_folder(folder: Path, last: str = "") -> Iterator[Path]:
    """Yield an empty folder that takes the place of `folder` when whole. The caller checks that this one may go.

    A folder that cannot be renamed gets its entries one by one. The `last`, which says that it is whole, goes first.
    """
    folder = folder.resolve()
    if not _is_fixed(folder):
        with atomic_path(folder) as partial:
            partial.mkdir()
            yield partial
            # A folder cannot be renamed over another, so the old one steps aside, whole, at the last moment.
            replaced = partial.with_suffix(".replaced")
            if folder.exists():
                folder.rename(replaced)
        remove(replaced)
        return
    new, old = folder / f"{_WORK}new", folder / f"{_WORK}old"
    remove(new)
    with atomic_path(new) as partial:
        partial.mkdir()
        yield partial
    remove(old)
    old.mkdir()
    for entry in sorted(_entries(folder), key=lambda entry: entry.name != last):
        entry.rename(old / entry.name)
    for entry in sorted(new.iterdir(), key=lambda entry: entry.name == last):
        entry.rename(folder / entry.name)
    remove(new)
    remove(old)


def is_litter(path: Path) -> bool:
    return bool(_LITTER.fullmatch(path.name))


def _entries(folder: Path) -> list[Path]:
    return [entry for entry in folder.glob("*") if not is_litter(entry) and _WORK not in entry.name]


def _is_fixed(folder: Path) -> bool:
    """A mount point cannot be renamed, nor a folder in a read-only one, and the current folder should not be."""
    import psutil

    if not folder.is_dir():
        return False
    mount_points = {disk.mountpoint for disk in psutil.disk_partitions(all=True)}  # `ismount` misses bind mounts
    return str(folder) in mount_points or not os.access(folder.parent, os.W_OK) or folder == Path.cwd()
