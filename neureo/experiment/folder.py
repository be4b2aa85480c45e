"""The run folder: claimed by a marker, locked while a run lasts, and holding one folder per system."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from neureo.core.errors import InputError
from neureo.core.folders import is_litter
from neureo.core.storage import atomic_path, read_json, remove, write_json
from neureo.data.cache import remove_partials
from neureo.translator.directory import check_destination

RUN_FORMAT = 1
RESULTS = "results.json"
SYSTEM_RECORD = "system.json"

_MARKER = "neureo-run.json"
_LOCK = ".neureo-run.lock"
_SUMMARIES = (RESULTS, "report.html", "results.md", "results.csv", "results.tex")
_SYSTEM_OUTPUTS = ("test.txt", "test.jsonl", "tuning.json", "curves.json")


@contextmanager
def claimed(folder: Path, systems: Iterable[str] = ()) -> Iterator[None]:
    """Hold a folder for one run. It must be new, empty, or an earlier run's."""
    _check_ours(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(folder, None, "is in use by another run", "Wait for it, or choose another --out") from None
    with held:
        for name in systems:
            system = system_folder(folder, name)
            if system.exists() and not (system / SYSTEM_RECORD).is_file():
                raise InputError(system, None, "was not made by Neureo", "Move it, or give the system another name")
            check_destination(system / "model")
        remove_partials(folder)
        remove_partials(folder / "systems")
        write_json(folder / _MARKER, {"format": RUN_FORMAT})
        yield


def system_folder(folder: Path, name: str) -> Path:
    return folder / "systems" / name


@contextmanager
def writing_system(folder: Path, name: str) -> Iterator[Path]:
    """Yield the folder for a system's model and outputs. An earlier system's keeps its model and the user's files."""
    # Until the run ends and writes them anew, these would describe another system.
    for summary in _SUMMARIES:
        remove(folder / summary)
    if (system := system_folder(folder, name)).exists():
        for output in _SYSTEM_OUTPUTS:
            remove(system / output)
        remove_partials(system)
        yield system
    else:
        with atomic_path(system) as fresh:
            yield fresh


def _check_ours(folder: Path) -> None:
    if (folder / _MARKER).is_file():
        marker = read_json(folder / _MARKER)
        version = marker.get("format") if isinstance(marker, dict) else None
        if version != RUN_FORMAT:
            cause = f"is a run of format {version}, and this Neureo writes format {RUN_FORMAT}"
            raise InputError(folder, None, cause, "Upgrade Neureo, or choose another --out")
    # A run that is only starting, or was killed just then, has its lock and half a marker.
    elif folder.is_file() or any("neureo-run" not in entry.name and not is_litter(entry) for entry in folder.glob("*")):
        raise InputError(folder, None, "exists and was not made by a Neureo run", "Choose a new or empty folder")
