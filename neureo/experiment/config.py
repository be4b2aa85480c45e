"""Reads a config file and its overrides into the checked settings of every system and every grid point."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from neureo.core.console import notice
from neureo.core.errors import NeureoError
from neureo.core.hub import is_from_hub, local_model
from neureo.core.settings import Settings
from neureo.data.config import KeyPath, flattened, merged, parse_overrides, read_yaml, refuse, validated
from neureo.experiment.settings import ExperimentSettings, SystemSettings

MAX_GRID_POINTS = 1000

_RUN_KEYS = ExperimentSettings.model_fields.keys() - SystemSettings.model_fields.keys()
_SYSTEM_NAME = re.compile(r"\w[\w+=,@-]{0,99}")
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)\})")


class Point(NamedTuple):
    """One combination of a grid's values. A system without a grid has one point, with no values."""

    values: dict[str, Any]
    settings: ExperimentSettings


@dataclass(frozen=True)
class Experiment:
    """The systems of a config, each with the points of its grid."""

    systems: dict[str, list[Point]]
    baseline: str
    subsets: Sequence[str]

    def only(self, names: Sequence[str]) -> "Experiment":
        """Keep only these systems, and those that they take weights from."""
        if unknown := [name for name in names if name not in self.systems]:
            raise NeureoError(f"The config has no system {unknown[0]!r}. Choose from {', '.join(self.systems)}.")
        wanted: set[str | None] = set(names)
        for name in reversed(self.systems):
            if name in wanted:
                wanted.update(point.settings.weights_from for point in self.systems[name])
        systems = {name: points for name, points in self.systems.items() if name in wanted}
        baseline = self.baseline if self.baseline in systems else next(iter(systems))
        return replace(self, systems=systems, baseline=baseline)


def shipped_config(name: str) -> Path:
    return Path(__file__).parent / "configs" / f"{name}.yaml"


def load_experiment(
    path: Path, overrides: Sequence[str] = (), given: Mapping[str, Any] | None = None, folder: Path | None = None
) -> Experiment:
    """Read and check a config.

    `given` holds settings that the overrides may change in turn. The file's paths are relative to `folder`, by default
    its own; those of `given` and the overrides are relative to the current folder.
    """
    return _Config(path, merged(given or {}, parse_overrides(overrides)), folder or path.parent).experiment()


class _Config:
    def __init__(self, path: Path, overrides: dict[str, Any], folder: Path) -> None:
        values, lines = read_yaml(path)
        self._path, self._folder = path, folder
        self._values = merged(values, overrides)
        self._overridden = flattened(overrides)
        self._lines = {key: line for key, line in lines.items() if ".".join(key) not in self._overridden}
        self._typed_paths = {Path(text) for text in _strings(overrides)}
        self._written_systems = values.get("systems")

    def experiment(self) -> Experiment:
        systems = self._values.get("systems") or {"baseline": {}}
        if not isinstance(systems, dict):
            self._refuse(("systems",), "`systems` is not a section", "Write `NAME: {overrides}` lines under it")
        checked: dict[str, list[Point]] = {}
        for name, own in systems.items():
            self._check_system(name, own, list(checked))
            checked[name] = self._points(name, own or {})
            self._check_points(name, checked)
        first = next(iter(checked))
        run = checked[first][0].settings
        if run.baseline not in (None, *checked):
            self._refuse(("baseline",), f"there is no system `{run.baseline}`", f"Choose from {', '.join(checked)}")
        return Experiment(checked, run.baseline or first, run.subsets)

    def _check_system(self, name: str, own: Any, earlier: list[str]) -> None:
        key = ("systems", name)
        if not _SYSTEM_NAME.fullmatch(name) or name.lower() in map(str.lower, earlier):
            remedy = "Use letters, digits, - and +, and let names differ by more than case"
            self._refuse(key, f"{name!r} cannot name a system's folder", remedy)
        if not isinstance(own, dict | None):
            self._refuse(key, f"the system `{name}` holds no settings", "Write its overrides as `key: value`, or {}")
        for misplaced in _RUN_KEYS.intersection(own or ()):
            self._refuse((*key, misplaced), f"`{misplaced}` belongs to the whole run", "Move it to the top level")
        if isinstance(self._written_systems, dict) and name not in self._written_systems:
            notice(f"{self._path} has no system `{name}`, so the overrides add one.")
        for shadowed in sorted(self._overridden.keys() & flattened(own or {}).keys()):
            notice(f"`{name}` keeps its own `{shadowed}`. To change that, set systems.{name}.{shadowed}.")

    def _points(self, name: str, own: dict[str, Any]) -> list[Point]:
        values = merged(self._values, own)
        lines = self._lines | {key[2:]: line for key, line in self._lines.items() if key[:2] == ("systems", name)}
        grid = flattened(values["grid"]) if isinstance(values.get("grid"), dict) else {}
        size = 1
        for dotted, choices in grid.items():
            key = tuple(dotted.split("."))
            size *= len(choices) if isinstance(choices, list) else 0
            if not 0 < size <= MAX_GRID_POINTS or key[0] in {*_RUN_KEYS, "task", "grid", "grid_tuning"}:
                remedy = f"Give a system's setting a list of values, and the grid at most {MAX_GRID_POINTS} points"
                refuse(self._path, lines, ("grid", *key), f"the grid of `{name}` cannot sweep `{dotted}` so", remedy)
            if ("grid", *key) in lines:
                lines[key] = lines["grid", *key]
        points = []
        for combination in product(*grid.values()):
            chosen = dict(zip(grid, combination, strict=True))
            settings = validated(ExperimentSettings, merged(values, chosen), self._path, lines, f"system `{name}`")
            points.append(Point(chosen, self._with_real_paths(settings, (), lines)))
        return points

    def _check_points(self, name: str, systems: dict[str, list[Point]]) -> None:
        donors = [
            other for other, points in systems.items() if other != name and points[0].settings.task == "translate"
        ]
        for _, settings in systems[name]:
            if settings.weights_from not in (None, *donors):
                cause = f"`{name}` cannot take its weights from `{settings.weights_from}`"
                self._refuse(("systems", name, "weights_from"), cause, "Name an earlier system that translates")

    def _with_real_paths(self, value: Any, key: KeyPath, lines: Mapping[KeyPath, int]) -> Any:
        if isinstance(value, Settings):
            return value.model_copy(
                update={name: self._with_real_paths(item, (*key, name), lines) for name, item in value}
            )
        if isinstance(value, tuple):
            return tuple(self._with_real_paths(item, key, lines) for item in value)
        if not isinstance(value, Path):
            return value
        if key == ("waw", "folder") and is_from_hub(value):
            return local_model(value)

        def expanded(match: re.Match[str]) -> str:
            variable = match[1] or match[2]
            if not os.environ.get(variable):
                cause = f"`{'.'.join(key)}` uses ${variable}, which is not set"
                refuse(self._path, lines, key, cause, f"Set {variable} to the folder that holds the files")
            return os.environ[variable]

        if value in self._typed_paths and value.exists():  # the shell has had its turn at any $ in it
            return value
        path = Path(os.path.expanduser(_VARIABLE.sub(expanded, str(value))))  # noqa: PTH111 (this one never raises)
        return path if value in self._typed_paths or _VARIABLE.match(str(value)) else self._folder / path

    def _refuse(self, key: KeyPath, cause: str, remedy: str) -> NoReturn:
        refuse(self._path, self._lines, key, cause, remedy)


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
