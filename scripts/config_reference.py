"""Writes docs/reference/settings.md from the settings classes."""

import json
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from neureo.data.config import sections_of
from neureo.experiment.settings import ExperimentSettings

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "settings.md"
HEAD = """# Settings

<!-- scripts/config_reference.py writes this page. -->

These are the keys of [a config](../tasks/experiments.md), with their defaults.
The presets of `neureo train` change a few."""


def reference() -> str:
    return "\n".join([HEAD, *_tables(ExperimentSettings, [""]), ""])


def _tables(kind: type[BaseModel], names: list[str]) -> Iterator[str]:
    """A table for a section, then those of its own sections. Sections of one class share a table."""
    yield "\n## " + ", ".join(f"`{name}`" if name else "Top level" for name in names)
    yield "\n| key | default | meaning |\n|---|---|---|"
    inner: dict[type[BaseModel], list[str]] = {}
    for key, field in kind.model_fields.items():
        if not field.description:
            raise ValueError(f"{kind.__name__}.{key} has no description")
        choices = ", ".join(f"`{choice}`" for choice in _choices(field.annotation))
        yield f"| `{key}` | {_default(field)} | {field.description}{choices and f' Values: {choices}.'} |"
        for section in sections_of(field.annotation):
            inner.setdefault(section, []).extend(f"{name}.{key}".lstrip(".") for name in names)
    for section, paths in inner.items():
        yield from _tables(section, paths)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "see below" if isinstance(default, BaseModel) else f"`{json.dumps(default)}`".replace('"', "")


def _choices(annotation: Any) -> list[Any]:
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return list(arguments)
    return [choice for argument in arguments for choice in _choices(argument)]


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
