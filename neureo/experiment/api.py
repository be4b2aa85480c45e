"""`neureo.run` and `neureo.train`: the two commands, for Python."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from neureo.core.plugins import allowing_code
from neureo.core.storage import read_json
from neureo.data.cache import on_first_rank
from neureo.data.reader import Lines, as_file
from neureo.experiment.config import load_experiment
from neureo.experiment.demo import run_demo
from neureo.experiment.folder import RESULTS
from neureo.experiment.run import RunOptions, run_experiment
from neureo.experiment.settings import Hardware
from neureo.experiment.train import Preset, train_model
from neureo.translator.translator import Translator, load

Place = str | PathLike[str]


def run(
    config: Place,
    out: Place,
    overrides: Mapping[str, Any] | None = None,
    cache: Place | None = None,
    *,
    systems: Sequence[str] = (),
    device: str | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    encoding: str | None = None,
    allow_code: bool = False,
) -> dict[str, Any]:
    """Train, tune, decode and score the systems of a config, or of `demo`. Gives what `results.json` holds.

    `overrides` has dotted keys or nested sections: `{"search.beam": 48, "lm": {"order": 4}}`. Runs may share a `cache`.
    """
    path, folder, typed = Path(config), Path(out), _as_typed(overrides or {})
    names = [systems] if isinstance(systems, str) else systems
    hardware = Hardware(device=device, threads=threads, memory=memory)
    options = RunOptions(Path(cache) if cache else None, hardware, encoding, names)
    with allowing_code(allow_code):
        if config == "demo" and not path.is_file():
            run_demo(folder, typed, options)
        else:
            run_experiment(load_experiment(path, typed), folder, options, path.stem)
    return on_first_rank(lambda: read_json(folder / RESULTS))


def train(
    source: Lines,
    target: Lines | None,
    out: Place,
    *,
    preset: Preset = "fast",
    cache: Place | None = None,
    device: str | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    encoding: str | None = None,
    allow_code: bool = False,
    **settings: Any,
) -> Translator:
    """Train on raw parallel text, store the model in `out`, and load it. Without a `target`, `source` holds both sides.

    Each side is a file, or an iterable of strings such as a column of a `datasets.Dataset`.
    Further arguments are the settings of a config, as in `lm={"order": 4}` or `tune=None`.
    """
    hardware = Hardware(device=device, threads=threads, memory=memory)
    options = RunOptions(Path(cache) if cache else None, hardware, encoding)
    with (
        allowing_code(allow_code),
        as_file(source, "sources") as source_file,
        nullcontext() if target is None else as_file(target, "targets") as target_file,
    ):
        train_model(source_file, target_file, Path(out), _as_typed(settings), options, preset)
    with allowing_code():  # whatever it names, training has just run
        return load(out, device=device, threads=threads)


def _as_typed(settings: Mapping[str, Any]) -> list[str]:
    """Write settings as they would stand on the command line. JSON is valid YAML."""
    return [f"{key}={json.dumps(value, ensure_ascii=False, default=_plain)}" for key, value in settings.items()]


def _plain(value: Any) -> Any:
    if isinstance(value, PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a setting cannot be {value!r}: give numbers, strings, paths, lists and dicts")
