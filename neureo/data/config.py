"""Reads YAML configs and KEY=VALUE overrides, merges them, and checks them against typed settings."""

import difflib
import re
import reprlib
import typing
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import pydantic
import yaml

from neureo.core.errors import InputError, NeureoError
from neureo.core.settings import Settings
from neureo.data.reader import read_lines

SettingsType = TypeVar("SettingsType", bound=Settings)
KeyPath = tuple[str, ...]

MAX_VALUES = 100_000
# PyYAML lets the faults of tagged scalars, such as `!!int x`, through as they are.
_YAML_FAULTS = (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError)


class _Loader(yaml.SafeLoader):
    """Reads scalars as YAML 1.2 does: `no` is a language code and `1e-3` a number, unlike in PyYAML's YAML 1.1."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)


def read_yaml(path: Path) -> tuple[dict[str, Any], dict[KeyPath, int]]:
    """Returns a file's settings, with dotted keys nested, and the line of every key."""
    text = "\n".join(line.expandtabs(4) for line in read_lines(path))
    try:
        values, lines = _parse(text, path)
    except _YAML_FAULTS as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"is not valid YAML ({getattr(error, 'problem', None) or error})"
        raise InputError(path, mark.line + 1 if mark else None, cause, "Check the indentation and quotes") from None
    if not isinstance(values, dict):
        raise InputError(path, 1, "holds no settings", "Write them as `key: value` lines")
    return merged({}, values), lines


def parse_overrides(overrides: Iterable[str]) -> dict[str, Any]:
    """Turns `a.b=1` into `{"a": {"b": 1}}`. Values are YAML."""
    values: dict[str, Any] = {}
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals or not key:
            raise NeureoError(f"{override!r} is not a setting. Write KEY=VALUE, as in search.beam=100.")
        try:
            values = merged(values, {key: _parse(text)[0]})
        except _YAML_FAULTS:
            raise NeureoError(f"The value in {override!r} is not valid YAML. Check its quotes and brackets.") from None
    return values


def merged(base: Mapping[str, Any], overrides: Mapping[Any, Any]) -> dict[str, Any]:
    """Lays overrides over a base, section by section. A dotted key stands for nested sections."""
    result = dict(base)
    for dotted, value in overrides.items():
        key, dot, rest = str(dotted).partition(".")
        nested = {rest: value} if dot else value
        if isinstance(nested, Mapping):
            nested = merged(result[key] if isinstance(result.get(key), Mapping) else {}, nested)
        result[key] = nested
    return result


def flattened(values: Mapping[str, Any]) -> dict[str, Any]:
    """Turns nested sections into dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{rest}": item for rest, item in flattened(value).items()}
        else:
            flat[key] = value
    return flat


def validated(
    kind: type[SettingsType],
    values: Mapping[str, Any],
    path: Path | None = None,
    lines: Mapping[KeyPath, int] | None = None,
    whole: str = "the whole",
) -> SettingsType:
    """Returns the values as settings. The first wrong key raises an error, with its line if it is in the file."""
    try:
        return kind.model_validate(values)
    except pydantic.ValidationError as invalid:
        # A misspelt key also makes its rightful one go missing, so it comes first.
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key = tuple(part for part in error["loc"] if isinstance(part, str))  # without the places in lists
    dotted = ".".join(key)
    remedy = error["msg"].removeprefix("Value error, ").rstrip(".")
    if error["type"] == "extra_forbidden":
        cause, remedy = f"unknown key `{dotted}`", f"Did you mean `{_nearest_key(kind, dotted)}`? If not, remove it"
    elif error["type"] == "missing":
        cause, remedy = f"the key `{dotted}` is missing", "Add it"
    elif error["type"] == "model_type":
        cause, remedy = f"`{dotted}` cannot be {error['input']!r}", "It is a section: give it keys, or {} for none"
    elif error["type"] == "value_error" and isinstance(error["input"], dict):
        cause = f"the settings of {f'`{dotted}`' if key else whole} do not fit together"
    else:
        cause = f"`{dotted}` cannot be {reprlib.repr(error['input'])}"
    with_places = tuple(map(str, error["loc"]))
    refuse(path, lines or {}, with_places if lines and with_places in lines else key, cause, remedy)


def refuse(path: Path | None, lines: Mapping[KeyPath, int], key: KeyPath, cause: str, remedy: str) -> NoReturn:
    """Raises an error about a key, with its line if it is in the file."""
    if path is not None and key and key in lines:
        raise InputError(path, lines[key], cause, remedy)
    raise NeureoError(f"{f'{path} and its overrides' if path else 'Settings'}: {cause}. {remedy}.")


def settings_keys(kind: type[pydantic.BaseModel], prefix: str = "") -> list[str]:
    """Lists every dotted key of a settings class, sections included."""
    keys = []
    for name, field in kind.model_fields.items():
        keys.append(prefix + name)
        for section in sections_of(field.annotation):
            keys.extend(settings_keys(section, f"{prefix}{name}."))
    return keys


def sections_of(annotation: Any) -> list[type[pydantic.BaseModel]]:
    """Lists the settings classes in a field's type."""
    if arguments := typing.get_args(annotation):
        return [section for argument in arguments for section in sections_of(argument)]
    return [annotation] if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel) else []


def _nearest_key(kind: type[Settings], dotted: str) -> str:
    def likeness(key: str) -> float:
        pairs = ((key, dotted), (key.rpartition(".")[2], dotted.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, known, given).ratio() for known, given in pairs)

    return max(settings_keys(kind), key=likeness)


def _note_lines(path: Path, node: yaml.Node, section: KeyPath, lines: dict[KeyPath, int]) -> None:
    if isinstance(node, yaml.SequenceNode):
        for place, item in enumerate(node.value):
            _note_lines(path, item, (*section, str(place)), lines)
    elif isinstance(node, yaml.MappingNode):
        for key_node, value_node in node.value:
            key, line = (*section, *str(key_node.value).split(".")), key_node.start_mark.line + 1
            if key in lines:
                cause = f"`{'.'.join(key)}` was already set on line {lines[key]}"
                raise InputError(path, line, cause, "Keep one of them")
            lines[key] = line
            _note_lines(path, value_node, key, lines)


def _parse(text: str, path: Path | None = None) -> tuple[Any, dict[KeyPath, int]]:
    lines: dict[KeyPath, int] = {}
    loader = _Loader(text)
    root = loader.get_single_node()
    if root is None:
        return None, lines
    if next(islice(_nodes(root), MAX_VALUES, None), None) is not None:
        raise ValueError(f"it expands to over {MAX_VALUES:,} values")
    if path is not None:
        _note_lines(path, root, (), lines)
    return loader.construct_document(root), lines


def _nodes(node: yaml.Node) -> Iterator[yaml.Node]:
    """Yields every node, as often as aliases repeat it."""
    yield node
    if isinstance(node, yaml.CollectionNode):
        for child in chain.from_iterable(node.value) if isinstance(node, yaml.MappingNode) else node.value:
            yield from _nodes(child)
