"""Build the network of any WaW model, and score pairs with a trained one on any PyTorch device."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from neureo.errors import NeureoError
from neureo.text.sentence import Sentence
from neureo.waw.contextual_network import ContextualNetwork, PieceEmbedding
from neureo.waw.pairs import Pairs, score_band
from neureo.waw.pieces import LearnedPieces, PieceReader
from neureo.waw.pretrained import PretrainedEmbedding, PretrainedPieces
from neureo.waw.readers import Inputs, Reader, TemplateReader
from neureo.waw.settings import WawSettings
from neureo.waw.stored import save_folder
from neureo.waw.template_network import TemplateNetwork

_BATCH_TOKENS = {"cpu": 1000}
_LARGE_BATCH = 16_000


def build_network(settings: WawSettings, reader: Reader, pretrained_weights: bool = False) -> nn.Module:
    """A module that maps the reader's inputs to the log-odds of each pair."""
    if isinstance(reader, TemplateReader):
        return TemplateNetwork(len(reader.features), settings.embedding_size if settings.model == "embedding" else 0)
    assert isinstance(reader, PieceReader)
    encoder, size = settings.encoder, settings.encoder.width // 2
    pieces: nn.Module
    if isinstance(reader.splitter, LearnedPieces):
        pieces = PieceEmbedding(len(reader.splitter), size)
    else:
        assert isinstance(reader.splitter, PretrainedPieces)
        source = encoder.pretrained if pretrained_weights else None
        pieces = PretrainedEmbedding(reader.splitter.config, source, size, encoder.frozen)
    return ContextualNetwork(pieces, len(reader.labels), encoder, settings.recipe.jump_length)


def as_tensors(inputs: Inputs, device: torch.device | None = None) -> dict[str, Tensor]:
    return {name: torch.as_tensor(array, device=device) for name, array in inputs.items()}


class NeuralModel:
    def __init__(
        self, settings: WawSettings, reader: Reader, weights: Mapping[str, np.ndarray], device: str | None = None
    ) -> None:
        self._settings, self._reader, self._weights = settings, reader, weights
        with torch.random.fork_rng(devices=[]):  # loading a model must not move its user's random numbers
            self._network = build_network(settings, reader).eval().requires_grad_(False)
        try:
            self._network.load_state_dict(as_tensors(dict(weights)), assign=True)
        except RuntimeError as error:
            raise ValueError("the weights do not fit the network") from error
        try:
            self._device = torch.device(device or ("cuda" if torch.cuda.is_available() else "cpu"))
            self._network.to(self._device)
        except (RuntimeError, AssertionError) as error:
            raise NeureoError(f"The device {device!r} cannot be used ({error}). Name another, such as cpu.") from None

    def pair_scores(self, sentences: Sequence[Sentence], reach: int) -> list[np.ndarray]:
        return score_band(sentences, reach, self._logits, _BATCH_TOKENS.get(self._device.type, _LARGE_BATCH))

    def device_logits(self, sentences: list[Sentence], pairs: Pairs) -> Tensor:
        """The pairs' log-odds, still on the device. Nothing here waits for it."""
        encoded = self._reader.encode(sentences)
        blocks = (self._reader.inputs(encoded, block) for block in self._reader.blocks(pairs))
        with torch.no_grad():
            return torch.cat([self._network(as_tensors(inputs, self._device)) for inputs in blocks])

    def save(self, folder: Path) -> None:
        save_folder(folder, self._settings, self._reader, self._weights)

    def _logits(self, sentences: list[Sentence], pairs: Pairs) -> np.ndarray:
        return self.device_logits(sentences, pairs).cpu().numpy()
