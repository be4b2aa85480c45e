"""Pair scores as tensors through which gradients flow."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from neureo.core.errors import NeureoError
from neureo.text.characters import normalize
from neureo.text.prepared import split_tokens
from neureo.text.sentence import Sentence
from neureo.waw.interface import LOG_FLOOR
from neureo.waw.neural import as_tensors, batch_tokens_on
from neureo.waw.pairs import band_pairs, length_batches
from neureo.waw.readers import Reader

Tags = Sequence[str | Sequence[str]]  # for each sentence a string of tags, or a list


def sentences_of(lines: Sequence[str], tags: Tags | None) -> list[Sentence]:
    if isinstance(lines, str) or isinstance(tags, str):
        raise NeureoError("Sentences and tags come in lists, with an entry for each sentence. Put this one in a list.")
    lines = list(lines)
    if not all(isinstance(line, str) for line in lines):
        raise NeureoError("Each sentence is one string. Join its tokens with spaces.")
    words = [split_tokens(normalize(line)) for line in lines]
    if tags is None:
        return list(map(Sentence, words))
    rows = [row.split() if isinstance(row, str) else list(row) for row in tags]
    if len(rows) != len(words):
        raise NeureoError(f"There are tags for {len(rows)} of {len(words)} sentences. Give an entry for each.")
    for number, (its_words, row) in enumerate(zip(words, rows, strict=True), 1):
        if len(row) != len(its_words):
            raise NeureoError(f"Sentence {number} has {len(row)} tags for {len(its_words)} tokens. Give one per token.")
    return list(map(Sentence, words, rows))


def pair_tensors(network: nn.Module, reader: Reader, sentences: Sequence[Sentence]) -> list[Tensor]:
    """`WawModel.pair_scores` of all pairs, on the network's device."""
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
