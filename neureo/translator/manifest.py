"""manifest.json: a model's settings and weights, and the size and hash of each of its files."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import xxhash
from pydantic import BaseModel, ValidationError

from neureo.core.errors import InputError
from neureo.core.folders import file_names
from neureo.core.resources import thread_budget
from neureo.core.storage import file_digest, read_json, write_json, write_text
from neureo.search.weights import Feature, Features
from neureo.translator.settings import ModelSpec

MANIFEST_FILE = "manifest.json"
CORRECTIONS_FILE = "learned.jsonl"  # it has no proof, so that corrections are added without touching anything else
_CARD_FILE = "README.md"  # it has no proof either, since its owner may edit it
FORMAT = "neureo-model"
FORMAT_VERSION = 4  # each only adds to the one before, so all are read alike

_REMEDY = "Copy or export the model again"


class FileProof(BaseModel):
    """The size and hash that a file must have."""

    size: int
    xxh3: str

    @classmethod
    def of(cls, path: Path) -> "FileProof":
        return cls(size=path.stat().st_size, xxh3=file_digest(path))


class Manifest(BaseModel):
    """The settings, weights and files of a model."""

    spec: ModelSpec
    features: Features
    files: dict[str, FileProof]
    config: dict[str, Any] | None = None  # how the model was trained; for people and the model card

    def is_same_model(self, other: "Manifest") -> bool:
        """Whether the two translate alike, apart from their corrections."""
        return (self.spec, self.features, self.files) == (other.spec, other.features, other.files)


def write_manifest(folder: Path, spec: ModelSpec, features: Features, config: dict[str, Any] | None) -> Manifest:
    """Write the manifest of the files that a folder holds now."""
    proofs = {name: FileProof.of(folder / name) for name in file_names(folder)}
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "spec": spec.model_dump(mode="json"),
        "features": [feature._asdict() for feature in features.listed],
        "unknown_word_weight": features.unknown_word_weight,
        "files": {name: proof.model_dump() for name, proof in proofs.items()},
        "config": _without_folders(config),
    }
    write_json(folder / MANIFEST_FILE, content | {"xxh3": _digest(content)})
    return Manifest(spec=spec, features=features, files=proofs, config=config)


def is_model_directory(folder: Path) -> bool:
    return bool(listed_files(folder))


def listed_files(folder: Path) -> set[str]:
    """List the files that belong to a model directory, whole or not. Any other folder has none."""
    try:
        content = read_json(folder / MANIFEST_FILE)
        names = {MANIFEST_FILE, CORRECTIONS_FILE, *content["files"]} if content["format"] == FORMAT else set()
    except (InputError, KeyError, TypeError):
        return set()
    return names | {_CARD_FILE} if names and _is_unedited(folder / _CARD_FILE) else names


def write_card(folder: Path, text: str) -> None:
    """Write a model's card. Its last line has a hash, since a card that its owner has edited must not be replaced."""
    with write_text(folder / _CARD_FILE) as file:
        file.write(f"{text}\n{_card_hash(text)}\n")


def _is_unedited(card: Path) -> bool:
    text, _, last = (card.read_text("utf-8", "replace") if card.is_file() else "").rstrip().rpartition("\n")
    return last == _card_hash(text)


def _card_hash(text: str) -> str:
    return f"<!-- neureo export {xxhash.xxh3_64_hexdigest(text.encode())} -->"


def read_manifest(folder: Path) -> Manifest:
    """Read the manifest, and check every file against it."""
    path = folder / MANIFEST_FILE
    if not path.is_file():
        cause = f"is not a model directory: it has no {MANIFEST_FILE}" if folder.exists() else "no such model"
        raise InputError(folder, None, cause, "Name a model directory, such as RUN/systems/NAME/model, or a moses.ini")
    content = read_json(path)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(path, None, "is not the manifest of a Neureo model", "Name a model directory")
    if content.get("format_version") not in range(1, FORMAT_VERSION + 1):
        cause = f"has format version {content.get('format_version')}, but this Neureo reads up to {FORMAT_VERSION}"
        raise InputError(path, None, cause, "Upgrade Neureo")
    if content.pop("xxh3", None) != _digest(content):
        raise InputError(path, None, "was altered after it was written", f"{_REMEDY}; flags change the search settings")
    try:
        features = {"listed": [_feature(**entry) for entry in content["features"]]}
        manifest = Manifest(
            **content | {"features": features | {"unknown_word_weight": content["unknown_word_weight"]}}
        )
    except (ValidationError, KeyError, TypeError) as error:
        raise InputError(path, None, f"is damaged ({str(error).splitlines()[0]})", _REMEDY) from None
    if manifest.files.pop(CORRECTIONS_FILE, None) and not (folder / CORRECTIONS_FILE).exists():  # version 3 listed it
        raise InputError(folder / CORRECTIONS_FILE, None, "is missing from the model", _REMEDY)
    with ThreadPoolExecutor(thread_budget()) as pool:
        list(pool.map(partial(_check_file, folder), manifest.files, manifest.files.values()))
    return manifest


def _feature(name: str, kind: Any, weights: list[float], in_nbest: bool) -> Feature:
    return Feature(name, kind, tuple(weights), in_nbest)


def _check_file(folder: Path, name: str, proof: FileProof) -> None:
    path = folder / name
    if PurePosixPath(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(folder / MANIFEST_FILE, None, f"names a file outside the model, {name}", _REMEDY)
    if not path.is_file():
        raise InputError(path, None, "is missing from the model", _REMEDY)
    if (size := path.stat().st_size) != proof.size:
        cause = f"{'is cut short' if size < proof.size else 'was altered'}: it has {size} bytes, not {proof.size}"
        raise InputError(path, None, cause, _REMEDY)
    if FileProof.of(path) != proof:
        raise InputError(path, None, "was altered: its hash differs from the manifest's", _REMEDY)


def _digest(content: dict[str, Any]) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(content, sort_keys=True).encode())


def _without_folders(value: Any) -> Any:
    """Cut every path in a config down to its last name, so that a model does not name the user's folders."""
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_folders(item) for item in value]
    return re.split(r"[/\\]", str(value).rstrip("/\\"))[-1] if isinstance(value, str | Path) else value
