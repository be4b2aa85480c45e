"""The folder of a WaW model: `waw.json`, the reader's files and `weights.safetensors`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from neureo.configfile import validated
from neureo.errors import InputError
from neureo.folders import replacing_folder
from neureo.plugins import require_allowed
from neureo.storage import read_json, save_arrays, write_json
from neureo.waw.annotation import Annotator
from neureo.waw.kinds import reader_class
from neureo.waw.readers import Reader
from neureo.waw.settings import WawSettings

FORMAT_VERSION = 1
DESCRIPTION_FILE = "waw.json"
WEIGHTS_FILE = "weights.safetensors"


def save_folder(folder: Path, settings: WawSettings, reader: Reader, weights: Mapping[str, np.ndarray] | None) -> None:
    """Training saves the reader alone first, without weights."""
    stored = settings.written_out()
    if settings.encoder.pretrained is not None:  # paths belong to the machine that trained
        stored["encoder"]["pretrained"] = Path(settings.encoder.pretrained).name
    with replacing_folder(folder, last=DESCRIPTION_FILE) as partial:
        parts = {"annotation": reader.annotator.save(partial), "reader": reader.save(partial)}
        write_json(partial / DESCRIPTION_FILE, {"format": FORMAT_VERSION, "settings": stored, **parts})
        if weights is not None:
            save_arrays(partial / WEIGHTS_FILE, weights)


def load_reader(folder: Path) -> tuple[WawSettings, Reader]:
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
