"""The trained `joint` model (after Devlin et al. 2014): a WaW model that also gives the search its word heads."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from neureo.data.corpus import Corpus
from neureo.text.sentence import Sentence
from neureo.waw.networks.joint import JointHeads, JointNetwork, WordParts
from neureo.waw.neural import NeuralModel, as_tensors, encoder_parts
from neureo.waw.pairs import Pairs, length_batches, score_band
from neureo.waw.pieces import PieceReader
from neureo.waw.readers import Annotator, Reader
from neureo.waw.settings import WawSettings
from neureo.waw.targets import TargetWords


class JointReader(PieceReader):
    """Reads the source side as `PieceReader` does, and also holds the target vocabulary."""

    target_words: TargetWords

    @classmethod
    def learn(cls, corpus: Corpus, annotator: Annotator, settings: WawSettings) -> Self:
        reader = super().learn(corpus, annotator, settings)
        reader.target_words = TargetWords.learn(corpus.target, settings.joint.words)
        return reader

    @classmethod
    def load(cls, folder: Path, annotator: Annotator, settings: WawSettings, saved: Mapping[str, Any]) -> Self:
        reader = super().load(folder, annotator, settings, saved)
        reader.target_words = TargetWords.load(folder)
        return reader

    def save(self, folder: Path) -> dict[str, Any]:
        self.target_words.save(folder)
        return super().save(folder)


class JointModel(NeuralModel):
    """A neural WaW model whose encoder states also feed the heads that score target words."""

    network: JointNetwork
    reader: JointReader

    @staticmethod
    def build_network(settings: WawSettings, reader: Reader, pretrained: str | None = None) -> JointNetwork:
        assert isinstance(reader, JointReader)
        pieces, label_count, encoder = encoder_parts(settings, reader, pretrained)
        sizes, dropout, recipe = settings.joint, settings.encoder.dropout, settings.recipe
        state_size = settings.encoder.width + settings.encoder.width // 2
        heads = JointHeads(state_size, reader.target_words.feature_count, sizes.word_size, sizes.width, dropout)
        return JointNetwork(pieces, label_count, encoder, heads, recipe.jump_length, dropout, recipe.word_dropout)

    @property
    def heads(self) -> JointHeads:
        return self.network.heads

    @property
    def state_size(self) -> int:
        return self.heads.link.in_features

    def read(self, sentences: Sequence[Sentence], reach: int) -> tuple[list[np.ndarray], list[Tensor]]:
        """Returns `pair_scores` and, from the same pass, each sentence's states [J + 1, size], the end's last."""
        in_batches: list[Tensor] = []

        def logits(batch: list[Sentence], pairs: Pairs) -> np.ndarray:
            inputs = as_tensors(self.reader.inputs(self.reader.encode(batch), pairs), self.device)
            with torch.no_grad():
                slots = self.network.encode(inputs)
                in_batches.extend(each.roll(-1, 0) for each in slots.split([len(each) + 1 for each in batch]))
                return self.network.score_pairs(slots, inputs).float().cpu().numpy()

        matrices = score_band(sentences, reach, logits, self.batch_tokens)
        lengths = np.array([len(sentence) for sentence in sentences], np.int64)
        # An empty sentence is in no batch. Its end is certain, whatever its state.
        states = [torch.zeros(1, self.state_size, device=self.device)] * len(sentences)
        order = (index for batch in length_batches(lengths, self.batch_tokens) for index in batch)
        for index, its_states in zip(order, in_batches, strict=True):
            states[index] = its_states
        return matrices, states

    def words(self, words: Sequence[str]) -> WordParts:
        """Returns what the heads need of these target words, whether training saw them or not."""
        spellings, priors = (
            torch.as_tensor(each, device=self.device) for each in self.reader.target_words.spell(words)
        )
        return self.heads.words(spellings, priors)
