"""Writes the folder of a WaW model: `waw.json`, the reader's files and `weights.safetensors`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from neureo.core.folders import replacing_folder
from neureo.core.storage import save_arrays, write_json
from neureo.waw.readers import Reader
from neureo.waw.settings import WawSettings

FORMAT_VERSION = 1
DESCRIPTION_FILE = "waw.json"
WEIGHTS_FILE = "weights.safetensors"


def save_folder(folder: Path, settings: WawSettings, reader: Reader, weights: Mapping[str, np.ndarray] | None) -> None:
    """Writes a WaW folder, whole or not at all. Training first saves the reader alone, without weights."""
    stored = settings.written_out()
    if settings.encoder.pretrained is not None:  # paths belong to the machine that trained
        stored["encoder"]["pretrained"] = Path(settings.encoder.pretrained).name
    with replacing_folder(folder, last=DESCRIPTION_FILE) as partial:
        parts = {"annotation": reader.annotator.save(partial), "reader": reader.save(partial)}
        write_json(partial / DESCRIPTION_FILE, {"format": FORMAT_VERSION, "settings": stored, **parts})
        if weights is not None:
            save_arrays(partial / WEIGHTS_FILE, weights)
