"""`neureo export`: a model of its own from a run or a moses.ini, in Neureo's format, Moses' or ONNX."""

from pathlib import Path

from neureo.core.console import notice, status
from neureo.core.errors import NeureoError
from neureo.core.folders import replacing_folder, require_replaceable
from neureo.core.hub import local_model
from neureo.experiment.card import add_card
from neureo.moses.system import MOSES_KINDS, MosesSystem, write_system
from neureo.translator.directory import check_destination, copy_model, save_tables, stored_text
from neureo.translator.loading import load_moses
from neureo.translator.model import Model
from neureo.translator.translator import load_model


def export_model(source: Path, folder: Path) -> None:
    check_destination(folder)
    if source.is_file():
        save_tables(folder, load_moses(source))
    else:
        copy_model(_model_of(source), folder)
    add_card(folder)
    status(stored_text(folder))


def export_moses(source: Path, folder: Path) -> None:
    require_replaceable(folder)
    model = load_model(_model_of(source), "cpu")
    if model.table is None:
        raise NeureoError(f"{source} only preorders, so there is nothing for Moses to run.")
    _name_what_moses_lacks(model)
    spec = model.spec
    system = MosesSystem(
        model.features,
        model.table,
        model.lms,
        spec.search,
        spec.orientation,
        "plf" if model.features.of_kind("lattice") else "text",
    )
    with replacing_folder(folder, last="moses.ini") as partial:
        write_system(system, partial, holds_escapes=not spec.moses_escapes)
    status(stored_text(folder))


def export_network(source: Path, folder: Path) -> None:
    from neureo.waw.onnx_export import export_onnx  # imports PyTorch

    export_onnx(_model_of(source), folder)


def _model_of(source: Path) -> Path:
    """Return the model in a run's system folder, the local copy of one on the Hub, or the path itself."""
    source = local_model(source)
    if systems := sorted(path.parent.name for path in source.glob("systems/*/model")):
        raise NeureoError(f"{source} is a run. Name one of its systems, as in {source / 'systems' / systems[0]}.")
    return source / "model" if (source / "model").is_dir() else source


def _name_what_moses_lacks(model: Model) -> None:
    spec = model.spec
    lacking = [feature.name for feature in model.features.listed if feature.kind not in MOSES_KINDS]
    lacking += ["early pruning"] * bool(spec.search.early_pruning) + ["corrections"] * bool(model.memory.corrections)
    if lacking:
        notice(f"The export leaves out what Moses lacks: {', '.join(lacking)}. Tune the weights again there.")
    steps = {"lattice": model.lattice_builder, "preorder": spec.preorder, "rewrite": spec.rewrite}
    for command in (command for command, used in steps.items() if used):
        notice(f"This model decodes the output of `neureo {command}`, so give Moses that as its input.")
