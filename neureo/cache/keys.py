"""The key of a stage: a hash of its arguments, of the files that they name, and of the code that it can run."""

import json
import os
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import xxhash

from neureo.cache.code import Code
from neureo.errors import InputError
from neureo.files.sources import is_stream, require_file
from neureo.hub import pinned_commit
from neureo.plugins import ClassSpec
from neureo.settings import Pretrained, Settings
from neureo.storage import file_digest
from neureo.text.settings import CorpusSettings


class Keys:
    """For one run, which reads each file once. No key depends on where a file or the code lies."""

    def __init__(self) -> None:
        self._code = Code()
        self._file, self._folder = cache(_file), cache(_folder)

    def of_call(self, function: Callable[..., None], arguments: Any) -> str:
        classes: set[type] = set()
        described = self._described(arguments, classes)
        text = json.dumps([self._code.digest({function, *classes}), described], sort_keys=True)
        return xxhash.xxh3_64_hexdigest(text.encode())

    def _described(self, value: Any, classes: set[type], folders: bool = False) -> Any:
        """As plain values. `classes` collects those whose code the value brings along."""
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
        """A user's class gets its paths as strings, so any string that names a file is taken for one."""
        if isinstance(value, dict | list):
            items = [value[key] for key in sorted(value)] if isinstance(value, dict) else value
            return [digest for item in items for digest in self._named_files(item)]
        return [self._file(Path(value))] if isinstance(value, str) and _is_file(value) else []


def _file(path: Path) -> list[str]:
    require_file(path)
    if is_stream(path):
        raise InputError(path, None, "is a pipe or a device, which can be read only once", "Save it to a file")
    return [path.name, file_digest(path)]  # the name tells the format


def _folder(folder: Path) -> dict[str, str]:
    """Hidden files, such as those of git, are no part of a model."""
    names = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
    return {name.as_posix(): file_digest(folder / name) for name in names if "/." not in f"/{name.as_posix()}"}


def _is_file(name: str) -> bool:
    return os.path.isfile(name)  # noqa: PTH113 (this one takes a string of any length)
