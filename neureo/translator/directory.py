"""The model directory: assembling, saving and loading it. Whatever replaces a model carries its corrections over."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from neureo.core.console import notice, status
from neureo.core.errors import InputError, NeureoError
from neureo.core.folders import locked_folder, read_folder, replacing_folder, require_replaceable, require_writable
from neureo.core.hub import local_model
from neureo.core.storage import link_or_copy, load_arrays, read_json, remove
from neureo.features.adaptation import LEARNED, LearnedPhrases
from neureo.features.counterparts.names import NameModel
from neureo.features.kinds import Host
from neureo.features.registry import load_features
from neureo.lattice.builder import load_builder
from neureo.lm.table import LmTable
from neureo.phrases.table import PhraseTable
from neureo.search.weights import Features, Kind
from neureo.text.tagger import Tagger
from neureo.text.version1 import Version1Pipeline, load_pipeline
from neureo.translator.learning import Learner
from neureo.translator.manifest import (
    CORRECTIONS_FILE,
    MANIFEST_FILE,
    is_model_directory,
    listed_files,
    read_manifest,
    write_manifest,
)
from neureo.translator.memory import (
    Correction,
    TranslationMemory,
    joined_corrections,
    read_corrections,
    write_corrections,
)
from neureo.translator.model import Model, Origin
from neureo.translator.settings import ModelParts, ModelSpec
from neureo.waw.loading import load_waw
from neureo.waw.stored import DESCRIPTION_FILE

Part = TypeVar("Part")

_FEATURES = "features"
_PART_NAMES = {
    "table": "phrases.safetensors",
    "waw": "waw",
    "preordered_waw": "preordered-waw",
    "tagger": "tagger.json",
    "lattice": "lattice",
    "aligner": "aligner.safetensors",
    "memory": "memory.safetensors",
    "names": "names.json",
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
    """Copy a model with its corrections. The copy shares no file with it."""
    manifest, corrections = read_folder(
        source, MANIFEST_FILE, lambda now: (read_manifest(now), read_corrections(now / CORRECTIONS_FILE))
    )
    _save_copy(folder, Origin(source, manifest), corrections, shutil.copyfile)


def save_model(folder: Path, model: Model) -> None:
    """Save a loaded model with its corrections. If the folder holds this model, only its corrections are added to.

    So it is too if the model's own folder was trained again meanwhile: the corrections then go to the new model.
    """
    if (origin := model.origin) is None:
        raise NeureoError("A moses.ini is not saved. Make a model directory of it with `neureo export`.")
    corrections = list(model.memory.corrections)
    require_writable(folder)
    if read_folder(folder, MANIFEST_FILE, is_model_directory):
        with locked_folder(folder, MANIFEST_FILE):
            if (is_same := _holds(folder, origin)) or folder.resolve() == origin.folder:
                stored = read_corrections(path := folder / CORRECTIONS_FILE)
                added = joined_corrections(stored, corrections)[len(stored) :]
                if not is_same:
                    added = _realigned(added, folder)
                    notice(f"{folder} holds another model than was loaded from it. That one gets the corrections.")
                if added:
                    write_corrections(path, stored + added, folder / MANIFEST_FILE)
                return
    _save_copy(folder, origin, corrections, link_or_copy)


def load_directory(folder: Path, device: str | None = None, corrections: Sequence[Correction] | None = None) -> Model:
    """Load a model, even while another process replaces it. `corrections` take the place of the stored ones."""
    folder = local_model(folder)

    def load(now: Path) -> Model:
        model = _load_parts(now, device)
        model = replace(model, origin=model.origin and model.origin._replace(folder=folder.resolve()))
        if model.table is None:
            return model
        host = Host(model.table, model.search_waw, device or "cpu")
        scorers = load_features(model.spec.features, now / _FEATURES, host)
        if not model.features.fit(model.table.scores.shape[1], scorers):
            raise InputError(now / MANIFEST_FILE, None, "has weights that do not fit its features", "Export it again")
        if isinstance(phrases := scorers.get(LEARNED), LearnedPhrases):
            model.memory.phrases = phrases
        model.memory.add(read_corrections(now / CORRECTIONS_FILE) if corrections is None else corrections)
        return replace(model, scorers=scorers)

    return read_folder(folder, MANIFEST_FILE, load)


def stored_text(folder: Path) -> str:
    """Say in a sentence or two what a model holds of its user's text."""
    whole = ["all its training translations"] * (folder / _PART_NAMES["memory"]).exists()
    whole += ["its corrections"] * (folder / CORRECTIONS_FILE).exists()
    in_full = f" It also holds {' and '.join(whole)}, word for word." if whole else ""
    return f"A model holds the phrases and n-grams of its training text, from which sentences can be rebuilt.{in_full}"


def has_networks(folder: Path) -> bool:
    """Tell, without importing PyTorch, whether a model has use for a GPU. Damage is left for loading to report."""
    try:
        kinds = {feature["kind"] for feature in read_json(folder / MANIFEST_FILE)["features"]}
        waw_models = {read_json(file)["settings"]["model"] for file in folder.rglob(DESCRIPTION_FILE)}
    except (InputError, KeyError, TypeError):
        return False
    return bool(kinds & {"state", "sentence"} or waw_models - {"logistic"})


def check_destination(folder: Path) -> None:
    """Fail unless a model may be written here: only nothing, an empty folder or another model gives way."""

    def check(now: Path) -> None:
        require_replaceable(now, listed_files(now), "a model")
        read_corrections(now / CORRECTIONS_FILE)

    read_folder(folder, MANIFEST_FILE, check)


def _load_parts(folder: Path, device: str | None) -> Model:
    """Load all of a model but its plug-in features and its corrections."""
    manifest = read_manifest(folder)
    present = {name.partition("/")[0] for name in manifest.files}

    def load(part: str, loader: Callable[[Path], Part]) -> Part | None:
        return loader(folder / _PART_NAMES[part]) if _PART_NAMES[part] in present else None

    return Model(
        manifest.spec,
        manifest.features,
        table=load("table", PhraseTable.load),
        lms=[LmTable.load(folder / _lm_name(index)) for index in range(len(manifest.features.of_kind("lm")))],
        waw=load("waw", lambda path: load_waw(path, device)),
        preordered_waw=load("preordered_waw", lambda path: load_waw(path, device)),
        tagger=load("tagger", Tagger.load),
        lattice_builder=load("lattice", load_builder),
        names=load("names", NameModel.load),
        source_text=load("source_text", load_pipeline) or Version1Pipeline(),
        target_text=load("target_text", load_pipeline) or Version1Pipeline(),
        memory=TranslationMemory(load("memory", Path), load("aligner", Path)),
        origin=Origin(folder, manifest),
    )


def _holds(folder: Path, origin: Origin) -> bool:
    """Whether a folder holds this model, undamaged."""
    try:
        return read_manifest(folder).is_same_model(origin.manifest)
    except InputError:
        return False


def _save_copy(
    folder: Path, origin: Origin, corrections: Sequence[Correction], copy_file: Callable[[Any, Any], object]
) -> None:
    source, manifest = origin
    changed = InputError(source, None, "has changed since it was loaded", "Load it anew, or run the command again")
    if not source.is_dir():
        raise changed

    def copy(now: Path) -> None:
        for entry in list(partial.iterdir()):  # of a try that another writer overtook
            remove(entry)
        if not _holds(now, origin):
            raise changed
        for name in manifest.files:
            _copy(now / name, partial / name, copy_file)
        if write_manifest(partial, manifest.spec, manifest.features, manifest.config).files != manifest.files:
            raise changed

    with _new_directory(folder, corrections, source) as partial:
        read_folder(source, MANIFEST_FILE, copy)


@contextmanager
def _new_directory(folder: Path, corrections: Sequence[Correction] = (), like: Path | None = None) -> Iterator[Path]:
    """Yield the folder for a new model. It gets the corrections of the one that it replaces, and then its own."""
    check_destination(folder)
    with replacing_folder(folder, MANIFEST_FILE, like) as partial:
        yield partial
        if carried := read_corrections(folder / CORRECTIONS_FILE):
            carried = _realigned(carried, partial)
            status(f"Carrying the corrections in {folder / CORRECTIONS_FILE} over to the new model: {len(carried):,}")
        if joined := joined_corrections(carried, corrections):
            write_corrections(partial / CORRECTIONS_FILE, joined, partial / MANIFEST_FILE)


def _realigned(corrections: Sequence[Correction], folder: Path) -> list[Correction]:
    return list(map(Learner(_load_parts(folder, "cpu")).realigned, corrections))


def _lm_name(index: int) -> str:
    return f"lm{index}.safetensors"


def _copy(source: Path, target: Path, copy_file: Callable[[Any, Any], object]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, copy_function=copy_file)
    else:
        copy_file(source, target)
