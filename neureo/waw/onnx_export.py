"""Writes the pair scorer of a `contextual` or `joint` model as an ONNX graph. It needs the `onnx` extra."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch

from neureo.core.errors import NeureoError
from neureo.core.folders import replacing_folder, require_replaceable
from neureo.text.sentence import Sentence
from neureo.waw.loading import load_waw
from neureo.waw.neural import NeuralModel, as_tensors
from neureo.waw.onnx_model import GRAPH_FILE, NOTE_FILE, OnnxModel
from neureo.waw.pairs import band_pairs
from neureo.waw.pieces import PieceReader
from neureo.waw.stored import DESCRIPTION_FILE, save_folder

_TOLERANCE = 1e-3  # in probability
_NOTE = """\
# waw.onnx

A Word-after-Word pair scorer. `neureo.load_waw` reads this folder. To call the graph yourself, give each sentence of
J words J + 1 *slots*, its start and then its words, and number the slots through the batch. Every size may vary.

| input | type and shape | holds |
|---|---|---|
{pieces}
| `piece_slots` | int64 [piece] | the slot of each piece's word; a start has no pieces |
| `piece_scales` | float32 [slot] | 1 / sqrt(the slot's number of pieces), and 1 for a start |
| `labels` | int64 [slot, 2] | the word's tag and chunk label, each as 3 + its index in `reader.labels` of waw.json, \
or 0 if it is not there; 1 for a start. Where `annotation` in waw.json is false for a layer, every label is `_` |
| `window_slots` | int64 [row, time] | a row of slots for each sentence, padded with any slot |
| `window_lengths` | int64 [row] | the slots in each row |
| `slot_cells` | int64 [slot] | row x time + column of the cell that holds each slot |
| `i`, `j` | int64 [pair] | the slots of the pairs to score |

The output `log_odds` is float32 [pair]. Its sigmoid is the probability that word j is translated right after slot i.
Neureo gives a sentence of more than {window} slots several rows of that length, which overlap by half.
"""
_LEARNED_PIECES = """\
| `pieces` | int64 [piece] | each word's ids by the SentencePiece model pieces.model; add that model's size to a \
word's last id |"""
_PRETRAINED_PIECES = """\
| `pieces` | int64 [text, position] | each sentence's ids by encoder-tokenizer.json, word by word with a space before \
each, between the tokeniser's own marks |
| `piece_mask` | bool [text, position] | false for padding |
| `piece_cells` | int64 [piece] | text x positions + position of each word's pieces |"""


def export_onnx(source: Path, folder: Path) -> None:
    """Exports a WaW folder or a model directory's WaW model. The graph is kept only if it agrees with PyTorch."""
    if not all(map(find_spec, ("onnx", "onnxscript", "onnxruntime"))):
        raise NeureoError('Exporting to ONNX needs the `onnx` extra. In Neureo\'s folder: pip install ".[onnx]"')
    require_replaceable(folder)
    model = load_waw(source, "cpu")
    if not (isinstance(model, NeuralModel) and isinstance(reader := model.reader, PieceReader)):
        raise NeureoError(f"{source} holds no `contextual` or `joint` network, and only those export to ONNX.")
    # The graph holds all of an encoder of the user's, and none of the target side.
    encoder = model.settings.encoder.model_copy(update={"custom": None})
    settings = model.settings.model_copy(update={"model": "contextual", "encoder": encoder})
    reader = PieceReader(reader.annotator, reader.splitter, reader.labels, reader.window)
    with replacing_folder(folder, last=DESCRIPTION_FILE) as partial:
        save_folder(partial, settings, reader, weights=None)
        _write_graph(model, partial / GRAPH_FILE)
        pieces = _LEARNED_PIECES if encoder.pretrained is None else _PRETRAINED_PIECES
        (partial / NOTE_FILE).write_text(_NOTE.format(pieces=pieces, window=reader.window), "utf-8")
        _check_agreement(model, OnnxModel(partial, reader))


def _sentences(*lengths: int) -> list[Sentence]:
    return [Sentence([f"e{place * 7 % 11}n" for place in range(length)]) for length in lengths]


def _write_graph(model: NeuralModel, file: Path) -> None:
    lengths = (3, 5, 4)
    inputs = as_tensors(
        model.reader.inputs(model.reader.encode(_sentences(*lengths)), band_pairs(np.array(lengths), 5))
    )
    free = {
        name: dict.fromkeys(range(1 if name == "labels" else tensor.dim()), torch.export.Dim.DYNAMIC)
        for name, tensor in inputs.items()
    }
    names: dict[str, Any] = {"input_names": list(inputs), "output_names": ["log_odds"]}
    # The exporter swaps in an LSTM for any length, but PyTorch remembers the one that an earlier export ended with.
    getattr(torch.ops.aten.lstm.input, "_dispatch_cache", {}).clear()
    try:
        with _quiet_exporter():
            program = torch.onnx.export(
                model.network, (inputs, {}), dynamic_shapes=(free,), dynamo=True, verbose=False, **names
            )
    except torch.onnx.OnnxExporterError as error:
        reason = str(error.__cause__ or error).partition("\n")[0]
        remedy = "An encoder must work with `torch.export` at any size; a newer PyTorch may help"
        raise NeureoError(f"PyTorch cannot export this network ({reason}). {remedy}.") from None
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with this machine's paths
    program.save(file)


def _check_agreement(model: NeuralModel, exported: OnnxModel) -> None:
    for batch in (_sentences(1), _sentences(2, 37, 9, 9)):
        ours, theirs = (np.exp(np.concatenate(each.pair_scores(batch, 40), None)) for each in (model, exported))
        if not np.abs(ours - theirs).max() <= _TOLERANCE:
            raise NeureoError(
                "The ONNX graph scores otherwise than the network. Check that the encoder suits any size."
            )


@contextmanager
def _quiet_exporter() -> Iterator[None]:
    """Silences the exporter, whose warnings are about PyTorch's own internals."""
    log = logging.getLogger("torch.onnx")
    level = log.level
    with warnings.catch_warnings(action="ignore"):
        log.setLevel(logging.ERROR)
        try:
            yield
        finally:
            log.setLevel(level)
