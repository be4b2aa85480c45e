"""The model directory: assemble, copy and load."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from neureo.errors import InputError
from neureo.features.kinds import Host
from neureo.features.registry import load_features
from neureo.folders import replacing_folder, require_replaceable
from neureo.lattice.builder import load_builder
from neureo.lm.table import LmTable
from neureo.model.manifest import MANIFEST_FILE, check_files, listed_files, read_manifest, write_manifest
from neureo.model.model import Model, Origin
from neureo.model.settings import ModelParts, ModelSpec
from neureo.phrases.table import PhraseTable
from neureo.search.weights import Features, Kind
from neureo.storage import link_or_copy, load_arrays, read_json
from neureo.text.pipeline import TextPipeline
from neureo.text.tagger import Tagger
from neureo.waw.loading import load_waw
from neureo.waw.stored import DESCRIPTION_FILE

Part = TypeVar("Part")

ALIGNER_FILE, MEMORY_FILE = "aligner.safetensors", "memory.safetensors"  # what learning.py reads
_FEATURES = "features"
_PART_NAMES = {
    "table": "phrases.safetensors",
    "waw": "waw",
    "preordered_waw": "preordered-waw",
    "tagger": "tagger.json",
    "lattice": "lattice",
    "aligner": ALIGNER_FILE,
    "memory": MEMORY_FILE,
    "source_text": "source-text",
    "target_text": "target-text",
}


def assemble_model(
    folder: Path,
    spec: ModelSpec,
    parts: ModelParts,
    weights: Mapping[str, Sequence[float]] | None = None,
    config: dict[str, Any] | None = None,
) -> None:
    """Make a model directory of saved parts. Features that `weights` does not name get a default."""
    optional: dict[Kind, object] = {"orientation": spec.orientation, "waw": spec.waw_feature, "lattice": parts.lattice}
    features = Features(())
    if parts.table is not None:
        score_count = load_arrays(parts.table)[0]["scores"].shape[1]
        kinds = [kind for kind, used in optional.items() if used]
        features = Features.default(score_count, len(parts.language_models), *kinds)
        features = features.with_scorers(spec.features.scorers()).reweighted(weights or {})
    files = {name: getattr(parts, part) for part, name in _PART_NAMES.items()}
    files |= {_lm_name(index): path for index, path in enumerate(parts.language_models)}
    files |= {f"{_FEATURES}/{part.name}": part for feature in parts.features for part in feature.iterdir()}
    with _new_directory(folder) as partial:
        for name, path in files.items():
            if path is not None:
                _copy(path, partial / name, link_or_copy)
        write_manifest(partial, spec, features, config)


def save_tables(folder: Path, model: Model) -> None:
    """Save a model that is no more than its phrase table and language models, as one from Moses is."""
    with _new_directory(folder) as partial:
        if model.table is not None:
            model.table.save(partial / _PART_NAMES["table"])
        for index, lm in enumerate(model.lms):
            lm.save(partial / _lm_name(index))
        model.source_text.save(partial / _PART_NAMES["source_text"])
        model.target_text.save(partial / _PART_NAMES["target_text"])
        write_manifest(partial, model.spec, model.features, None)


def copy_model(source: Path, folder: Path) -> None:
    names = [*read_manifest(source).files, MANIFEST_FILE]
    with _new_directory(folder) as partial:
        for name in names:
            _copy(source / name, partial / name, shutil.copyfile)


def save_changed(folder: Path, origin: Origin, changed: Mapping[str, Path]) -> Origin:
    """Save a loaded model with some files added or replaced, in another folder or its own. Gives where it is now."""
    manifest = origin.manifest
    kept = {name: proof for name, proof in manifest.files.items() if name not in changed}
    try:
        check_files(origin.folder, kept)
    except InputError as error:
        cause = f"has changed since it was loaded ({error.path} {error.cause})"
        raise InputError(origin.folder, None, cause, "Put it back, or load it anew") from None
    with _new_directory(folder) as partial:
        for name in kept:
            _copy(origin.folder / name, partial / name, link_or_copy)
        for name, path in changed.items():
            _copy(path, partial / name, shutil.copyfile)
        saved = write_manifest(partial, manifest.spec, manifest.features, manifest.config)
    return Origin(folder.resolve(), saved)


def load_directory(folder: Path, device: str | None = None) -> Model:
    manifest = read_manifest(folder)
    present = {name.partition("/")[0] for name in manifest.files}

    def load(part: str, loader: Callable[[Path], Part]) -> Part | None:
        return loader(folder / _PART_NAMES[part]) if _PART_NAMES[part] in present else None

    model = Model(
        manifest.spec,
        manifest.features,
        table=load("table", PhraseTable.load),
        lms=[LmTable.load(folder / _lm_name(index)) for index in range(len(manifest.features.of_kind("lm")))],
        waw=load("waw", lambda path: load_waw(path, device)),
        preordered_waw=load("preordered_waw", lambda path: load_waw(path, device)),
        tagger=load("tagger", Tagger.load),
        lattice_builder=load("lattice", load_builder),
        source_text=load("source_text", TextPipeline.load) or TextPipeline.version1(),
        target_text=load("target_text", TextPipeline.load) or TextPipeline.version1(),
        origin=Origin(folder.resolve(), manifest),
    )
    if model.table is None:
        return model
    host = Host(model.table, model.search_waw, device or "cpu")
    scorers = load_features(model.spec.features, folder / _FEATURES, host)
    if not model.features.fit(model.table.scores.shape[1], scorers):
        raise InputError(folder / MANIFEST_FILE, None, "has weights that do not fit its features", "Export it again")
    return replace(model, scorers=scorers)


def has_networks(folder: Path) -> bool:
    """Whether a model may have use for a GPU, told without importing PyTorch. Loading reports what is damaged."""
    try:
        kinds = {feature["kind"] for feature in read_json(folder / MANIFEST_FILE)["features"]}
        waw_models = {read_json(file)["settings"]["model"] for file in folder.rglob(DESCRIPTION_FILE)}
    except (InputError, KeyError, TypeError):
        return False
    return bool(kinds & {"state", "sentence"} or waw_models - {"logistic"})


def check_destination(folder: Path) -> None:
    """Fail unless a model may be written here: only nothing, an empty folder or another model gives way."""
    require_replaceable(folder, listed_files(folder), "a model")


def _new_directory(folder: Path) -> AbstractContextManager[Path]:
    check_destination(folder)
    return replacing_folder(folder, last=MANIFEST_FILE)


def _lm_name(index: int) -> str:
    return f"lm{index}.safetensors"


def _copy(source: Path, target: Path, copy_file: Callable[[Any, Any], object]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, copy_function=copy_file)
    else:
        copy_file(source, target)
