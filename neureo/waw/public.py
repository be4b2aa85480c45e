"""A WaW model as PyTorch users get it: strings in, tensors out."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import torch
from torch import Tensor, nn

from neureo.core.folders import require_replaceable
from neureo.core.plugins import allowing_code
from neureo.waw import loading
from neureo.waw.interface import WawModel
from neureo.waw.logistic import LogisticModel
from neureo.waw.neural import NeuralModel, weights_of
from neureo.waw.stored import save_folder
from neureo.waw.tensors import Tags, pair_tensors, sentences_of


class Waw(nn.Module):
    """A loaded WaW model, in evaluation mode. `network` is its PyTorch network; an ONNX export has none."""

    def __init__(self, model: WawModel) -> None:
        super().__init__()
        self._model = model
        self.network = model.network.requires_grad_(True) if isinstance(model, NeuralModel) else None
        self.eval()

    def forward(self, sentences: Sequence[str], tags: Tags | None = None) -> list[Tensor]:
        """For each tokenised sentence, a tensor [words + 1, words] with log P(j right after i) at [i + 1, j].

        Row 0 is the sentence start. No score is below -30, which is also that of a word after itself.
        """
        tagged = sentences_of(sentences, tags)
        if isinstance(self._model, NeuralModel):
            return pair_tensors(self._model.network, self._model.reader, tagged)
        reach = max(map(len, tagged), default=0)
        return [torch.from_numpy(matrix) for matrix in self._model.pair_scores(tagged, reach)]

    def pair_scores(self, sentences: Sequence[str], tags: Tags | None = None) -> list[Tensor]:
        """The same as calling the model."""
        return self(sentences, tags)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a WaW folder with the weights as they are now."""
        model = self._model
        if isinstance(model, NeuralModel):
            save_folder(require_replaceable(Path(folder)), model.settings, model.reader, weights_of(model.network))
        else:
            model.save(require_replaceable(Path(folder)))


def load_waw(path: str | PathLike[str], *, device: str | None = None, allow_code: bool = False) -> Waw:
    """Load a WaW folder, the WaW model of a model directory, or an ONNX export.

    Without a `device`, a network takes a GPU if there is one. A model that names an outside class needs `allow_code`.
    """
    with allowing_code(allow_code):
        model = loading.load_waw(Path(path), device)
    if isinstance(model, LogisticModel):  # its compiled scorer has no gradients
        model = NeuralModel(model.settings, model.reader, model.stored_weights, device)
    return Waw(model)
