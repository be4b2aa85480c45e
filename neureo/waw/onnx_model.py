"""Runs an exported pair scorer with onnxruntime on the CPU. It needs the `onnx` extra."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neureo.core.errors import NeureoError
from neureo.core.folders import replacing_folder
from neureo.text.sentence import Sentence
from neureo.waw.pairs import Pairs, score_band
from neureo.waw.readers import Reader
from neureo.waw.stored import DESCRIPTION_FILE

GRAPH_FILE, NOTE_FILE = "waw.onnx", "README.md"

_BATCH_TOKENS = 500
_BLOCK_PAIRS = 2**18  # the graph takes a kilobyte or two for each


class OnnxModel:
    """A `WawModel` that scores pairs with the graph that `export_onnx` wrote."""

    def __init__(self, folder: Path, reader: Reader) -> None:
        try:
            import onnxruntime
        except ImportError:
            raise NeureoError(f"{folder} is an ONNX export, which needs the `onnx` extra. Install that.") from None
        self._folder, self._reader = folder, reader
        options = onnxruntime.SessionOptions()
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # the search needs those cores
        try:
            self._session = onnxruntime.InferenceSession(folder / GRAPH_FILE, options, ["CPUExecutionProvider"])
        except Exception as error:  # the library raises nothing narrower
            raise ValueError(f"{GRAPH_FILE} does not load") from error

    def pair_scores(self, sentences: Sequence[Sentence], reach: int) -> list[np.ndarray]:
        return score_band(sentences, reach, self._logits, _BATCH_TOKENS)

    def save(self, folder: Path) -> None:
        with replacing_folder(folder, last=DESCRIPTION_FILE) as partial:
            shutil.copytree(self._folder, partial, dirs_exist_ok=True)

    def _logits(self, sentences: list[Sentence], pairs: Pairs) -> np.ndarray:
        encoded = self._reader.encode(sentences)
        blocks = (pairs.part(start, start + _BLOCK_PAIRS) for start in range(0, len(pairs.i), _BLOCK_PAIRS))
        return np.concatenate([self._session.run(None, self._reader.inputs(encoded, block))[0] for block in blocks])
