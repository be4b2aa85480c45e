"""`neureo export`: a model of its own from a run or a moses.ini, in Neureo's format or in Moses'."""

import math
from pathlib import Path

from neureo.console import notice
from neureo.errors import NeureoError
from neureo.lm.arpa import write_arpa
from neureo.model.directory import check_destination, copy_model, save_tables
from neureo.model.model import Model
from neureo.model.moses_import import KINDS, load_moses
from neureo.model.translator import load_model
from neureo.moses.ini import MosesFeature, MosesIni, write_moses_ini
from neureo.moses.table_writer import write_moses_table
from neureo.search.features import UNKNOWN_WORD_NAME
from neureo.storage import atomic_path
from neureo.text.escapes import escape

_MOSES_KINDS = {kind: moses_kind for moses_kind, kind in KINDS.items()}


def export_model(source: Path, folder: Path) -> None:
    check_destination(folder)
    if source.is_file():
        save_tables(folder, load_moses(source))
    else:
        copy_model(_model_of(source), folder)


def export_moses(source: Path, folder: Path) -> None:
    """Write the tables, the ARPA files and a moses.ini that names them relative to the folder."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise NeureoError(f"{folder} exists and is not empty. Choose another --out.")
    model = load_model(_model_of(source), "cpu")
    if model.table is None:
        raise NeureoError(f"{source} only preorders, so there is nothing for Moses to run.")
    _name_what_moses_lacks(model)
    with atomic_path(folder) as partial:
        partial.mkdir()
        ini = _describe(model, partial)
        orientation_path = next((feature.path for feature in ini.of_kind("orientation")), None)
        write_moses_table(model.table, partial / "phrase-table.gz", orientation_path)
        for index, lm in enumerate(model.lms):
            write_arpa(lm.to_ngrams(), partial / f"lm{index}.arpa.gz", escape)
        write_moses_ini(ini, partial / "moses.ini")


def _model_of(source: Path) -> Path:
    """A run's system folder stands for the model in it."""
    if systems := sorted(path.parent.name for path in source.glob("systems/*/model")):
        raise NeureoError(f"{source} is a run. Name one of its systems, as in {source / 'systems' / systems[0]}.")
    return source / "model" if (source / "model").is_dir() else source


def _describe(model: Model, folder: Path) -> MosesIni:
    search, lms = model.spec.search, iter(enumerate(model.lms))
    features = [MosesFeature("unknown", UNKNOWN_WORD_NAME, (model.features.unknown_word_weight,), tuneable=False)]
    for feature in model.features.listed:
        details: dict = {"tuneable": feature.in_nbest}
        if feature.kind == "table":
            details |= {"path": folder / "phrase-table.gz", "table_limit": search.table_limit}
        elif feature.kind == "orientation":
            details |= {"path": folder / "reordering-table.gz", "orientation": model.spec.orientation}
        elif feature.kind == "lm":
            index, lm = next(lms)
            details |= {"path": folder / f"lm{index}.arpa.gz", "order": lm.order}
        if feature.kind in _MOSES_KINDS:
            features.append(MosesFeature(_MOSES_KINDS[feature.kind], feature.name, feature.weights, **details))
    return MosesIni(
        tuple(features),
        distortion_limit=search.distortion_limit,
        early_distortion=search.distortion == "early",
        beam_threshold=search.beam_threshold and math.exp(-search.beam_threshold * model.features.norm),
        max_phrase_length=search.max_phrase_length,
        input_type="plf" if model.features.of_kind("lattice") else "text",
    )


def _name_what_moses_lacks(model: Model) -> None:
    spec = model.spec
    if spec.waw_feature or spec.search.early_pruning:
        notice("Moses has no WaW model, so the export leaves it and early pruning out. Tune the weights again there.")
    steps = {"lattice": model.lattice_builder, "preorder": spec.preorder, "rewrite": spec.rewrite}
    for command in (command for command, used in steps.items() if used):
        notice(f"This model decodes the output of `neureo {command}`, so give Moses that as its input.")
