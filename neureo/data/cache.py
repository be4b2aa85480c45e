"""Computes the key of a stage: a hash of its arguments, of the files that they name, and of the code.

Code counts by whole files and by the versions of libraries, so any edit or upgrade builds the stages again.
"""

import json
import os
import re
import secrets
import sys
from collections.abc import Callable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import xxhash

from neureo.core.errors import InputError
from neureo.core.hub import pinned_commit
from neureo.core.plugins import ClassSpec
from neureo.core.settings import Pretrained, Settings
from neureo.core.storage import file_digest
from neureo.data.sources import is_stream, require_file
from neureo.text.settings import CorpusSettings

# The libraries that shape a stage's result. The others only show, check or store it.
LIBRARIES = {
    *("chardet", "numba", "numpy", "onnxruntime", "pytorch-lightning", "regex", "sacrebleu", "sacremoses"),
    *("scipy", "sentencepiece", "snowballstemmer", "torch", "transformers", "ufal-udpipe"),
}
_THIS_PROCESS = secrets.token_hex(8)


class Keys:
    """Makes the keys of one run, and reads each file once. No key depends on where a file or the code lies."""

    def __init__(self) -> None:
        self._file, self._folder, self._package = cache(_file), cache(_folder), cache(_package)

    def of_call(self, function: Callable[..., None], arguments: Any) -> str:
        """Returns the key of `function` called with these arguments."""
        classes: set[type] = set()
        described = self._described(arguments, classes)
        return _hash([sorted(set(map(self._code, (Keys, function, *classes)))), function.__qualname__, described])

    def _code(self, definition: Any) -> str:
        if getattr(sys.modules.get(definition.__module__), "__file__", None) is None:
            return f"{_THIS_PROCESS} {id(definition)}"  # typed into a notebook, so it holds only while it lives
        return self._package(definition.__module__.partition(".")[0])

    def _described(self, value: Any, classes: set[type], folders: bool = False) -> Any:
        """Returns the value as plain JSON data, and adds the classes that it names to `classes`."""
        if isinstance(value, Path):
            return self._folder(value) if folders and value.is_dir() else self._file(value)
        if isinstance(value, ClassSpec):
            classes.add(value.resolve())
            return [value.class_path, value.init_args, self._named_files(value.init_args)]
        if isinstance(value, Settings):
            classes.add(type(value))
            return [type(value).__name__, self._settings(value, classes)]
        if isinstance(value, Mapping):
            return {key: self._described(item, classes, folders) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._described(item, classes, folders) for item in value]
        return value

    def _settings(self, settings: Settings, classes: set[type]) -> dict[str, Any]:
        described = {}
        for name, value in settings:
            field = type(settings).model_fields.get(name)
            if field and Pretrained in field.metadata and value is not None:
                described[name] = self._folder(Path(value)) if Path(value).is_dir() else [value, pinned_commit(value)]
            elif not (field and field.exclude):
                described[name] = self._described(value, classes, folders=not isinstance(settings, CorpusSettings))
        return described

    def _named_files(self, value: Any) -> list[Any]:
        """Hashes the files that `init_args` name. Paths are strings there, so any name of a file counts as one."""
        if isinstance(value, dict | list):
            items = [value[key] for key in sorted(value)] if isinstance(value, dict) else value
            return [digest for item in items for digest in self._named_files(item)]
        return [self._file(Path(value))] if isinstance(value, str) and _is_file(value) else []


def _package(name: str) -> str:
    """Hashes the Python files of a top-level package or module, and the versions of libraries.

    What a user's code imports is unknown, so every installed library counts for it. If it is not installed, the
    modules and packages beside it count too.
    """
    module = sys.modules[name]
    places = [Path(place) for place in getattr(module, "__path__", None) or [str(module.__file__)]]
    root, versions = places[0].parent, _installed()
    if name == "neureo":
        versions = {library: versions.get(library, "") for library in LIBRARIES}
    elif name not in sys.stdlib_module_names and root.name not in ("site-packages", "dist-packages"):
        places += [*root.glob("*.py"), *(file.parent for file in root.glob("*/__init__.py"))]
    files = {
        file.relative_to(place.parent): file
        for place in places
        for file in (place, *place.rglob("*.py"))
        if file.is_file()
    }
    return _hash([{own.as_posix(): _source(own, file) for own, file in files.items()}, versions])


def _source(relative: Path, file: Path) -> str:
    """Hashes a module's file. A loaded module keeps its first hash, since an edit does not run until it is reloaded."""
    loaded = sys.modules.get(".".join(relative.with_suffix("").parts).removesuffix(".__init__"))
    spec = getattr(loaded, "__spec__", None)  # a reload makes a new one
    return vars(spec).setdefault("neureo_digest", file_digest(file)) if spec else file_digest(file)


@cache
def _installed() -> dict[str, str]:
    """Returns the version of each installed library. Of two copies, the one that Python imports counts."""
    found = [library.metadata for library in metadata.distributions()]
    return {re.sub("[._]", "-", str(own["Name"]).lower()): own["Version"] for own in reversed(found)}


def _hash(value: Any) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(value, sort_keys=True).encode())


def _file(path: Path) -> list[str]:
    require_file(path)
    if is_stream(path):
        raise InputError(path, None, "is a pipe or a device, which can be read only once", "Save it to a file")
    return [path.name, file_digest(path)]  # the name tells the format


def _folder(folder: Path) -> dict[str, str]:
    """Hashes each file in a folder, except hidden ones such as those of git."""
    names = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
    return {name.as_posix(): file_digest(folder / name) for name in names if "/." not in f"/{name.as_posix()}"}


def _is_file(name: str) -> bool:
    return os.path.isfile(name)  # noqa: PTH113 (this one takes a string of any length)
