"""Builds the network of any WaW model, and scores pairs with a trained one on any PyTorch device."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from neureo.core.devices import numbered
from neureo.core.errors import NeureoError
from neureo.text.sentence import Sentence
from neureo.waw.networks.contextual import ContextualNetwork, PieceEmbedding
from neureo.waw.networks.encoders import BiLstm, Encoder, Transformer
from neureo.waw.networks.templates import TemplateNetwork
from neureo.waw.pairs import Pairs, score_band
from neureo.waw.pieces import LearnedPieces, PieceReader
from neureo.waw.pretrained import PretrainedEmbedding, PretrainedPieces
from neureo.waw.readers import Inputs, Reader, TemplateReader
from neureo.waw.settings import EncoderSettings, WawSettings
from neureo.waw.stored import save_folder

_BATCH_TOKENS = {"cpu": 1000}
_LARGE_BATCH = 16_000


def encoder_parts(settings: WawSettings, reader: PieceReader, pretrained: str | None) -> tuple[nn.Module, int, Encoder]:
    """Builds the first arguments of a network with an encoder: piece embedding, label count and encoder."""
    encoder, size = settings.encoder, settings.encoder.width // 2
    pieces: nn.Module
    if isinstance(reader.splitter, LearnedPieces):
        pieces = PieceEmbedding(len(reader.splitter), size)
    else:
        assert isinstance(reader.splitter, PretrainedPieces)
        pieces = PretrainedEmbedding(reader.splitter.config, pretrained, size, encoder.frozen)
    return pieces, len(reader.labels), _build_encoder(encoder, size)


def _build_encoder(settings: EncoderSettings, input_size: int) -> Encoder:
    if settings.custom is not None:
        return settings.custom.build(Encoder, input_size=input_size, width=settings.width)
    kind = BiLstm if settings.kind == "lstm" else Transformer
    return kind(input_size, settings.width, settings.layers, settings.dropout)


def as_tensors(inputs: Inputs, device: torch.device | None = None) -> dict[str, Tensor]:
    return {name: torch.as_tensor(array, device=device) for name, array in inputs.items()}


def weights_of(network: nn.Module) -> dict[str, np.ndarray]:
    tensors = {name: tensor.cpu() for name, tensor in network.state_dict().items()}
    return {name: (each.float() if each.is_floating_point() else each).numpy() for name, each in tensors.items()}


def batch_tokens_on(device: torch.device) -> int:
    return _BATCH_TOKENS.get(device.type, _LARGE_BATCH)


class NeuralModel:
    """A `WawModel` that scores pairs with a trained PyTorch network."""

    def __init__(
        self, settings: WawSettings, reader: Reader, weights: Mapping[str, np.ndarray], device: str | None = None
    ) -> None:
        self.settings, self.reader, self._weights = settings, reader, weights
        with torch.random.fork_rng(devices=[]):  # loading a model must not move its user's random numbers
            self.network = self.build_network(settings, reader).eval().requires_grad_(False)
        try:
            self.network.load_state_dict(as_tensors(dict(weights)), assign=True)
        except RuntimeError as error:
            raise ValueError("the weights do not fit the network") from error
        try:
            self.device = numbered(device or ("cuda" if torch.cuda.is_available() else "cpu"))
            self.network.to(self.device)
        except (RuntimeError, AssertionError) as error:
            raise NeureoError(f"The device {device!r} cannot be used ({error}). Name another, such as cpu.") from None
        self.batch_tokens = batch_tokens_on(self.device)

    @staticmethod
    def build_network(settings: WawSettings, reader: Reader, pretrained: str | None = None) -> nn.Module:
        """Builds the module that maps the reader's inputs to the log-odds of each pair.

        A pretrained encoder takes its weights from `pretrained`; without that, they are loaded later.
        """
        if isinstance(reader, TemplateReader):
            return TemplateNetwork(len(reader.features), settings.embedding_size * (settings.model == "embedding"))
        assert isinstance(reader, PieceReader)
        options = settings.recipe.jump_length, settings.encoder.dropout, settings.recipe.word_dropout
        return ContextualNetwork(*encoder_parts(settings, reader, pretrained), *options)

    def pair_scores(self, sentences: Sequence[Sentence], reach: int) -> list[np.ndarray]:
        return score_band(sentences, reach, self._logits, self.batch_tokens)

    def device_logits(self, sentences: list[Sentence], pairs: Pairs) -> Tensor:
        """Returns the pairs' log-odds on the device, without waiting for it."""
        encoded = self.reader.encode(sentences)
        blocks = (self.reader.inputs(encoded, block) for block in self.reader.blocks(pairs))
        with torch.no_grad():
            return torch.cat([self.network(as_tensors(inputs, self.device)) for inputs in blocks])

    def save(self, folder: Path) -> None:
        save_folder(folder, self.settings, self.reader, self._weights)

    def _logits(self, sentences: list[Sentence], pairs: Pairs) -> np.ndarray:
        return self.device_logits(sentences, pairs).cpu().numpy()
