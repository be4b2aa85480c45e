"""Loads any WaW model. Only the neural ones import PyTorch, and none imports Lightning."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neureo.core.errors import InputError
from neureo.core.folders import read_folder
from neureo.core.hub import local_model
from neureo.core.plugins import require_allowed
from neureo.core.storage import load_arrays, read_json
from neureo.data.config import validated
from neureo.waw.logistic import LogisticModel
from neureo.waw.onnx_model import GRAPH_FILE, OnnxModel
from neureo.waw.pairs import WawModel
from neureo.waw.readers import Annotator, Reader, TemplateReader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import DESCRIPTION_FILE, FORMAT_VERSION, WEIGHTS_FILE

if TYPE_CHECKING:
    from neureo.waw.neural import NeuralModel


def reader_class(settings: WawSettings) -> type[Reader]:
    """Returns the reader of a kind of model. It is imported late, since most need PyTorch."""
    if settings.model == "joint":
        from neureo.waw.joint import JointReader

        return JointReader
    if settings.has_encoder:
        from neureo.waw.pieces import PieceReader

        return PieceReader
    return TemplateReader


def neural_class(settings: WawSettings) -> "type[NeuralModel]":
    from neureo.waw.joint import JointModel
    from neureo.waw.neural import NeuralModel

    return JointModel if settings.model == "joint" else NeuralModel


def load_waw(folder: Path, device: str | None = None) -> WawModel:
    """Loads a WaW folder, a model directory's WaW model or an ONNX export. A network takes a GPU if there is one."""
    return read_folder(local_model(folder), DESCRIPTION_FILE, lambda now: _load(now, device))


def _load(folder: Path, device: str | None) -> WawModel:
    found = next((place for place in (folder, folder / "waw") if (place / DESCRIPTION_FILE).is_file()), None)
    if found is None:
        cause = "holds no WaW model" if folder.exists() else "no such folder"
        raise InputError(folder, None, cause, "Name the output of `neureo waw train`, or a model trained with WaW")
    try:
        if (found / GRAPH_FILE).exists() and not (found / WEIGHTS_FILE).exists():
            return OnnxModel(found, load_reader(found)[1])
        return model_from(*load_reader(found), load_arrays(found / WEIGHTS_FILE)[0], device)
    except (KeyError, TypeError, ValueError, FileNotFoundError) as error:
        cause = f"holds a damaged WaW model ({type(error).__name__}: {error})"
        raise InputError(found, None, cause, "Restore it from a whole copy") from None


def load_reader(folder: Path) -> tuple[WawSettings, Reader]:
    """Loads the settings and the reader of a WaW folder, without its weights."""
    file = folder / DESCRIPTION_FILE
    description = read_json(file)
    if description["format"] != FORMAT_VERSION:
        cause = f"has format {description['format']}, and this version of Neureo reads format {FORMAT_VERSION}"
        raise InputError(file, None, cause, "Upgrade Neureo")
    settings = validated(WawSettings, description["settings"], file)
    if settings.encoder.custom is not None:
        require_allowed(settings.encoder.custom, file)
    annotator = Annotator.load(folder, **description["annotation"])
    return settings, reader_class(settings).load(folder, annotator, settings, description["reader"])


def model_from(
    settings: WawSettings, reader: Reader, weights: Mapping[str, np.ndarray], device: str | None = None
) -> WawModel:
    """Builds the scoring model from its reader and its trained weights."""
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise ValueError("some weights are not finite")
    if settings.model == "logistic" and isinstance(reader, TemplateReader):
        return LogisticModel(settings, reader, weights)
    return neural_class(settings)(settings, reader, weights, device)
