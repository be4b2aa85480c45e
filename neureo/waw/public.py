"""`Waw`: a trained WaW model as a PyTorch module, with strings in and differentiable tensors out."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from neureo.core.folders import require_replaceable
from neureo.core.plugins import allowing_code
from neureo.text.sentence import Sentence
from neureo.waw import loading
from neureo.waw.logistic import LogisticModel
from neureo.waw.neural import NeuralModel, as_tensors, batch_tokens_on, weights_of
from neureo.waw.pairs import LOG_FLOOR, WawModel, band_pairs, length_batches
from neureo.waw.preorder import Spans, preorder
from neureo.waw.readers import Lines, Reader, Tags, sentences_of, tokens_of
from neureo.waw.settings import PreorderSettings
from neureo.waw.stored import save_folder


def pair_tensors(network: nn.Module, reader: Reader, sentences: Sequence[Sentence]) -> list[Tensor]:
    """Scores all pairs as `WawModel.pair_scores` does, but as tensors on the network's device, with gradients."""
    device = next(network.parameters()).device
    all_lengths = np.array([len(sentence) for sentence in sentences], np.int64)
    matrices = [torch.empty(1, 0, device=device)] * len(sentences)
    for batch in length_batches(all_lengths, batch_tokens_on(device)):
        lengths = all_lengths[batch]
        pairs = band_pairs(lengths, int(lengths.max()))
        encoded = reader.encode([sentences[index] for index in batch])
        blocks = (reader.inputs(encoded, block, torch.is_grad_enabled()) for block in reader.blocks(pairs))
        odds = torch.cat([network(as_tensors(inputs, device)) for inputs in blocks]).float()
        sizes = ((lengths + 1) * lengths).tolist()
        cells = odds.new_full([sum(sizes)], LOG_FLOOR).index_copy(
            0, torch.as_tensor(pairs.cells(lengths), device=device), functional.logsigmoid(odds).clamp(min=LOG_FLOOR)
        )
        for index, length, matrix in zip(batch, lengths.tolist(), cells.split(sizes), strict=True):
            matrices[index] = matrix.view(length + 1, length)
    return matrices


class Waw(nn.Module):
    """A loaded WaW model, in evaluation mode. `network` is its PyTorch network; an ONNX export has none."""

    def __init__(self, model: WawModel) -> None:
        super().__init__()
        self._model = model
        self.network = model.network.requires_grad_(True) if isinstance(model, NeuralModel) else None
        self.eval()

    def forward(self, sentences: Lines, tags: Tags | None = None) -> list[Tensor]:
        """Returns for each tokenised sentence a tensor [words + 1, words], with log P(j right after i) at [i + 1, j].

        Row 0 is the sentence start. No score is below -30, which is also that of a word after itself.
        """
        tagged = sentences_of(sentences, tags)
        if isinstance(self._model, NeuralModel):
            return pair_tensors(self._model.network, self._model.reader, tagged)
        reach = max(map(len, tagged), default=0)
        return [torch.from_numpy(matrix) for matrix in self._model.pair_scores(tagged, reach)]

    def pair_scores(self, sentences: Lines, tags: Tags | None = None) -> list[Tensor]:
        """Does the same as calling the model."""
        return self(sentences, tags)

    def orders(self, sentences: Lines, tags: Tags | None = None, spans: Spans | None = None) -> list[list[int]]:
        """Returns for each tokenised sentence the positions of its tokens, in the order of the target language.

        A string's tokens are what `str.split` gives. `spans` has each sentence's (start, end) to keep whole.
        """
        if isinstance(self._model, NeuralModel):
            self._model.device = next(self.parameters()).device  # the caller may have moved the module
        orders = preorder(self._model, tokens_of(sentences, tags), PreorderSettings(), spans)
        return [order.tolist() for order in orders]

    def save(self, folder: str | PathLike[str]) -> None:
        """Writes a WaW folder with the weights as they are now."""
        model = self._model
        if isinstance(model, NeuralModel):
            save_folder(require_replaceable(Path(folder)), model.settings, model.reader, weights_of(model.network))
        else:
            model.save(require_replaceable(Path(folder)))


def load_waw(path: str | PathLike[str], *, device: str | None = None, allow_code: bool = False) -> Waw:
    """Loads a WaW folder, the WaW model of a model directory, or an ONNX export.

    Without a `device`, a network takes a GPU if there is one. A model that names an outside class needs `allow_code`.
    """
    with allowing_code(allow_code):
        model = loading.load_waw(Path(path), device)
    if isinstance(model, LogisticModel):  # its compiled scorer has no gradients
        model = NeuralModel(model.settings, model.reader, model.stored_weights, device)
    return Waw(model)
