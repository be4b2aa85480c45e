"""The code that a function or class can run, found by following the names in its source from module to module.

The unit is a top-level statement, so a class counts with all its methods. A library counts by its version.
"""

import json
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xxhash

from neureo.cache.statements import Dotted, Source, Statement
from neureo.storage import file_digest

# These show, check or store results, and shape none.
_NEUTRAL_MODULES = {"neureo.console", "neureo.errors", "neureo.kernel_cache", "neureo.resources"}
_NEUTRAL_LIBRARIES = {"filelock", "pydantic", "pydantic_core", "rich", "safetensors", "tqdm", "typer", "xxhash"}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_THIS_PROCESS = secrets.token_hex(8)


class Code:
    """One run's view of the source. A module is read when it is first needed, and each name is followed once."""

    def __init__(self) -> None:
        self._packages = {"neureo"}  # followed even if they are installed
        self._steps: dict[Dotted, tuple[list[str], list[Dotted]]] = {}
        self._modules: dict[str, Source | str | None] = {}
        self._digests: dict[frozenset[Any], str] = {}

    def digest(self, roots: Iterable[Any]) -> str:
        """`roots` are functions and classes."""
        if (roots := frozenset(roots)) not in self._digests:
            self._digests[roots] = xxhash.xxh3_64_hexdigest(json.dumps(sorted(self.reached(roots))).encode())
        return self._digests[roots]

    def reached(self, roots: Iterable[Any]) -> set[str]:
        """A line for each statement and library: its module, and what stands for its content."""
        found: set[str] = set()
        waiting: list[Dotted] = []
        for root in roots:
            if (package := root.__module__.partition(".")[0]) not in self._packages | sys.stdlib_module_names:
                self._packages.add(package)
                self._steps.clear()
                self._modules.clear()
            waiting.append((root.__module__, root.__qualname__.partition(".")[0]))
            if self._module(root.__module__) is None:  # typed into a notebook: it holds only while it lives
                found.add(f"{root.__module__} {_THIS_PROCESS} {id(root)}")
        seen = set(waiting)
        while waiting:
            if (name := waiting.pop()) not in self._steps:
                self._steps[name] = self._step(name)
            lines, further = self._steps[name]
            found.update(lines)
            waiting += set(further) - seen
            seen.update(further)
        return found

    def _step(self, dotted: Dotted) -> tuple[list[str], list[Dotted]]:
        """What a name stands for, and the names that this uses in turn. A module without a name in it counts whole."""
        module, *path = dotted
        source = self._module(module)
        if not isinstance(source, Source):
            return [source] if source else [], []
        further: list[Dotted] = []
        if not path:
            statements = source.statements
            further += [target for targets in source.imports.values() for target in targets]
        elif path[0] == "":  # only that it is imported
            statements = source.effects
        else:
            name, *rest = path
            statements = source.definitions.get(name, [])
            further += [(module, ""), *((*target, *rest) for target in source.imports.get(name, ()))]
            if not statements and name not in source.imports:
                further += [(*target, *path) for target in source.imports.get("*", ())]
                further.append((f"{module}.{name}", *rest))
            elif (module, name) in source.imports.get(name, ()):  # `from . import name` in a package
                further = [(module, ""), (f"{module}.{name}", *rest)]
        lines = [f"{module} {statement.content.digest}" for statement in statements]
        return lines, [*further, *(name for statement in statements for name in _used(module, source, statement))]

    def _module(self, name: str) -> Source | str | None:
        """Source to follow; or a line that stands for the whole; or None if it is absent or shapes no result."""
        if name not in self._modules:
            self._modules[name] = self._read(name)
        return self._modules[name]

    def _read(self, name: str) -> Source | str | None:
        package = name.partition(".")[0]
        if name in _NEUTRAL_MODULES or package in _NEUTRAL_LIBRARIES:
            return None
        if package not in self._packages:
            if package in sys.stdlib_module_names or (top := _spec(package)) is None:
                return None
            places = [Path(place) for place in top.submodule_search_locations or [top.origin or ""]]
            if any(_LIBRARY_FOLDERS.intersection(place.parts) for place in places):
                return f"{package} {_versions(package)}"
        spec = _spec(name)
        if spec is None or spec.origin is None or not Path(spec.origin).is_file():
            return Source(b"", name) if spec and spec.submodule_search_locations else None
        if not spec.origin.endswith(".py"):
            return f"{name} {file_digest(Path(spec.origin))}"
        try:
            return _source(name, spec)
        except SyntaxError:  # Python will say so, if the module is ever imported
            return f"{name} {file_digest(Path(spec.origin))}"


def _used(module: str, source: Source, statement: Statement) -> Iterator[Dotted]:
    yield from statement.content.imported
    for name in statement.content.names:
        if name[0] in source.definitions:
            yield module, name[0]
        if name[0] in source.imports or "*" in source.imports:
            yield module, *name


def _spec(name: str) -> ModuleSpec | None:
    """Where a module is, without importing it or its packages."""
    if (module := sys.modules.get(name)) is not None:
        return module.__spec__ or ModuleSpec(name, None, origin=getattr(module, "__file__", None))
    parent, _, own = name.rpartition(".")
    if not parent:
        return find_spec(name)
    places = (package := _spec(parent)) and package.submodule_search_locations
    return PathFinder.find_spec(own, list(places)) if places else None


_sources: dict[str, tuple[ModuleSpec | None, Source]] = {}


def _source(name: str, spec: ModuleSpec) -> Source:
    """A module that is loaded keeps the source that was first read: a later edit does not run until it is reloaded."""
    loaded = getattr(sys.modules.get(name), "__spec__", None)
    earlier, source = _sources.get(name, (None, None))
    if source is None or loaded is None or (earlier is not None and earlier is not loaded):
        package = name if spec.submodule_search_locations is not None else name.rpartition(".")[0]
        source = Source(Path(spec.origin or "").read_bytes(), package)
    _sources[name] = loaded, source
    return source


@cache
def _versions(package: str) -> list[str]:
    with suppress(metadata.PackageNotFoundError):
        return [metadata.version({"ufal": "ufal.udpipe", "yaml": "PyYAML"}.get(package, package))]
    return sorted(map(metadata.version, metadata.packages_distributions().get(package, ())))  # slow, and seldom needed
