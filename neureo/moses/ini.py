"""Reads and writes a moses.ini. What Neureo cannot run as Moses would is refused by name."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.core.storage import write_text
from neureo.moses.old_ini import modernised
from neureo.moses.sections import (
    BINARY_TABLES,
    KINDS,
    RESTRICTED,
    SWITCHES,
    UNDERSTOOD,
    Kind,
    Line,
    Sections,
    explain_argument,
    explain_feature,
    find_file,
    find_text_table,
    read_sections,
    was_moved,
)

_ARGUMENT = re.compile(r"\s+(?=[\w-]+=)")  # not any space: a path may hold some


@dataclass(frozen=True)
class MosesFeature:
    kind: Kind
    name: str
    weights: tuple[float, ...]
    path: Path | None = None  # of a table, an orientation table or a language model
    table_limit: int = 20  # 0 is no limit
    order: int | None = None  # of a language model, if the ini states it
    orientation: Literal["word", "hierarchical"] | None = None
    tuneable: bool = True  # Moses lists only these in n-best lists


@dataclass(frozen=True)
class MosesIni:
    """The features and search limits of a moses.ini. The defaults are Moses' own, or None where Neureo chooses."""

    features: tuple[MosesFeature, ...]  # in the ini's order
    distortion_limit: int = -1
    early_distortion: bool = False
    stack: int | None = None
    beam_threshold: float | None = None  # a ratio of probabilities; 0 is no threshold
    max_phrase_length: int = 20
    input_type: Literal["text", "plf"] = "text"

    def of_kind(self, kind: Kind) -> list[MosesFeature]:
        return [feature for feature in self.features if feature.kind == kind]


def read_moses_ini(path: Path) -> MosesIni:
    sections = read_sections(path)
    _check_sections(path, sections)
    sections = modernised(sections)
    weights = _read_weights(sections.get("weight", []))
    features: dict[str, MosesFeature] = {}
    unnamed: Counter[str] = Counter()
    stated_paths: dict[Path, Path] = {}  # each file, and the path that it was first found by
    for line in sections.get("feature", []):
        feature = _read_feature(line, weights, unnamed, stated_paths)
        if feature.name in features:
            raise line.error(f"two features are named {feature.name}", "Give each its own name")
        if feature.kind != "lm" and any(other.kind == feature.kind for other in features.values()):
            raise line.error(
                f"a second feature of the kind of {feature.name} is not supported", "Keep one, or merge them"
            )
        features[feature.name] = feature
    for name, line in weights.items():
        if name not in features:
            raise line.error(
                f"{name} is not under [feature], and sparse features are not supported", "Remove the weight"
            )
    ini = MosesIni(tuple(features.values()), **_read_limits(sections))
    if not ini.of_kind("table"):
        raise InputError(path, None, "lists no phrase table", "Add a PhraseDictionaryMemory line under [feature]")
    return ini


def check_score_count(ini_path: Path, table: MosesFeature, score_count: int) -> None:
    """Raises an error unless the phrase table, once read, has a score for each of its weights."""
    if score_count != len(table.weights):
        cause = f"{table.name} has {len(table.weights)} weights, but {table.path} has {score_count} scores on a line"
        raise InputError(ini_path, None, cause, "Give num-features and the weights that fit the table")


def write_moses_ini(ini: MosesIni, path: Path) -> None:
    """Writes a moses.ini. Files in or below its folder get relative paths, so Moses has to start there."""
    sections = {
        "input-factors": 0,
        "mapping": "0 T 0",
        "inputtype": 2 if ini.input_type == "plf" else None,
        "distortion-limit": ini.distortion_limit,
        "early-distortion-cost": "true" if ini.early_distortion else None,
        "stack": ini.stack,
        "beam-threshold": ini.beam_threshold,
        "max-phrase-length": ini.max_phrase_length,
        "feature": "\n".join(_format_feature(feature, path.absolute().parent) for feature in ini.features),
        "weight": "\n".join(f"{f.name}= {' '.join(str(float(w)) for w in f.weights)}" for f in ini.features),
    }
    with write_text(path) as stream:
        stream.write("\n".join(f"[{name}]\n{value}\n" for name, value in sections.items() if value is not None))


def _format_feature(feature: MosesFeature, folder: Path) -> str:
    count, model = len(feature.weights), "hier" if feature.orientation == "hierarchical" else "wbe"
    factors = "input-factor=0 output-factor=0"
    arguments = {
        "table": f"num-features={count} {factors} table-limit={feature.table_limit}",
        "orientation": f"num-features={count} {factors} type={model}-msd-bidirectional-fe-allff",
        "lm": "factor=0" + (f" order={feature.order}" if feature.order else ""),
        "input": f"num-features={count} num-input-features={count} real-word-count=0",
    }
    moses_class = next(name for name, kind in KINDS.items() if kind == feature.kind)
    parts = [moses_class, f"name={feature.name}", arguments.get(feature.kind, "")]
    if not feature.tuneable and feature.kind != "unknown":
        parts.append("tuneable=false")
    if feature.path is not None:
        file = feature.path.absolute()
        parts.append(f"path={file.relative_to(folder) if file.is_relative_to(folder) else file}")
    return " ".join(filter(None, parts))


def _check_sections(path: Path, sections: Sections) -> None:
    for name, lines in sections.items():
        if name in RESTRICTED:
            allowed, what, remedy = RESTRICTED[name]
            for line in lines[-1:] if name in SWITCHES else lines:
                if " ".join(line.text.lower().split()) not in allowed:
                    raise line.error(f"[{name}] {line.text[:40]}: {what} not supported", remedy)
        elif name.startswith("weight-") and name not in UNDERSTOOD and lines:
            raise lines[0].error(f"the feature of [{name}] is not supported", "Remove it, and tune again")
        elif name not in UNDERSTOOD:
            notice(f"{path}: ignoring [{name}].")


def _read_limits(sections: Sections) -> dict[str, Any]:
    last = {name: lines[-1] for name, lines in sections.items() if lines}
    limits: dict[str, Any] = {}
    if line := last.get("distortion-limit"):
        limits["distortion_limit"] = max(-1, line.integer("distortion-limit", line.text, -(10**9)))
    for name in ("stack", "max-phrase-length"):
        if line := last.get(name):
            limits[name.replace("-", "_")] = line.integer(name, line.text, 1)
    if line := last.get("beam-threshold"):
        limits["beam_threshold"] = line.real("beam-threshold", line.text)
        if not 0 <= limits["beam_threshold"] <= 1:
            raise line.error(f"beam-threshold is {line.text}", "Give a ratio from 0 to 1")
    if line := last.get("early-distortion-cost"):
        limits["early_distortion"] = line.boolean("early-distortion-cost", line.text)
    if line := last.get("inputtype"):
        limits["input_type"] = "plf" if line.text == "2" else "text"
    return limits


def _read_weights(lines: list[Line]) -> dict[str, Line]:
    """Maps each feature's name to its line under [weight], with just the numbers left."""
    weights = {}
    for line in lines:
        name, equals, values = (part.strip() for part in line.text.partition("="))
        if not equals:
            cause = f"{line.text[:40]!r} is not a dense weight, and sparse features are not supported"
            raise line.error(cause, "Write weights as in `LM0= 0.5`")
        if name in weights:
            raise line.error(f"{name} has weights twice", "Keep one line")
        weights[name] = line._replace(text=values)
    return weights


def _read_feature(
    line: Line, weights: dict[str, Line], unnamed: Counter[str], stated_paths: dict[Path, Path]
) -> MosesFeature:
    moses_class, *pairs = _ARGUMENT.split(line.text)
    is_binary = moses_class in BINARY_TABLES
    if moses_class not in KINDS and not is_binary:
        raise line.error(*explain_feature(moses_class))
    kind = KINDS.get(moses_class, "table")
    arguments = {key: value.strip() for key, _, value in (pair.partition("=") for pair in pairs)}
    if not (name := arguments.get("name")):
        name = f"{moses_class}{unnamed[moses_class]}"
        unnamed[moses_class] += 1
    for key, value in arguments.items():
        if (refusal := explain_argument(name, key, value)) and not (is_binary and "factor" not in key):
            raise line.error(*refusal)
    orientation = _orientation(line, name, arguments.get("type", "")) if kind == "orientation" else None
    feature = MosesFeature(
        kind,
        name,
        _feature_weights(line, name, kind, arguments.get("num-features"), weights.get(name)),
        table_limit=line.integer("table-limit", arguments.get("table-limit", "20"), 0),
        order=line.integer("order", arguments["order"], 1) if "order" in arguments else None,
        orientation=orientation,
        tuneable=kind != "unknown" and line.boolean("tuneable", arguments.get("tuneable", "true")),
    )
    if kind not in ("table", "orientation", "lm"):
        return feature
    if not (stated := arguments.get("path")):
        raise line.error(f"{name} has no path", "Add path=FILE")
    if is_binary or (file := find_file(line, name, stated)) is None:
        if kind == "lm":
            raise line.error(f"{name}: {stated} is not a language model's file", "Name an ARPA or KenLM file")
        raise _binary_table_error(line, feature, moses_class if is_binary else stated, stated)
    if stated_paths.setdefault(file, Path(stated)) != Path(stated) and was_moved(line, stated):
        raise line.error(f"{name}: there is no file {stated}, and {file} stands for another", "Correct the path")
    return replace(feature, path=file)


def _orientation(line: Line, name: str, model: str) -> Literal["word", "hierarchical"]:
    parts = set(model.split("-"))
    if parts - {"wbe", "phrase", "hier", "allff"} != {"msd", "bidirectional", "fe"}:
        cause = f"{name} has the type {model[:60]!r}, which is not supported"
        raise line.error(cause, "Train msd-bidirectional-fe or hier-msd-bidirectional-fe")
    return "hierarchical" if "hier" in parts else "word"


def _feature_weights(line: Line, name: str, kind: Kind, stated: str | None, given: Line | None) -> tuple[float, ...]:
    count = {"table": None, "orientation": 6}.get(kind, 1)
    if stated is not None:
        if count not in (None, line.integer("num-features", stated, 1)):
            raise line.error(f"{name} with num-features={stated} is not supported", f"It has {count}")
        count = int(stated)
    if given is None:
        if kind == "unknown":
            return (1.0,)
        raise line.error(f"{name} has no weights", f"Add `{name}= ...` under [weight]")
    values = tuple(given.real(name, text) for text in given.text.split())
    if not values or count not in (None, len(values)):
        cause = f"{name} has {len(values)} weights, but the feature has {count or 'some'} scores"
        raise given.error(cause, "Give one weight for each score")
    return values


def _binary_table_error(line: Line, feature: MosesFeature, what: str, stated: str) -> InputError:
    cause = f"{feature.name}: {what} is a binary table, which is not supported"
    text_table = find_text_table(line, stated)
    fields = f"{line.old_fields} " if line.old_fields else f"{_format_feature(feature, line.path.parent)} path="
    found = f"It seems to be made from {text_table}" if text_table else "Find the text table that it was made from"
    return line.error(cause, f"{found}; change this line to `{fields}{text_table or 'FILE'}`")
